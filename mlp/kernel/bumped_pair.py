"""As pair.py, for paths of any kind: two with the same noise, from x ± a small step in a random direction.

The score is then that of a central difference. Its error is of second order in `p.bumps`.
"""

from mlp.simd.elementary import where
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import load, skip, store

from . import formulas as eq
from .draws import restore, save, uniform, words
from .sobol import rewind
from .state import NOTHING, State
from .values import coordinates, copy


def move_pair(p: State, x: Doubles, y: Doubles, z: Doubles, tangents: int) -> None:
    start, moved, scores = coordinates(p, x), coordinates(p, p.spare_point), skip(coordinates(p, y), p.d)
    copy(p.spare_point, x, p.stride)
    for i in range(p.d):
        bump = where(uniform(words(p.generator), eq.real(0.0)) < 0.5, eq.real(p.bumps[i]), -p.bumps[i])
        store(scores, i, 1.0 / bump)
        store(moved, i, load(start, i) + bump)
    stream = restore(p.generator)
    call(p.move, (p.spare_point, y, NOTHING))
    save(p.generator, stream)
    rewind(p)
    for i in range(p.d):
        store(moved, i, 2.0 * load(start, i) - load(moved, i))
    call(p.move, (p.spare_point, z, NOTHING))
