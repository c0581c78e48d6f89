"""Two mirrored paths, sampled exactly, and what they say of a derivative in their start x.

For any function c, ∇E c(X) = E score · (c(y) - c(z)) / 2, where the score is the gradient in x of
the logarithm of y's density. If c is continuous, ∇E c(X) is also E tangent · ∇c(X), with less noise.
A tangent is a factor that all paths share, times the path's end if it is geometric.

Scores go into the d rows after y's coordinates. So do those factors, for the last move's times.
"""

import math

from mlp.simd.elementary import where
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import inline, load, skip, store
from mlp.simd.tables import matvec

from . import formulas as eq
from .formulas import DENSE, GEOMETRIC, MILD, REVERTING, SHARED
from .state import COMMON, MIRRORED_NOISE, NOTHING, OWN, State
from .transition import factors, prepared
from .values import coordinates


@inline
def _whiten(p: State, into: Doubles) -> Doubles:
    """The move's normals times the inverse of their correlation."""
    if DENSE:
        matvec(p.vectors, p.indices[0], p.d, p.d, p.noise, into)
        return into
    if SHARED:
        total = eq.real(0.0)
        for i in range(p.d):
            total = total + load(p.noise, i)
        for i in range(p.d):
            store(into, i, load(p.noise, i) * p.constants[OWN] + total * p.constants[COMMON])
        return into
    return p.noise


def move_pair(p: State, x: Doubles, y: Doubles, z: Doubles, tangents: int) -> None:
    start, one, other = coordinates(p, x), coordinates(p, y), coordinates(p, z)
    if tangents:
        for i in range(p.d):
            decay = factors(p, i, prepared(p, 0))[0] if REVERTING else eq.real(1.0)
            store(one, p.d + i, 1.0 / load(start, i) if GEOMETRIC else decay)
        return
    call(p.move, (x, y, NOTHING))
    call(p.move, (x, z, MIRRORED_NOISE))
    first = prepared(p, 0)
    white = _whiten(p, skip(other, p.d))
    for i in range(p.d):
        decay, _, scale = factors(p, i, first)
        if GEOMETRIC:
            scale = scale * load(start, i) * (math.log(2) if MILD else 1.0)
        score = where(scale != 0.0, (decay if REVERTING else eq.real(1.0)) / scale, 0.0)
        store(one, p.d + i, score * load(white, i))
