"""The estimator behind an answer to a tolerance. It differs from the paper's in three ways.

It starts from U_0 = m, a guess, and integrates a linear part A of f exactly (linear.py). With F = f - A u,

    U_n(t, x) = m(t) + Φ(t, T) (g - m(T)) + ∫ Φ(t, s) [F(m) + m' + A m] ds
              + Σ_{0 < l < n} ∫ Φ(t, s) [F(U_l) - F(U_{l-1})] ds,

each sum being a mean over paths, in which g and F have the path's weight. Any m and A give the same limit,
so a poor guess adds no bias.

U_l is the mean of M copies of U_{l-1} and one more sum. So F(U_{l-1}) is averaged over those same
copies, and their noise cancels from the difference to first order.

And the sums at the root are sampled one by one, each as often as its variance and cost deserve.

A value has k rows, or k (1 + d) with its gradient. That comes from the same sums, each sample being
taken at a pair of points with the same random numbers (pair.py). A non-local f has U at two sites.

Where f bends in the gradient, the noise of all d coordinates would add up to a bias. There U is kept
as two independent halves A and B, and f is 2 f((A + B) / 2) - (f(A) + f(B)) / 2. For |z|² that is A·B.
"""

from typing import Any

from mlp.simd.elementary import exp
from mlp.simd.frames import Doubles, Keys, call
from mlp.simd.lanes import cast, double, inline, jit, load, poll, single, skip, spliced, store

from .draws import restore, save, seed
from .ledger import add_weighted
from .linear import add_coupled, couple, entry, growth, read_tables
from .sampling import add_second_point, second_of_pair, visit
from .state import GROWTH, GUESS, GUESS_SLOPE, HEADER, RATE, TERMINAL, WEIGHT, State
from .values import add_multiple, clear, copy


@inline
def _count(p: State, l: int, n: int) -> int:
    """The samples of sum l in U_n. `p.counts` has those of g and of sum 0 in U_1, and of sum l in U_{l+1}."""
    count = p.counts[min(l, 1) + 1]
    for _ in range(n - 1 - max(l, 0)):
        count *= p.M
    return count


@jit
def _add_F(p: State, y: Any, u: Any, factor: Any, total: Any, spare: Any) -> None:
    """total += factor · F(y, u), in the clock's units."""
    clear(spare, p.k)
    if p.halved:
        a, b, u = u, skip(u, p.rows), p.spare_value
        for row in range(p.rows):
            store(u, row, (load(a, row) + load(b, row)) * 0.5)
        call(p.add_f, (y, u, 4, spare))
        call(p.add_f, (y, a, -1, spare))
        call(p.add_f, (y, b, -1, spare))
        for c in range(p.k):
            store(spare, c, load(spare, c) * 0.5)
    else:
        call(p.add_f, (y, u, 1, spare))
    if p.blocks:
        add_coupled(p, y, u, double(-1.0), spare)
    for c in range(p.k):
        F = load(spare, c) - load(entry(p, y, RATE), c) * load(u, c)
        store(total, c, load(total, c) + factor * F)


@inline
def _guess_jumps(p: State) -> bool:
    """Payments and weights make m' too rough to sample. Its integral with A m is Φ m(T) - m(t) exactly."""
    return p.stride > p.ledger and p.weighted != 0


@inline
def _add_terminal(p: State, paths: int, x: Any, value: Any, rows: int, room: Any) -> None:
    k, spare = p.k, skip(room, p.sample_points * p.tabled_stride)
    means = skip(spare, 2 * k)
    clear(means, rows)
    call(p.add_gradient if rows > k else p.add_g, (x, room, paths, means))
    has_grown = p.stride > p.ledger  # a ledger holds the factor exp(Λ) already
    for c in range(k):
        factor = exp(load(entry(p, x, GROWTH), c)) if has_grown else double(1.0)
        known = load(entry(p, x, GUESS), c) if _guess_jumps(p) else factor * p.guess[2 * c]
        store(means, c, load(means, c) - known * double(paths))
    if p.blocks:
        for first in range(0, rows, k):
            couple(p, x, room, skip(means, first), spare)
    for c in range(k):
        factor = (double(1.0) if has_grown else exp(load(entry(p, x, GROWTH), c))) * (1 / paths)
        for row in range(c, rows, k):
            store(value, row, load(value, row) + factor * load(means, row))


@inline
def _add_residual(p: State, y: Any, change: Any) -> None:
    """change += m' + A m, where ' is d/dt. The clock runs against t."""
    guess = entry(p, y, GUESS)
    if p.blocks:
        add_coupled(p, y, guess, double(1.0), change)
    for c in range(p.k):
        residual = load(entry(p, y, RATE), c) * load(guess, c) - load(entry(p, y, GUESS_SLOPE), c)
        store(change, c, load(change, c) + residual)


