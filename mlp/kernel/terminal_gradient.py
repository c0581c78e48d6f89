"""The sum of g over paths, with its gradient in their start. Row (1 + i) k + c holds ∂_i of component c."""

from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import cast, double, inline, load, poll, skip, store

from . import formulas as eq
from .formulas import PATHWISE, RADIAL
from .payoff import payoff
from .state import FACTORS, FAULT_G, HEADER, MIRRORED_NOISE, NOTHING, READING, TAU, State
from .values import check, coordinates, copy, plus, scaled

_PAIRS_AT_ONCE = 16


@inline
def _add_by_scores(p: State, x: Doubles, y: Doubles, z: Doubles, pairs: int, total: Doubles) -> None:
    sums = eq.load_values(total)
    for _ in range(pairs):
        if poll(p.stop):
            break
        call(p.move_pair, (x, y, z, 0))
        one, other = payoff(p, x, y), payoff(p, x, z)
        sums, difference = plus(plus(sums, one), other), plus(one, scaled(other, double(-1.0)))
        for i in range(p.d):
            row, score = skip(total, (1 + i) * p.k), double(load(coordinates(p, y), p.d + i))
            eq.store_values(row, plus(eq.load_values(row), scaled(difference, score)))
    eq.store_values(total, sums)


@inline
def _add_by_tangents(p: State, x: Doubles, y: Doubles, z: Doubles, pairs: int, total: Doubles) -> None:
    """Gradients are gathered over a few paths in the working precision, and over those in float64."""
    sums, gradient = eq.load_values(total), cast(p.spare_value, eq.real(0.0))
    for first in range(0, pairs, _PAIRS_AT_ONCE):
        if poll(p.stop):
            break
        for row in range(p.d * p.k):
            store(gradient, row, eq.real(0.0))
        for path in range(2 * min(_PAIRS_AT_ONCE, pairs - first)):
            if not RADIAL:
                call(p.move, (x, y, MIRRORED_NOISE if path & 1 else FACTORS if path else NOTHING))
            elif path & 1 == 0:
                call(p.move_pair, (x, y, z, 1))
            sums = plus(
                sums, eq.g_with_gradient(p, coordinates(p, z if RADIAL and path & 1 else y), gradient)
            )
        if not RADIAL:
            call(p.move_pair, (x, y, z, 1))
        for i in range(p.d):
            factor = eq.real(1.0) if RADIAL else load(coordinates(p, y), p.d + i)
            for row in range(i * p.k, (i + 1) * p.k):
                store(total, p.k + row, load(total, p.k + row) + double(factor * load(gradient, row)))
    eq.store_values(total, sums)


def add_gradient(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    """y and the point after it are free to use."""
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    z = skip(y, p.tabled_stride)
    copy(z, y, HEADER)
    if PATHWISE:
        _add_by_tangents(p, x, y, z, paths >> 1, total)
    else:
        _add_by_scores(p, x, y, z, paths >> 1, total)
    nothing = double(0.0)
    for row in range((1 + p.d) * p.k):
        nothing = nothing + load(total, row) * 0.0
    check(p, (nothing,), FAULT_G)
