"""Where a move calls on jumps and walls. Without them, these compile to nothing."""

from typing import Any

from mlp.simd.elementary import exp
from mlp.simd.frames import call
from mlp.simd.lanes import any_lane, inline, load, skip, store

from . import formulas as eq
from .formulas import ABSORBING, JUMPING, MULTIPLICATIVE, WALLED
from .state import DURATION, EXTRAS, JUMPED, State
from .values import copy


@inline
def forget_jumps(p: State) -> None:
    if JUMPING:
        store(p.extras, JUMPED, eq.real(0.0))
        for i in range(p.d):
            store(p.extras, EXTRAS + i, eq.real(0.0))


@inline
def draw_jumps(p: State, h: Any) -> None:
    if JUMPING:
        store(p.extras, DURATION, h)
        call(p.draw_jumps, ())


@inline
def begin_step(p: State, t: Any, point: Any) -> Any:
    """Keep what walls need of a time step's start, and return where its coordinates are kept."""
    before = skip(p.extras, EXTRAS + p.d)
    if WALLED:
        copy(before, point, p.d)
    if ABSORBING:
        eq.volatility_into(p, t, point, skip(before, p.d))
    return before


@inline
def finish(p: State, start: Any, point: Any, end: Any, h: Any, kept: int) -> None:
    """The move from `start` to the point, whose coordinates are `end`, has taken the time h."""
    if JUMPING and any_lane(load(p.extras, JUMPED) > 0.0):
        for i in range(p.d):
            total = load(p.extras, EXTRAS + i)
            store(end, i, load(end, i) * exp(total) if MULTIPLICATIVE else load(end, i) + total)
    if WALLED:
        store(p.extras, DURATION, h)
        call(p.confine, (start, point, kept))
