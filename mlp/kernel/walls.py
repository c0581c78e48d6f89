"""What walls do to a move that has been made as if there were none.

Reflecting walls fold its end back into the box. Absorbing walls multiply its weight by the chance
that a Brownian bridge between its ends stays inside: for each coordinate, by the method of images.
"""

import math
from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp2_mild, log, where
from mlp.simd.frames import Doubles, Reals
from mlp.simd.lanes import any_lane, double, inline, load, skip, store
from mlp.simd.special import floor

from . import formulas as eq
from .formulas import HIGH, LOGARITHMIC, LOW, REFLECTING, STEPPED
from .state import DURATION, EXTRAS, NOTHING, WEIGHT, State
from .values import coordinates

_TINY = 1e-30


@inline
def _folded(y: Any, low: Any, high: Any) -> Any:
    if LOW:
        y = at_least(y, low + (low - y))
    if HIGH:
        y = at_most(y, high + (high - y))
    if LOW and HIGH and any_lane(y < low):
        period = 2.0 * (high - low)
        within = (y - low) - period * floor((y - low) / period)
        y = where(y < low, low + at_most(within, period - within), y)
    return y


@inline
def _touch(product: Any, rate: Any) -> Any:
    """exp(-2 product / variance), given rate = -2 / (variance · log 2). Outside the box it is not used."""
    return exp2_mild(at_least(product * rate, -60.0))


@inline
def _survival(p: State, x: Any, y: Any, low: Any, high: Any, rate: Any) -> Any:
    """`p.indices[0]` has the number of images on each side that can matter."""
    chance = eq.real(1.0)
    if LOW:
        chance = chance - _touch((x - low) * (y - low), rate)
    if HIGH:
        chance = chance - _touch((high - x) * (high - y), rate)
    if LOW and HIGH:
        for image in range(p.indices[0]):
            far = (high - low) * (image + 1.0)
            chance = chance + _touch(far * (far + (y - x)), rate) + _touch(far * (far - (y - x)), rate)
            chance = chance - _touch((far + (x - low)) * (far + (y - low)), rate)
            chance = chance - _touch((far + (high - x)) * (far + (high - y)), rate)
    return at_least(chance, 0.0)


def confine(p: State, start: Reals, point: Doubles, kept: int) -> None:
    """A path that ends outside is put back at its start, where f and g are defined, with no weight."""
    end = coordinates(p, point)
    if REFLECTING:
        for i in range(p.d):
            low, high, _, _ = eq.walls(p, i)
            store(end, i, _folded(load(end, i), low, high))
        return
    h, chance = load(p.extras, DURATION), eq.real(1.0)
    pace = (-2 / math.log(2)) / at_least(h, _TINY)
    known = skip(p.extras, EXTRAS + 2 * p.d)  # of the start: volatilities, or logarithms
    for i in range(p.d if LOGARITHMIC and kept == NOTHING else 0):
        store(known, i, log(load(start, i) * eq.walls(p, i)[3]))
    for i in range(p.d):
        low, high, precision, unit = eq.walls(p, i)
        x, y = load(start, i), load(end, i)
        if LOGARITHMIC:
            x, y = load(known, i), log(y * unit)
        if STEPPED:
            volatility = load(known, i)
            rate = (-2 / math.log(2)) / at_least(volatility * volatility * h, _TINY)
        else:
            rate = at_least(pace * precision, -1 / _TINY)
        outside = (y <= low) | (y >= high)
        chance = chance * where(outside, eq.real(0.0), _survival(p, x, y, low, high, rate))
        store(end, i, where(outside, load(start, i), load(end, i)))
    store(point, WEIGHT, load(point, WEIGHT) * double(chance))
