"""The estimator behind an answer to a tolerance. It differs from the paper's in three ways.

It starts from U_0 = m, a guess, and integrates a linear part A of f exactly (linear.py). With F = f - A u,

    U_n(t, x) = m(t) + Φ(t, T) (g - m(T)) + ∫ Φ(t, s) [F(m) + m' + A m] ds
              + Σ_{0 < l < n} ∫ Φ(t, s) [F(U_l) - F(U_{l-1})] ds,

each sum being a mean over paths. Any m and A give the same limit, so a poor guess adds no bias.

U_l is the mean of M copies of U_{l-1} and one more sum. So F(U_{l-1}) is averaged over those same
copies, and their noise cancels from the difference to first order.

And the sums at the root are sampled one by one, each as often as its variance and cost deserve.
"""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp, log, where
from mlp.simd.frames import Doubles, Keys, call
from mlp.simd.lanes import double, inline, jit, load, poll, skip, store

from .clock import set_time
from .draws import seed, uniform, words
from .linear import add_coupled, after, consult, couple, entry, growth
from .state import (
    GROWTH,
    GUESS,
    GUESS_SLOPE,
    NOTHING,
    RATE,
    READING,
    SPARE_VALUES,
    TERMINAL,
    WEIGHT,
    State,
)
from .values import add_multiple, clear, copy

_UNIFORM_SHARE = 0.25


@inline
def _count(p: State, l: int, n: int) -> int:
    """The samples of sum l in U_n. `p.counts` has those of g and of sum 0 in U_1, and of sum l in U_{l+1}."""
    count = p.counts[min(l, 1) + 1]
    for _ in range(n - 1 - max(l, 0)):
        count *= p.M
    return count


@inline
def _damped_time(fraction: Any, left: Any, damping: float) -> Any:
    """A time step from a mixture of the uniform law and the exponential, and the inverse of its density."""
    mass = 1.0 - exp(left * -damping)
    within = at_least(fraction - _UNIFORM_SHARE, 0.0) * (1 / (1 - _UNIFORM_SHARE))
    early = log(at_least(1.0 - within * mass, 1e-300)) * (-1 / damping)
    h = at_most(where(fraction < _UNIFORM_SHARE, left * fraction * (1 / _UNIFORM_SHARE), early), left)
    peak = where(left * damping > 1e-6, left * damping / mass, 1.0)
    return h, left / (_UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * peak * exp(h * -damping))


@inline
def _visit(p: State, l: int, x: Any, y: Any, stratum: int, strata: int) -> Any:
    """y ← the station of one sample. Returns the inverse of its time's density, in the clock's units."""
    left, damping = load(x, READING), p.guide[4 * p.k * p.cells]
    fraction = (uniform(words(p.generator), left) + stratum) * (1 / strata)
    h, span = left * fraction, left
    if damping > 0:
        h, span = _damped_time(fraction, left, damping)
    set_time(p, y, at_least(left - h, 0.0), double(1.0))
    store(y, WEIGHT, double(1.0))
    consult(p, y)
    if l > 0 or p.f_uses_x:
        call(p.move, (x, y, NOTHING))
    return span


@jit
def _add_F(p: State, y: Any, u: Any, factor: Any, total: Any, spare: Any) -> None:
    """total += factor · F(y, u), in the clock's units."""
    clear(spare, p.k)
    call(p.add_f, (y, u, 1, spare))
    if p.blocks:
        add_coupled(p, y, u, double(-1.0), spare)
    for c in range(p.k):
        F = load(spare, c) - load(entry(p, y, RATE), c) * load(u, c)
        store(total, c, load(total, c) + factor * F)


@inline
def _add_terminal(p: State, paths: int, x: Any, y: Any, value: Any, change: Any, spare: Any) -> None:
    clear(change, p.k)
    call(p.add_g, (x, y, paths, change))
    for c in range(p.k):
        store(change, c, load(change, c) * (1 / paths) - p.guide[2 * c])
    if p.blocks:
        couple(p, x, y, change, spare)
    for c in range(p.k):
        store(value, c, load(value, c) + exp(load(entry(p, x, GROWTH), c)) * load(change, c))


@inline
def _add_residual(p: State, y: Any, change: Any) -> None:
    """change += m' + A m, where ' is d/dt. The clock runs against t."""
    guess = entry(p, y, GUESS)
    if p.blocks:
        add_coupled(p, y, guess, double(1.0), change)
    for c in range(p.k):
        residual = load(entry(p, y, RATE), c) * load(guess, c) - load(entry(p, y, GUESS_SLOPE), c)
        store(change, c, load(change, c) + residual)


@jit
def add_sum(p: State, l: int, count: int, strata: int, x: Any, value: Any, room: Any) -> None:
    """value += the mean of `count` samples of sum l at the station x. Times take turns among the strata."""
    k, y = p.k, room
    change = after(p, y)
    fine, coarse, spare = skip(change, k), skip(change, 2 * k), skip(change, 3 * k)
    below = skip(change, SPARE_VALUES * k)
    if l == TERMINAL:
        _add_terminal(p, count, x, y, value, change, spare)
        return
    copies, stratum = p.M if l > 1 else 1, 0
    for _ in range(count):
        if poll(p.stop):
            return
        span = _visit(p, l, x, y, stratum, strata)
        stratum = stratum + 1 if stratum + 1 < strata else 0
        weight = load(y, WEIGHT)
        clear(change, 2 * k)
        for _ in range(copies):
            copy(coarse, entry(p, y, GUESS), k)
            for j in range(TERMINAL, l - 1 if l > 1 else TERMINAL):
                add_sum(p, j, _count(p, j, l - 1), p.counts[min(j, 1) + 1], y, coarse, below)
            _add_F(p, y, coarse, weight * (-1 / copies if l else 1.0), change, spare)
            add_multiple(fine, coarse, double(1 / copies), k)
        if l == 0:
            _add_residual(p, y, change)
        else:
            for j in range(l - 1 if l > 1 else TERMINAL, l):
                add_sum(p, j, _count(p, j, l), p.counts[min(j, 1) + 1], y, fine, below)
            _add_F(p, y, fine, weight, change, spare)
        if p.blocks:
            couple(p, x, y, change, spare)
        for c in range(k):
            store(value, c, load(value, c) + growth(p, x, y, c) * span * (1 / count) * load(change, c))


def sample(p: State, key: Keys, task: int, l: int, count: int, rows: int, out: Doubles) -> None:
    """`out`, (rows, k, W) ← independent means of `count` samples of the root's sum l."""
    root = p.room
    copy(root, p.start, p.stride)
    consult(p, root)
    seed(p.generator, key, l + 1, task)
    clear(out, rows * p.k)
    for row in range(rows):
        if p.fault[0] == 0:
            add_sum(p, l, count, count, root, skip(out, row * p.k), after(p, root))
