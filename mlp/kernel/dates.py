"""What a date does to a path: it moves its state and x, pays, and weights all that comes later."""

from typing import Any

from mlp.simd.elementary import where
from mlp.simd.frames import Doubles
from mlp.simd.lanes import any_lane, double, inline, load, skip, store

from . import formulas as eq
from .formulas import MIXES, MOVES, PAYS, WEIGHS
from .ledger import add_weighted, discount, matrix, payments, spare_rows
from .state import FAULT_DATE, TAU, WEIGHT, State
from .values import check, coordinates, copy


@inline
def _take(target: Any, new: Any, rows: int, due: Any) -> None:
    for i in range(rows):
        store(target, i, where(due, load(new, i), load(target, i)))


@inline
def _mix(p: State, y: Any, weights: Any, due: Any) -> None:
    """The path's matrix ← itself times the date's, row by row."""
    k, old = p.k, spare_rows(p, y)
    for c in range(k):
        row = skip(matrix(p, y), c * k)
        copy(old, row, k)
        for e in range(k):
            product = double(0.0)
            for j in range(k):
                product = product + load(old, j) * double(load(weights, j * k + e))
            store(row, e, where(due, product, load(old, e)))


def act(p: State, x: Doubles, y: Doubles, stop: int) -> None:
    """On its way from x's time to y's, the path has come to this stop, which is a date.

    A point is just before a date at its own time, except at T, where it is after it.
    """
    tau = p.stops[2 * stop]
    due = (load(x, TAU) >= tau) & (load(y, TAU) < tau)
    if not any_lane(due):
        return
    point, outcome = coordinates(p, y), skip(p.scratch, p.indices[0])
    rows = eq.rule(p, p.date_at[stop], point, outcome)
    nothing = eq.real(0.0)
    for i in range(rows):
        nothing = nothing + load(outcome, i) * 0.0
    check(p, (where(due, nothing, 0.0),), FAULT_DATE)
    _take(skip(point, p.state_row), outcome, p.states, due)
    outcome = skip(outcome, p.states)
    if PAYS:
        for c in range(p.k):
            store(spare_rows(p, y), c, double(where(due, load(outcome, c), 0.0)) * discount(p, x, stop, c))
        add_weighted(p, y, spare_rows(p, y), load(y, WEIGHT), payments(p, y))
        outcome = skip(outcome, p.k)
    if MIXES:
        _mix(p, y, outcome, due)
        outcome = skip(outcome, p.k * p.k)
    if WEIGHS:
        store(y, WEIGHT, load(y, WEIGHT) * double(where(due, load(outcome, 0), 1.0)))
        outcome = skip(outcome, 1)
    if MOVES:
        _take(point, outcome, p.d, due)
