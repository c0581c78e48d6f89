"""The radial sampler: only q = |X|² is drawn, at a cost free of d.

With sigma = s·I, after time h exactly  q' = (√q + s√h Z)² + s²h χ²(d - 1).
"""

from mlp.simd.bounds import at_least
from mlp.simd.elementary import sqrt
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import load, store

from . import formulas as eq
from .clock import duration
from .draws import chi_square, fill_words
from .state import State
from .values import coordinates


def move(p: State, x: Doubles, y: Doubles, samples: int) -> None:
    """Rows 2m and 2m + 1 of `p.normals` ← sample m of q' and of s√h Z, for up to BLOCK / 2 samples.

    y gets the first.
    """
    a, c, s, _ = eq.coefficients(p, 0)
    root, degrees = sqrt(load(coordinates(p, x), 0)), p.indices[0]
    scale = s * sqrt(eq.real(at_least(duration(x, y), 0.0)))
    samples = max(samples, 1)  # the recursions pass NOTHING, which is 0
    call(p.normals_into, (p.normals, 2 * samples))
    words = fill_words(p.generator, samples)
    for m in range(samples):
        step, z = scale * load(p.normals, 2 * m), load(p.normals, 2 * m + 1)
        across = chi_square(p.generator, z, load(words, m), a, c) if degrees > 1 else z * z * degrees
        store(p.normals, 2 * m, (root + step) * (root + step) + scale * scale * across)
        store(p.normals, 2 * m + 1, step)
    store(coordinates(p, y), 0, load(p.normals, 0))
