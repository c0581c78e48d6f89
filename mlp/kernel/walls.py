"""What walls do to a move that has been made as if there were none.

Reflecting walls fold its end back into the box, or push it in by as much as a Brownian bridge between
its ends overshoots. Absorbing walls multiply its weight by the chance that such a bridge stays inside:
for each coordinate, by the method of images or by the box's first eigenfunction.
"""

import math
from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp, exp2_mild, log, sin, sqrt, where
from mlp.simd.frames import Doubles, Reals
from mlp.simd.lanes import any_lane, double, inline, load, skip, store
from mlp.simd.special import floor

from . import formulas as eq
from .draws import uniform, words
from .formulas import DRIFTING, HIGH, LEAVES_WALL, LOGARITHMIC, LOW, NARROW, PAYS, STEPPED
from .ledger import spare_rows
from .state import DURATION, EXTRAS, MOST_VARIANCE_FOR_IMAGES, NOTHING, WEIGHT, State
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
def _pushed(p: State, x: Any, y: Any, low: Any, high: Any, variance: Any) -> Any:
    """Reflect at a single wall, exactly for any constant drift, by the bridge's extreme (Lépingle, 1995)."""
    x, wide = double(x), double(y)
    span = sqrt((wide - x) * (wide - x) - 2.0 * double(variance) * log(uniform(words(p.generator), x)))
    below, above = double(low) - 0.5 * (x + wide - span), 0.5 * (x + wide + span) - double(high)
    return where(high - low < math.inf, y, eq.real(wide + at_least(below, 0.0) - at_least(above, 0.0)))


@inline
def _touch(product: Any, rate: Any) -> Any:
    """exp(-2 product / variance), given rate = -2 / (variance · log 2). Outside the box it is not used."""
    return exp2_mild(at_least(product * rate, -60.0))


@inline
def _survival_in_first_mode(x: Any, y: Any, low: Any, width: Any, variance: Any) -> Any:
    """Divide the killed density's first term by the free density. The second is below 1e-9 of it."""
    wave = math.pi / width
    decay = exp(0.5 * ((y - x) * (y - x) / variance - wave * wave * variance))
    return sin(wave * (x - low)) * sin(wave * (y - low)) * decay * sqrt(8 * math.pi * variance) / width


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
    if NARROW:
        width, variance = high - low, (-2 / math.log(2)) / rate
        spread_out = variance > MOST_VARIANCE_FOR_IMAGES * width * width
        chance = where(spread_out, _survival_in_first_mode(x, y, low, width, variance), chance)
    if LEAVES_WALL:  # a step without noise touches no wall, though it starts on one
        chance = where(rate <= -1 / _TINY, 1.0, chance)
    return at_least(chance, 0.0)


def reflect(p: State, start: Reals, point: Doubles) -> None:
    end = coordinates(p, point)
    for i in range(p.d):
        low, high, precision, _ = eq.walls(p, i)
        y = load(end, i)
        if DRIFTING:
            y = _pushed(p, load(start, i), y, low, high, load(p.extras, DURATION) / precision)
        store(end, i, _folded(y, low, high))


@inline
def _ends_high(x: Any, y: Any, low: Any, high: Any, rate: Any, survival: Any) -> Any:
    """The chance that the high wall stops the bridge first, in a step too short to cross the box."""
    touched = at_most(_touch(at_least((high - x) * (high - y), 0.0), rate), 1.0 - survival)
    return where(y >= high, 1.0 - _touch(at_least((x - low) * (y - low), 0.0), rate), touched)


def absorb(p: State, start: Reals, point: Doubles, kept: int) -> None:
    """A path that ends outside is put back at its start, where f and g are defined, with no weight.

    What the walls owe it is added to the spare rows of its ledger.
    """
    end, ended_high = coordinates(p, point), eq.real(0.0)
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
        survival = where(outside, eq.real(0.0), _survival(p, x, y, low, high, rate))
        if PAYS:
            ended_high = ended_high + chance * _ends_high(x, y, low, high, rate, survival)
        chance = chance * survival
        store(end, i, where(outside, load(start, i), load(end, i)))
    if PAYS:
        owed, ended_low = spare_rows(p, point), (1.0 - chance) - ended_high
        for c in range(p.k):
            rebate = ended_low * eq.rebate(p, c, 0) + ended_high * eq.rebate(p, c, 1)
            store(owed, c, load(owed, c) + load(point, WEIGHT) * double(rebate))
    store(point, WEIGHT, load(point, WEIGHT) * double(chance))
