"""Where a move calls on jumps, walls and dates. Without them, these compile to nothing."""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp
from mlp.simd.frames import call
from mlp.simd.lanes import any_lane, double, inline, load, skip, store

from . import formulas as eq
from .formulas import ABSORBING, DATED, JUMPING, MULTIPLICATIVE, PAYS, RARE, REFLECTING, STEPPED, WALLED
from .ledger import add_weighted, discount, payments, spare_rows
from .state import DURATION, ELAPSED, EXTRAS, JUMP_TIME, JUMPED, LOG_WEIGHT, NEVER, WEIGHT, State
from .values import clear, coordinates, copy


@inline
def forget_jumps(p: State) -> None:
    if JUMPING:
        store(p.extras, JUMPED, eq.real(0.0))
        store(p.extras, ELAPSED, eq.real(0.0))
        store(p.extras, JUMP_TIME, eq.real(NEVER))
        store(p.extras, LOG_WEIGHT, eq.real(0.0))
        for i in range(p.d):
            store(p.extras, EXTRAS + i, eq.real(0.0))


@inline
def draw_jumps(p: State, h: Any) -> None:
    if JUMPING:
        store(p.extras, DURATION, h)
        call(p.draw_jumps, ())


@inline
def at_stop(p: State, x: Any, y: Any, stop: int) -> None:
    if DATED and p.date_at[stop] >= 0:
        call(p.act, (x, y, stop))


@inline
def begin_step(p: State, t: Any, y: Any) -> Any:
    """Keep what walls need of a time step's start, and return where its coordinates are kept."""
    before, point = skip(p.extras, EXTRAS + p.d), coordinates(p, y)
    if PAYS:
        clear(spare_rows(p, y), p.k)
    if WALLED:
        copy(before, point, p.d)
    if ABSORBING and STEPPED:
        eq.volatility_into(p, t, point, skip(before, p.d))
    return before


@inline
def pay_rebates(p: State, x: Any, y: Any, stop: int) -> None:
    """Book what the walls owe for the step that ended at this stop, half at each of its ends."""
    if PAYS:
        owed = spare_rows(p, y)
        for c in range(p.k):
            store(owed, c, load(owed, c) * (discount(p, x, stop - p.merge, c) + discount(p, x, stop, c)))
        add_weighted(p, y, owed, double(0.5), payments(p, y))


@inline
def _confine(p: State, start: Any, point: Any, h: Any, kept: int) -> None:
    if WALLED:
        store(p.extras, DURATION, h)
    if REFLECTING:
        call(p.reflect, (start, point))
    if ABSORBING:
        call(p.absorb, (start, point, kept))


@inline
def _jump(p: State, x: Any) -> None:
    for i in range(p.d):
        total = load(p.extras, EXTRAS + i)
        store(x, i, load(x, i) * exp(total) if MULTIPLICATIVE else load(x, i) + total)


@inline
def _jump_between_walls(p: State, start: Any, point: Any, end: Any, h: Any, kept: int) -> None:
    """Meet the walls up to the jump, at the jump, and after it. `start` is overwritten.

    If jumps came at the ends of steps, the chance that one crosses a wall would change with the
    grid by fits and starts, and two grids could agree on a wrong value.
    """
    before, rest = at_most(load(p.extras, JUMP_TIME), h), skip(p.extras, EXTRAS + 3 * p.d)
    share_after = (h - before) / at_least(h, 1e-30)
    for i in range(p.d):
        store(rest, i, (load(end, i) - load(start, i)) * share_after)
        store(end, i, load(end, i) - load(rest, i))
    _confine(p, start, point, before, kept)
    copy(start, end, p.d)
    _jump(p, end)
    _confine(p, start, point, eq.real(0.0), kept)
    copy(start, end, p.d)
    if MULTIPLICATIVE:
        _jump(p, rest)
    for i in range(p.d):
        store(end, i, load(end, i) + load(rest, i))
    _confine(p, start, point, h - before, kept)


@inline
def finish(p: State, start: Any, point: Any, end: Any, h: Any, kept: int) -> None:
    """The move from `start` to the point, whose coordinates are `end`, has taken the time h."""
    if RARE:
        store(point, WEIGHT, load(point, WEIGHT) * exp(double(load(p.extras, LOG_WEIGHT))))
    if not (JUMPING and any_lane(load(p.extras, JUMPED) > 0.0)):
        _confine(p, start, point, h, kept)
    elif WALLED:
        _jump_between_walls(p, start, point, end, h, kept)
    else:
        _jump(p, end)
