"""The linear part of f, which the coupled recursion integrates exactly.

`p.guess` tabulates, for each component, a guess m(t) of u and the integral Λ of a growth rate. A
change of u at the time s reaches an earlier time t as Φ(t, s) = exp(Λ(t) - Λ(s)) P(t, s).

P is the flow of a matrix C that couples a system's components, and is constant on each of
`p.blocks` equal parts of the clock. `p.coupling` holds each block's C, then P from each block's
edge to each other's. Taylor's series covers the rest of the way.

A path with a ledger applies the factor exp(Λ(t) - Λ(s)) itself, to each payment and to g. If it has
payments or a matrix of weights, P is the identity. With such a matrix all components have the same Λ, so
that the two commute.

Each point is followed by what the tables say of its time: k rows each of m, m', Λ and Λ', then C.
"""

from typing import Any

from mlp.simd.bounds import at_most
from mlp.simd.elementary import exp
from mlp.simd.lanes import any_lane, double, inline, jit, load, skip, store
from mlp.simd.special import floor
from mlp.simd.tables import gather

from .clock import locate, look_up
from .state import COUPLING, GROWTH, GUESS, GUESS_SLOPE, READING, State
from .values import add_multiple, clear, copy

_TAYLOR_TERMS = 9
"""For a block over which C moves u by a half at most: an error of 3e-10."""


@inline
def entry(p: State, point: Any, which: int) -> Any:
    return skip(point, p.stride + which * p.k)


@inline
def _block(p: State, point: Any) -> Any:
    """The point's block, and how far the clock has gone into it."""
    width = p.start[0] / p.blocks
    block = at_most(floor(load(point, READING) * (1 / width)), p.blocks - 1.0)
    return block, load(point, READING) - block * width


@jit
def read_tables(p: State, point: Any) -> None:
    """Fill a point's rows from the tables. Slopes and rates are in the clock's units."""
    cell, part = locate(p, load(point, READING))
    for column in range(2 * p.k):
        value, change = look_up(p.guess, 2 * p.k, column, cell, part)
        row = column if column < p.k else column + p.k
        store(entry(p, point, GUESS), row, value)
        store(entry(p, point, GUESS_SLOPE), row, change * (p.cells / p.start[0]))
    if p.blocks:
        first = _block(p, point)[0] * (p.k * p.k)
        for place in range(p.k * p.k):
            store(entry(p, point, COUPLING), place, gather(p.coupling, place, first))


@jit
def add_coupled(p: State, point: Any, u: Any, factor: Any, total: Any) -> None:
    """total += factor · C u"""
    for c in range(p.k):
        product = double(0.0)
        for e in range(p.k):
            product = product + load(entry(p, point, COUPLING), c * p.k + e) * load(u, e)
        store(total, c, load(total, c) + factor * product)


@jit
def _flow(p: State, point: Any, h: Any, u: Any, room: Any) -> None:
    """u ← exp(C h) u"""
    term, following = room, skip(room, p.k)
    copy(term, u, p.k)
    for order in range(1, _TAYLOR_TERMS + 1):
        clear(following, p.k)
        add_coupled(p, point, term, h * (1 / order), following)
        add_multiple(u, following, double(1.0), p.k)
        term, following = following, term


@jit
def couple(p: State, x: Any, y: Any, u: Any, room: Any) -> None:
    """u ← P u, from y's time to x's. A y at T need not have been looked up."""
    (to, onward), (start, back) = _block(p, x), _block(p, y)
    if any_lane(back > 0.0):
        _flow(p, y, 0.0 - back, u, room)
    k = p.k
    first = ((to + 1.0) * p.blocks + start) * (k * k)
    clear(room, k)
    for c in range(k):
        for e in range(k):
            store(room, c, load(room, c) + gather(p.coupling, c * k + e, first) * load(u, e))
    copy(u, room, k)
    _flow(p, x, onward, u, room)


@inline
def growth(p: State, x: Any, y: Any, c: int) -> Any:
    return exp(load(entry(p, x, GROWTH), c) - load(entry(p, y, GROWTH), c))
