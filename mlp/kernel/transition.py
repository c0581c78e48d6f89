"""The exact law of a linear or geometric coordinate between two times.

Linear: y = decay·x + shift + scale·z. Geometric: y = x·exp(shift + scale·z). Where the three
factors are costly and differ among coordinates, they are tabulated once for all paths from a point.
"""

import math
from typing import Any

from mlp.simd.bounds import at_least
from mlp.simd.elementary import exp, exp2_mild, sqrt
from mlp.simd.lanes import inline, lanewise, load, skip, store
from mlp.simd.vector import Vector, horner

from . import formulas as eq
from .clock import duration, locate, look_up
from .formulas import DRIFTING, GEOMETRIC, MILD, REVERTING, SCHEDULED, TABULATED, UNIFORM
from .state import READING, State


@lanewise
def _less_one(power: Vector, z: Vector) -> Vector:
    """exp(z) - 1 given exp(z), within 10 eps: Taylor's series where the difference would cancel."""
    series = tuple(1 / math.factorial(n) for n in range(1, 6 if z.dtype.itemsize == 4 else 12))
    return (abs(z) < 0.125).select(horner(z, series) * z, power - 1)


@inline
def _reverting(p: State, i: int, h: Any) -> Any:
    """Here the coefficients are a / b, b, 1 / 2b and s."""
    level, b, inverse, s = eq.coefficients(p, i)
    decay = exp(b * h)
    change = _less_one(decay, b * h)
    return decay, level * change, s * sqrt(inverse * change * (change + 2.0))


@inline
def _look_up_basis(p: State, x: Any, y: Any) -> None:
    """The term structure's functions of time: their values at x, and their changes from x to y."""
    rows = skip(p.factors, 3 * p.d)
    cell, part = locate(p, load(x, READING))
    later_cell, later_part = locate(p, load(y, READING))
    for r in range(p.rank):
        before = look_up(p.basis, p.rank, r, cell, part)[0]
        store(rows, 2 * r, before)
        store(rows, 2 * r + 1, look_up(p.basis, p.rank, r, later_cell, later_part)[0] - before)


@inline
def _scheduled(p: State, i: int) -> Any:
    """The tables hold the growth, mean and variance since t = 0, of a path that starts in 0."""
    rows, loadings = skip(p.factors, 3 * p.d), 3 * p.rank * i
    growth = shift = variance = old_mean = old_variance = eq.real(0.0)
    for r in range(p.rank):
        before, change, place = load(rows, 2 * r), load(rows, 2 * r + 1), loadings + 3 * r
        shift = shift + change * p.loadings[place + 1]
        variance = variance + change * p.loadings[place + 2]
        if REVERTING:
            growth = growth + change * p.loadings[place]
            old_mean = old_mean + before * p.loadings[place + 1]
            old_variance = old_variance + before * p.loadings[place + 2]
    decay = growth
    if REVERTING:
        decay = exp(growth)
        change = _less_one(decay, growth)
        shift, variance = shift - old_mean * change, variance - old_variance * change * (change + 2.0)
    return decay, shift, eq.coefficients(p, i)[3] * sqrt(at_least(variance, 0.0))


@inline
def _factors(p: State, i: int, h: Any, root: Any) -> Any:
    if SCHEDULED:
        return _scheduled(p, i)
    if REVERTING:
        return _reverting(p, i, h)
    a, _, s, _ = eq.coefficients(p, i)
    return h, a * h, s * root


@inline
def prepare(p: State, x: Any, y: Any) -> None:
    """Work out the factors from x's time to y's."""
    h = eq.real(at_least(duration(x, y), 0.0))
    root = sqrt(h)
    if SCHEDULED:
        _look_up_basis(p, x, y)
    if UNIFORM or TABULATED:
        for i in range(1 if UNIFORM else p.d):
            decay, shift, scale = _factors(p, i, h, root)
            store(p.factors, 3 * i, decay)
            store(p.factors, 3 * i + 1, shift)
            store(p.factors, 3 * i + 2, scale)
    else:
        store(p.factors, 0, h)
        store(p.factors, 1, root)


@inline
def prepared(p: State, i: int) -> Any:
    return load(p.factors, 3 * i), load(p.factors, 3 * i + 1), load(p.factors, 3 * i + 2)


@inline
def factors(p: State, i: int, first: Any) -> Any:
    """Of coordinate i. `first` is `prepared(p, 0)`, held in registers."""
    if UNIFORM:
        return first
    if TABULATED:
        return prepared(p, i)
    return _factors(p, i, first[0], first[1])


@inline
def arrival(p: State, i: int, x: Any, z: Any, first: Any) -> Any:
    """Coordinate i of y, from a standard normal z."""
    decay, shift, scale = factors(p, i, first)
    if MILD:
        return x * exp2_mild(scale * z + shift)
    if GEOMETRIC:
        return x * exp(scale * z + shift)
    if REVERTING:
        return scale * z + (x * decay + shift)
    if DRIFTING:
        return x + (scale * z + shift)
    return scale * z + x
