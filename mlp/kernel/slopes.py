"""The sum of g over paths, with its gradient in their start. Row (1 + i) k + c holds ∂_i of component c."""

from typing import Any

from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import double, inline, load, poll, skip, store

from . import formulas as eq
from .formulas import PATHWISE, WEIGHTED
from .state import FAULT_G, HEADER, READING, TAU, WEIGHT, State
from .values import check, coordinates, copy, plus, times


@inline
def _weighted_g(p: State, point: Doubles) -> Any:
    return times(eq.g(p, (), coordinates(p, point)), load(point, WEIGHT) if WEIGHTED else double(1.0))


def add_slopes(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    """y and the station after it are free to use."""
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    z = skip(y, p.station)
    copy(z, y, HEADER)
    sums = eq.load_values(total)
    for _ in range(paths >> 1):
        if poll(p.stop):
            break
        call(p.twins, (x, y, z, 1 if PATHWISE else 0))
        if PATHWISE:
            for side in range(2):
                end = coordinates(p, z if side else y)
                sums = plus(sums, eq.g_with_slopes(p, end, skip(end, p.d), skip(total, p.k)))
        else:
            one, other = _weighted_g(p, y), _weighted_g(p, z)
            sums, difference = plus(plus(sums, one), other), plus(one, times(other, double(-1.0)))
            for i in range(p.d):
                row, score = skip(total, (1 + i) * p.k), double(load(coordinates(p, y), p.d + i))
                eq.store_values(row, plus(eq.load_values(row), times(difference, score)))
    eq.store_values(total, sums)
    nothing = double(0.0)
    for row_number in range((1 + p.d) * p.k):
        nothing = nothing + load(total, row_number) * 0.0
    check(p, (nothing,), FAULT_G)
