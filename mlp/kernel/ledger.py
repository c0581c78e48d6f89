"""What a path carries from date to date, in the rows of its point that follow the coordinates.

First comes the state, in the working precision. Then, from `p.ledger` on and in float64: the k payments
so far, some spare rows, and a k × k matrix of weights if the rules treat a system's components unalike.
u at a move's start is the mean of payments + WEIGHT · matrix · (u at its end).
"""

from typing import Any

from mlp.simd.elementary import exp, where
from mlp.simd.lanes import any_lane, double, inline, jit, load, skip, store

from .linear import entry
from .state import GROWTH, SPARE_ROWS, TAU, State
from .values import clear, copy


@inline
def payments(p: State, point: Any) -> Any:
    return skip(point, p.ledger)


@inline
def spare_rows(p: State, point: Any) -> Any:
    """k rows for any use, and then SPARE_ROWS that the move keeps to itself."""
    return skip(point, p.ledger + p.k)


@inline
def matrix(p: State, point: Any) -> Any:
    return skip(point, p.ledger + 2 * p.k + SPARE_ROWS)


@inline
def open_ledger(p: State, x: Any, y: Any) -> None:
    """y takes over x's state, and has been paid nothing."""
    copy(skip(y, p.carried), skip(x, p.carried), p.ledger - p.carried)
    clear(payments(p, y), p.k)
    if p.mixes:
        clear(matrix(p, y), p.k * p.k)
        for c in range(p.k):
            store(matrix(p, y), c * p.k + c, double(1.0))


@inline
def discount(p: State, x: Any, stop: int, c: int) -> Any:
    """What f's linear part makes of a unit of component c at this stop, by x's time if that is earlier."""
    change = load(entry(p, x, GROWTH), c) - p.growths[stop * p.k + c]
    if not any_lane(change != 0.0):
        return double(1.0)
    return exp(where(load(x, TAU) >= p.stops[2 * stop], change, 0.0))


@jit
def add_weighted(p: State, point: Any, u: Any, factor: Any, total: Any) -> None:
    """total += factor · matrix · u"""
    for c in range(p.k):
        product = double(0.0) if p.mixes else load(u, c)
        for e in range(p.k if p.mixes else 0):
            product = product + load(matrix(p, point), c * p.k + e) * load(u, e)
        store(total, c, load(total, c) + factor * product)
