"""The sum of a compound Poisson process's jumps over a time, for each coordinate."""

import math
from typing import Any

from mlp.simd.elementary import absolute, exp, log, negative, sqrt, where
from mlp.simd.lanes import any_lane, double, inline, lanewise, load, skip, store
from mlp.simd.vector import Vector

from . import formulas as eq
from .draws import fill_words, uniform, words
from .formulas import COMMON_QUANTILE, NORMAL, UNIFORM_SIZES
from .noise import draw, share
from .state import BLOCK, DURATION, EXTRAS, JUMPED, State

_MOST_AT_ONCE = 256.0
"""Expected jumps, so that exp(-mean) is far from underflow."""


@lanewise
def _signed(word: Vector, like: Vector) -> Vector:
    """Uniform on (-1/2, 1/2) and never 0, with all its digits near 0."""
    return (word | 1).view("int32").to(like.dtype) * 2.0**-32


@inline
def _poisson(p: State, rate: float) -> Any:
    """By inversion."""
    parts = int(math.ceil(rate * p.start[0] / _MOST_AT_ONCE))
    mean, count = double(load(p.extras, DURATION)) * (rate / parts), double(0.0)
    for _ in range(parts):
        left, chance, n = _signed(words(p.generator), mean) + 0.5, exp(negative(mean)), 0
        while any_lane(left > chance):
            n += 1
            count = count + double(left > chance)
            left, chance = left - chance, chance * mean * (1 / n)
    return eq.real(count)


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


def draw_jumps(p: State) -> None:
    """Add to the sums in `p.extras`."""
    count, sums = _poisson(p, eq.rate_of_jumps(p)), skip(p.extras, EXTRAS)
    if not any_lane(count > 0.0):
        return
    store(p.extras, JUMPED, eq.real(1.0))
    if NORMAL:
        z = skip(sums, 3 * p.d)
        draw(p, z)
        share(p, z)
        root = sqrt(count)
        for i in range(p.d):
            mean, sd, _, _, _ = eq.law(p, i)
            store(sums, i, load(sums, i) + (count * mean + root * sd * load(z, i)))
        return
    done = 0.0
    while any_lane(count > done):
        common = _signed(words(p.generator), count)
        together = uniform(words(p.generator), count) < eq.chance_together(p)
        for start in range(0, p.d, BLOCK // 2):
            end = min(start + BLOCK // 2, p.d)
            drawn = skip(fill_words(p.generator, end - start), -start)
            for i in range(start, end):
                signed = _signed(load(drawn, i), count)
                size = _size(p, i, where(together, common, signed) if COMMON_QUANTILE else signed)
                store(sums, i, load(sums, i) + where(count > done, size, 0.0))
        done += 1.0
