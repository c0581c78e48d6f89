"""The sum of a compound Poisson process's jumps over a time, for each coordinate."""

from typing import Any

from mlp.simd.bounds import at_least
from mlp.simd.elementary import absolute, exp, log, negative, sqrt, where
from mlp.simd.frames import call
from mlp.simd.lanes import any_lane, double, inline, lanewise, load, poll, skip, store
from mlp.simd.special import floor
from mlp.simd.vector import Vector

from . import formulas as eq
from .draws import fill_words, uniform, words
from .formulas import COMMON_QUANTILE, MANY, NORMAL, OWN_CLOCKS, RARE, TIMED, UNIFORM_SIZES
from .noise import draw, share
from .state import (
    BLOCK,
    DURATION,
    ELAPSED,
    EXTRAS,
    JUMP_TIME,
    JUMPED,
    LOG_WEIGHT,
    MOST_COUNTED_JUMPS,
    NEVER,
    State,
)


@lanewise
def _signed(word: Vector, like: Vector) -> Vector:
    """Uniform on (-1/2, 1/2) and never 0, with all its digits near 0."""
    return (word | 1).view("int32").to(like.dtype) * 2.0**-32


@inline
def _poisson_by_inversion(p: State, mean: Any) -> Any:
    left, chance, count, n = _signed(words(p.generator), mean) + 0.5, exp(negative(mean)), double(0.0), 0
    while any_lane(left > chance):
        n += 1
        count = count + double(left > chance)
        left, chance = left - chance, chance * mean * (1 / n)
    return count


@inline
def _poisson_by_expansion(p: State, mean: Any) -> Any:
    """Take the quantile of a normal number by the expansion of Giles (2016), Algorithm 955.

    From a mean of 256 on, it differs from the true count for under one draw in 100,000, and then by 1.
    """
    z = skip(p.extras, EXTRAS + 3 * p.d)
    call(p.normals_into, (z, 2))
    w, root = double(load(z, 0)), sqrt(mean)
    square = w * w
    small = ((square * (1 / 270) + 7 / 810) * square - 8 / 405) / mean - w * (square + 2.0) / (72.0 * root)
    return floor(mean + root * w + (square + 2.0) * (1 / 6) + small)


@inline
def _poisson(p: State, mean: Any) -> Any:
    if MANY and any_lane(mean > MOST_COUNTED_JUMPS):
        counted = _poisson_by_inversion(p, where(mean > MOST_COUNTED_JUMPS, 0.0, mean))
        return where(mean > MOST_COUNTED_JUMPS, _poisson_by_expansion(p, mean), counted)
    return _poisson_by_inversion(p, mean)


@inline
def _size(p: State, i: int, signed: Any) -> Any:
    """At the quantile that `signed` stands for: signed if it is positive, else 1 + signed."""
    first, second, third, fourth, fifth = eq.law(p, i)
    tail = absolute(signed)
    below, above = where(signed > 0.0, tail, 1.0 - tail), where(signed > 0.0, 1.0 - tail, tail)
    if UNIFORM_SIZES:
        return first + (second - first) * below
    # The chance of a jump up; then for each direction the inverse of its chance, and of its rate.
    up = above < first
    return log(where(up, above * second, below * third)) * where(up, fourth, fifth)


@inline
def _draw_on_one_clock(p: State, first: int, last: int, h: Any, elapsed: Any) -> None:
    """Add the jumps of these coordinates to their sums."""
    sums, (rate, log_weight, excess_rate) = skip(p.extras, EXTRAS), eq.clock(p, first)
    count = eq.real(_poisson(p, double(h) * double(rate)))
    if RARE:
        change = count * log_weight + h * excess_rate
        store(p.extras, LOG_WEIGHT, load(p.extras, LOG_WEIGHT) + change)
    if not any_lane(count > 0.0):
        return
    store(p.extras, JUMPED, eq.real(1.0))
    if TIMED:
        # The last of them gives the time, so that two steps taken as one have the law of one.
        time = elapsed + h * exp(log(uniform(words(p.generator), h)) / at_least(count, 1.0))
        known = load(p.extras, JUMP_TIME)
        time = where(known < NEVER, at_least(time, known), time)
        store(p.extras, JUMP_TIME, where(count > 0.0, time, known))
    if NORMAL:
        z = skip(sums, 3 * p.d)
        draw(p, z, last - first)
        share(p, z)
        root = sqrt(count)
        for i in range(first, last):
            mean, sd, _, _, _ = eq.law(p, i)
            store(sums, i, load(sums, i) + (count * mean + root * sd * load(z, i - first)))
        return
    done = 0.0
    while any_lane(count > done) and not poll(p.stop):
        common = _signed(words(p.generator), count)
        together = uniform(words(p.generator), count) < eq.chance_together(p)
        for start in range(first, last, BLOCK // 2):
            end = min(start + BLOCK // 2, last)
            drawn = skip(fill_words(p.generator, end - start), -start)
            for i in range(start, end):
                signed = _signed(load(drawn, i), count)
                size = _size(p, i, where(together, common, signed) if COMMON_QUANTILE else signed)
                store(sums, i, load(sums, i) + where(count > done, size, 0.0))
        done += 1.0


def draw_jumps(p: State) -> None:
    """Add to the sums in `p.extras`."""
    h, elapsed = load(p.extras, DURATION), load(p.extras, ELAPSED)
    store(p.extras, ELAPSED, elapsed + h)
    together = 1 if OWN_CLOCKS else p.d
    for first in range(0, p.d, together):
        _draw_on_one_clock(p, first, first + together, h, elapsed)
