"""As pair.py, for the radial sampler. Derivatives are in |x|, and the mirror is in that direction."""

from mlp.simd.bounds import at_least
from mlp.simd.elementary import sqrt, where
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import load, store

from . import formulas as eq
from .clock import duration
from .state import NOTHING, State
from .values import coordinates


def move_pair(p: State, x: Doubles, y: Doubles, z: Doubles, tangents: int) -> None:
    call(p.move, (x, y, NOTHING))
    one, other = coordinates(p, y), coordinates(p, z)
    root, step = sqrt(load(coordinates(p, x), 0)), load(p.normals, 1)
    store(other, 0, at_least(load(one, 0) - 4.0 * root * step, (root - step) * (root - step)))
    if tangents:
        store(one, 1, 2.0 * (root + step))
        store(other, 1, 2.0 * (root - step))
    else:
        s = eq.coefficients(p, 0)[2]
        variance = s * s * eq.real(duration(x, y))
        store(one, 1, where(variance > 0.0, step / variance, 0.0))
