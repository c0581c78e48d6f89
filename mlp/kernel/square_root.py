"""A time step for paths with square-root coordinates, whose volatility vanishes at 0 like a root.

Euler's steps overshoot 0 there, and converge slowly. Here such a coordinate takes the
quadratic-exponential step of Andersen (2008), which has the step's mean and variance and stays
at or above 0. Then all coefficients are evaluated midway between its two ends. Where the drift
itself leads below 0, the step is Euler's.

`p.order` lists the `p.square_roots` such coordinates, and then the others.
"""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import absolute, negative, sqrt, where
from mlp.simd.lanes import inline, load, skip, store
from mlp.simd.quadratic_exponential import skewed

from . import formulas as eq
from .formulas import DENSE, SHARED
from .state import State


@inline
def midway(p: State) -> Any:
    """After a step: the point at its start, with the square-root coordinates midway."""
    return skip(p.factors, p.d + 2)


@inline
def root_step(p: State, t: Any, h: Any, x: Any, w: Any) -> None:
    d, middle = p.d, midway(p)
    drift, volatility = skip(middle, d), skip(middle, 2 * d)
    later_drift, later_volatility, shocks = skip(middle, 3 * d), skip(middle, 4 * d), skip(middle, 5 * d)
    for i in range(d):
        store(middle, i, load(x, i))
    eq.coefficients_into(p, t, x, drift, volatility)
    for r in range(p.square_roots):
        i = p.order[r]
        store(middle, i, at_least(load(x, i) + 0.5 * h * load(drift, i), at_most(load(x, i), 0.0)))
    eq.coefficients_into(p, t, middle, drift, volatility)

    inverse_root = where(h > 0.0, 1.0 / sqrt(h), 0.0)
    for r in range(p.square_roots):
        i = p.order[r]
        mean, sigma = load(x, i) + h * load(drift, i), load(volatility, i)
        positive = (mean > 0.0) & (absolute(sigma) > 0.0)
        ratio = where(positive, at_most(absolute(sigma) * (1.0 / mean), 1e15), 0.0)
        z = load(w, i) * where(sigma > 0.0, inverse_root, negative(inverse_root))
        change = mean * skewed(ratio * ratio * h, z)
        store(shocks, i, where(positive, change / sigma, load(w, i)))
        end = mean + where(positive, change, sigma * load(w, i))
        store(middle, i, 0.5 * (load(x, i) + end))
        store(x, i, end)
    eq.coefficients_into(p, t, middle, later_drift, later_volatility)

    for r in range(p.square_roots):
        i = p.order[r]
        corrected = load(x, i) + h * (load(later_drift, i) - load(drift, i))
        store(x, i, at_least(corrected, at_most(load(x, i), 0.0)))
    # The others share part of their noise with the roots, and take that part as the roots did.
    for other in range(d - p.square_roots):
        j = p.order[p.square_roots + other]
        own, shared = load(w, j), eq.real(0.0)
        if SHARED or DENSE:
            for r in range(p.square_roots):
                share = p.regression[other * p.square_roots + r]
                own, shared = own - share * load(w, p.order[r]), shared + share * load(shocks, p.order[r])
        noise = load(volatility, j) * shared + load(later_volatility, j) * own
        store(x, j, load(x, j) + (h * load(later_drift, j) + noise))