@spliced
def _add_sums(p: State, first: int, n: int, y: Any, values: Any, room: Any) -> None:
    """At each of y's sites, the value += sums `first` to n - 1 of U_n."""
    for site in range(p.sites):
        point, value = y if p.halved else skip(y, site * p.tabled_stride), skip(values, site * p.rows)
        for j in range(first, n):
            add_sum(p, j, _count(p, j, n), p.counts[min(j, 1) + 1], point, value, p.rows, room)


@inline
def _set_to_guess(p: State, y: Any, values: Any) -> None:
    """values ← U_0 = m at each of y's sites, with a gradient of zero."""
    clear(values, p.sites * p.rows)
    for site in range(p.sites):
        copy(skip(values, site * p.rows), entry(p, y, GUESS), p.k)


@spliced
def _integrand(p: State, l: int, y: Any, change: Any, spare: Any) -> None:
    """change ← F(U_l) - F(U_{l-1}) at y, or F(m) + m' + A m for l = 0."""
    rows, weight = p.sites * p.rows, load(y, WEIGHT)
    fine = skip(spare, 2 * p.k)
    coarse, below = skip(fine, rows), skip(fine, 2 * rows)
    add_second_point(p, y)
    clear(change, p.k)
    clear(fine, rows)
    # Each copy of U_{l-1} goes into F with the sign of the difference, and into the mean that U_l extends.
    copies = p.M if l > 1 else 1
    for _ in range(copies):
        _set_to_guess(p, y, coarse)
        if l > 1:
            _add_sums(p, TERMINAL, l - 1, y, coarse, below)
        _add_F(p, y, coarse, weight * (-1 / copies if l else 1.0), change, spare)
        add_multiple(fine, coarse, double(1 / copies), rows)
    if l > 0:
        _add_sums(p, l - 1 if l > 1 else TERMINAL, l, y, fine, below)
        _add_F(p, y, fine, weight, change, spare)
    if p.mixes and p.f_uses_x:
        copy(spare, change, p.k)
        clear(change, p.k)
        add_weighted(p, y, spare, double(1.0), change)
    if l == 0 and not _guess_jumps(p):
        _add_residual(p, y, change)


@inline
def _add_gradient(p: State, y: Any, c: int, difference: Any, value: Any) -> None:
    """Component c's gradient += the score that follows y's coordinates, times the pair's difference."""
    wide, narrow = skip(y, HEADER), cast(skip(y, HEADER), single(0.0))
    for i in range(p.d):
        score = load(wide, p.d + i) if p.wide else double(load(narrow, p.d + i))
        store(value, (1 + i) * p.k + c, load(value, (1 + i) * p.k + c) + score * difference)


@jit
def add_sum(p: State, l: int, count: int, strata: int, x: Any, value: Any, rows: int, room: Any) -> None:
    """value += the mean of `count` samples of sum l at the point x. Times take turns among the strata."""
    if l == TERMINAL:
        _add_terminal(p, count, x, value, rows, room)
        return
    k, y, sides, stratum = p.k, room, 2 if rows > p.k else 1, 0
    strata = strata if p.stratify else 1
    changes = skip(y, p.sample_points * p.tabled_stride)
    spare = skip(changes, 2 * k)
    for _ in range(count):
        if poll(p.stop):
            return
        span = visit(p, l, x, y, stratum, strata, sides > 1)
        stratum = stratum + 1 if stratum + 1 < strata else 0
        stream = restore(p.generator)
        for side in range(sides):
            save(p.generator, stream)
            _integrand(p, l, second_of_pair(p, y) if side else y, skip(changes, side * k), spare)
            if p.blocks:
                couple(p, x, y, skip(changes, side * k), spare)
        for c in range(k):
            factor = growth(p, x, y, c) * span * (0.5 / count)
            one, other = load(changes, c), load(changes, (sides - 1) * k + c)
            store(value, c, load(value, c) + factor * (one + other))
            if sides > 1:
                _add_gradient(p, y, c, factor * (one - other), value)


def sample(p: State, key: Keys, task: int, l: int, count: int, values: int, rows: int, out: Doubles) -> None:
    """`out`, (values, rows, W) ← independent means of `count` samples of the root's sum l."""
    root = p.room
    copy(root, p.start, p.stride)
    read_tables(p, root)
    seed(p.generator, key, l + 1, task)
    clear(out, values * rows)
    for i in range(values):
        if p.fault[0] == 0:
            add_sum(p, l, count, count, root, skip(out, i * rows), rows, skip(root, p.tabled_stride))
