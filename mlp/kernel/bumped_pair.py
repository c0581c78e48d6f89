"""As pair.py, for paths of any kind: two with the same noise, from x ± a small step in a random direction.

The score is then that of a central difference. Its error is of second order in `p.bumps`, whose d
steps are followed by the least and the largest starts.
"""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import where
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import inline, load, skip, store

from . import formulas as eq
from .draws import restore, save, uniform, words
from .sobol import rewind
from .state import NOTHING, State
from .values import coordinates, copy


@inline
def _ends(p: State, i: int, x: Any, bump: Any) -> Any:
    low, high = p.bumps[p.d + i], p.bumps[2 * p.d + i]
    return at_most(at_least(x + bump, low), high), at_most(at_least(x - bump, low), high)


def move_pair(p: State, x: Doubles, y: Doubles, z: Doubles, tangents: int) -> None:
    start, moved, scores = coordinates(p, x), coordinates(p, p.spare_point), skip(coordinates(p, y), p.d)
    waiting = coordinates(p, z)
    copy(p.spare_point, x, p.tabled_stride)
    for i in range(p.d):
        bump = where(uniform(words(p.generator), eq.real(0.0)) < 0.5, eq.real(p.bumps[i]), -p.bumps[i])
        one, other = _ends(p, i, load(start, i), bump)
        store(scores, i, where(one != other, 2.0 / (one - other), 0.0))
        store(moved, i, one)
        store(waiting, i, other)
    stream = restore(p.generator)
    call(p.move, (p.spare_point, y, NOTHING))
    save(p.generator, stream)
    rewind(p)
    copy(moved, waiting, p.d)
    call(p.move, (p.spare_point, z, NOTHING))
