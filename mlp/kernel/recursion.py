"""The MLP estimator of Becker et al., arXiv 2005.10206, equation (3).

The tree of calls has the same shape whatever the random numbers are, so W independent copies
run in lock step. The truncation φ_r is part of the compiled f.
"""

from typing import Any

import numpy as np

from mlp.simd.bounds import at_most
from mlp.simd.frames import call
from mlp.simd.lanes import double, inline, jit, load, poll, skip, store

from .clock import set_time
from .draws import uniform, words
from .state import NOTHING, READING, SHARE, TAU, WEIGHT, State
from .values import clear


@jit
def V(p: State, n: int, x: Any, value: Any, room: Any) -> None:
    """value ← V_{n,M,r} at the point x, for n ≥ 1. There is room for n points and 2n values."""
    y, fine = room, skip(room, p.stride)
    coarse, below = skip(fine, p.k), skip(fine, 2 * p.k)
    count = np.int64(1)  # a literal would have its callees compiled twice
    for _ in range(n):
        count *= p.M
    mean_of_g(p, x, y, count, value)
    for l in range(n):
        samples = count if l > 0 or p.f_uses_t or p.f_uses_x else 1  # else f(0) is a constant
        for m in range(samples):
            if poll(p.stop):
                return
            visit(p, l, x, y, double(m), samples)
            if l < 2:
                clear(fine, 2 * p.k)
            if l > 0:
                V(p, l, y, fine, below)
            if l > 1:
                V(p, l - 1, y, coarse, below)
            add_difference(p, l, y, fine, coarse, value)
        if l < n - 1:
            count //= p.M


@inline
def mean_of_g(p: State, x: Any, y: Any, paths: int, value: Any) -> None:
    clear(value, p.k)
    call(p.add_g, (x, y, paths, value))
    for c in range(p.k):
        store(value, c, load(value, c) * (1 / paths))


@inline
def draw_time(p: State, x: Any, y: Any, m: Any, samples: int) -> None:
    """y's time R: uniform between x's and T, or in the m-th of `samples` equal parts of that."""
    left = load(x, READING)
    fraction = uniform(words(p.generator), left)
    if p.stratify:
        fraction = at_most((fraction + m) * (1 / samples), 1.0)
    set_time(p, y, left - left * fraction, left * (1 / samples))


@inline
def travel(p: State, x: Any, y: Any) -> None:
    call(p.move, (x, y, NOTHING))
    if p.weighted:
        store(y, SHARE, load(y, SHARE) * load(y, WEIGHT))


@inline
def visit(p: State, l: int, x: Any, y: Any, m: Any, samples: int) -> None:
    """y ← (R, X_R) for sample m, as far as level l will look at them."""
    if l == 0 and not (p.f_uses_t or p.f_uses_x):
        store(y, TAU, load(x, TAU))
        store(y, SHARE, load(x, TAU))
        return
    draw_time(p, x, y, m, samples)
    if l > 0 or p.f_uses_x:
        travel(p, x, y)


@inline
def add_difference(p: State, l: int, y: Any, fine: Any, coarse: Any, total: Any) -> None:
    """total += y's share of f(y, V_l) - 1_{l > 0} f(y, V_{l-1})."""
    call(p.add_f, (y, fine, 1, total))
    if l > 0:
        call(p.add_f, (y, coarse, -1, total))
