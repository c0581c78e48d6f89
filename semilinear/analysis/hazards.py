"""Faults that no sample would show, but that the equation gives away in advance."""

import functools
import math

import numpy as np

from semilinear.analysis.restatement import standard_form, without_dates
from semilinear.equation import Equation
from semilinear.formula.algebra import is_affine
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import evaluate, uses
from semilinear.process.dynamics import variances
from semilinear.process.paths import Process
from semilinear.results.diagnostics import Diagnostic

_PILOT_NUMBERS = 4096
_DISTANCES = 4 * 1.12 ** np.arange(20)
"""From the ends of the paths, in standard deviations."""
_REACHED_BY_NOISE = 2.5
"""The standard deviations that paths cover unaided often enough to matter."""
_SURPRISE = 3.0
_NEGLIGIBLE = 1e-4
_MOST_D_FOR_FRONTS = 10_000
_STEERING = (
    "the gradient in f steers towards",
    "If f is a multiple of |z|², solve the linear equation for exp(±u) with a drift towards them",
)
_FRONT = (
    "f may drive a front from",
    "semilinear.exact follows a front, if the problem reduces to one variable",
)
_LEVELS, _BISECTIONS = 257, 30


@functools.lru_cache(maxsize=32)
def hazards(equation: Equation, truncates: bool = False) -> tuple[Diagnostic, ...]:
    """Reasons to distrust any estimate from sampled paths. `truncates` says that the solver clips u at r."""
    equation = without_dates(standard_form(equation))
    with np.errstate(all="ignore"):
        found = [_far_reward(equation), _infinite_variance(equation), truncates and _truncation(equation)]
    return tuple(diagnostic for diagnostic in found if diagnostic)


def _ends(equation: Equation) -> np.ndarray:
    """Rough ends of a few paths, without their jumps."""
    process = Process(equation, np.random.default_rng(0))
    x = np.tile(equation.xi, (int(np.clip(_PILOT_NUMBERS // equation.d, 4, 128)), 1))
    times = np.linspace(0, equation.T, 2 if process.is_exact else 17)
    for start, end in zip(times, times[1:], strict=False):
        x = _inside(equation, process.diffuse(start, end, x))
    return np.asarray(x[np.isfinite(x).all(axis=1)])


def _inside(equation: Equation, x: np.ndarray) -> np.ndarray:
    return x.clip(equation.box.low, equation.box.high) if equation.box else x


def _f(equation: Equation, x: np.ndarray, u: np.ndarray, slopes: np.ndarray | float = 0) -> np.ndarray:
    slopes = np.broadcast_to(slopes, (*u.shape, equation.d))
    return np.asarray(equation.functions(np).f(equation.T / 2, x, u, slopes, y=x, uy=u))


def _far_reward(equation: Equation) -> Diagnostic | None:
    """Look for a change in g, beyond the paths, that f would carry to them.

    Lines run up and down the gradient of g, and the change at the end of one must be far above the
    variation that the paths see. A gradient in f may steer the paths there, or a reaction drive a front.
    """
    steers = uses(equation.trees.f, "grad")
    reacts = equation.d <= _MOST_D_FOR_FRONTS and not steers and not is_affine(equation.trees.f, ["u"])
    if not (steers or reacts) or len(ends := _ends(equation)) < 2:
        return None
    fn, random = equation.functions(np), np.random.default_rng(1)
    seen, x = fn.g(ends).std(axis=0), ends[: max(2, len(ends) // 8)]
    (variance,) = evaluate([variances(equation)], {"t": np.array([equation.T / 2]), "x": x})
    spread, u = np.sqrt(variance * equation.T), fn.g(x)
    lengths = np.concatenate([_DISTANCES, -_DISTANCES])[:, None]
    for c, g in enumerate(equation.trees.g):
        uphill = np.nan_to_num(evaluate([gradient(g, equation.d)], {"x": x})[0] * spread + 0 * x)
        uphill = np.where(uphill.any(axis=1, keepdims=True), uphill, random.standard_normal(x.shape))
        uphill /= np.abs(uphill).max(axis=1, keepdims=True)
        uphill = np.roll(uphill, 1, axis=0)  # a path's own gradient would undo its noise, as no drift can
        line = lengths[..., None] * spread * uphill / np.linalg.norm(uphill, axis=1, keepdims=True)
        change = fn.g(_inside(equation, x + line))[..., c] - u[:, c]
        is_unseen = np.abs(change) > _SURPRISE * np.abs(lengths) * seen[c] + _NEGLIGIBLE * np.abs(u[:, c])
        if not (found := is_unseen & np.isfinite(change)).any():
            continue
        if steers:
            found &= _steered_share(equation, x, u, c, change, line) >= 1 - _REACHED_BY_NOISE / np.abs(
                lengths
            )
        else:
            found &= _front_distance(equation, x, u, c, change) >= np.abs(lengths)
        if found.any():
            cause, remedy = _STEERING if steers else _FRONT
            return Diagnostic(
                "beyond_the_paths",
                f"{cause} values of g that lie some {np.abs(lengths[found.any(axis=1)]).min():.0f} standard "
                "deviations beyond the paths, so the value may be wrong by far more than its stated error. "
                + remedy,
            )
    return None


def _steered_share(
    equation: Equation, x: np.ndarray, u: np.ndarray, c: int, change: np.ndarray, line: np.ndarray
) -> np.ndarray:
    """Return the share of each line that a gradient in f covers in time, as in the Hopf-Lax formula.

    The change makes a slope along the line, and f turns that slope into a speed. A speed that depends
    on u is also taken halfway up the change, which gives that of a shock.
    """
    slopes = np.zeros((*change.shape, equation.k, equation.d))
    slopes[..., c, :] = 4 * change[..., None] * line / np.sum(line**2, axis=-1, keepdims=True)
    levels = [u + share * change[..., None] * (np.arange(equation.k) == c) for share in (0, 0.5)]
    gains = [_f(equation, x, level, slopes) - _f(equation, x, level) for level in levels]
    return np.asarray(np.fmax(*(equation.T * gain[..., c] / (4 * change) for gain in gains)))


def _front_distance(
    equation: Equation, x: np.ndarray, u: np.ndarray, c: int, change: np.ndarray
) -> np.ndarray:
    """Return the standard deviations that a front from u + change into u may travel in time.

    Fisher's front, with f = r u (1 - u), travels √(2 r T). Here r is six times the mean rate across the
    change. Growth that is linear in u drives no front, so f must also lie above its chord.
    """
    step = change[..., None] * (np.arange(equation.k) == c)
    shares = np.linspace(0, 1, 9)
    rates = np.array([_f(equation, x, u + share * step)[..., c] for share in shares]) / change
    mean = np.mean(rates[1:] + rates[:-1], axis=0) / 2
    rate = 6 * (mean - np.maximum(rates[0], (rates[0] + rates[-1]) / 2))
    return np.asarray(np.sqrt(2 * equation.T * rate.clip(0)))


def _infinite_variance(equation: Equation) -> Diagnostic | None:
    """Jumps with exponential tails give g or f no variance if its square grows as fast as the tail falls."""
    jumps, d = equation.jumps, equation.d
    if not jumps or jumps.law != "double_exponential":
        return None
    fn, chosen = (
        equation.functions(np),
        np.unique(np.linspace(0, d - 1, max(2, _PILOT_NUMBERS // d)).astype(int)),
    )
    movers = np.vstack([np.arange(d) == chosen[:, None], np.full(d, jumps.correlation > 0)])
    p_up, up, down = jumps.parameters
    for name, scale in ("rate_up", (p_up > 0) / up), ("rate_down", -1.0 * (p_up < 1) / down):
        sizes = np.array([20, 40])[:, None, None] * scale * movers
        x = _inside(equation, equation.xi * np.exp(sizes) if jumps.multiplicative else equation.xi + sizes)
        g = fn.g(x)
        near, far = np.abs(np.concatenate([g, _f(equation, x, np.zeros_like(g))], axis=-1))
        if np.any((near > 0) & (far >= 0.99 * math.exp(10) * near)):
            return Diagnostic(
                "infinite_variance",
                f"the jumps give the payoff an infinite variance, since {name} is at most twice the rate at "
                "which the payoff grows with a jump's size, so the stated error does not hold. Bound the "
                "payoff, as by put-call parity",
            )
    return None


def jump_in_u(equation: Equation) -> float | None:
    """Return a value of u at which f jumps, among those that u may take along the paths.

    The largest changes of f between even levels of u are bisected. Only a jump keeps its size.
    """
    equation = without_dates(standard_form(equation))
    if is_continuous(equation.trees.f, "u"):
        return None
    with np.errstate(all="ignore"):
        if not len(ends := _ends(equation)):
            return None
        g = equation.functions(np).g(ends)
        reach = equation.T * np.abs(np.nan_to_num(_f(equation, ends, g))).max(axis=0)
        for c in range(equation.k):
            levels = np.linspace(g[:, c].min() - reach[c], g[:, c].max() + reach[c], _LEVELS)
            if (level := _jump_along(equation, ends[:4], g[:4], c, levels)) is not None:
                return level
    return None


def _jump_along(equation: Equation, x: np.ndarray, u: np.ndarray, c: int, levels: np.ndarray) -> float | None:
    """Bisect every interval between these levels of component c, towards the half where f changes more."""

    def f(level: np.ndarray) -> np.ndarray:
        return _f(equation, x, np.where(np.arange(equation.k) == c, level, u))

    def change(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(f(high) - f(low)).sum(axis=-1, keepdims=True))

    low, high = levels[:-1, None, None], levels[1:, None, None]
    size, first = np.abs(np.nan_to_num(f(low))).max(), change(low, high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = change(low, middle) > change(middle, high)
        low, high = np.where(is_below, low, middle), np.where(is_below, middle, high)
    last = change(low, high)
    found = (last > first / 4) & (last < 4 * first) & (last > _NEGLIGIBLE * size)  # a pole keeps growing
    return float(low[found][0]) if found.any() else None


def _truncation(equation: Equation) -> Diagnostic | None:
    """u equals g at T, so clipping it at r changes f wherever the paths end with |g| above r."""
    if math.isinf(equation.r) or not len(x := _ends(equation)):
        return None
    g = equation.functions(np).g(x)
    lost = np.abs(_f(equation, x, g) - _f(equation, x, g.clip(-equation.r, equation.r))).mean(axis=0)
    if not np.any(equation.T * lost > _NEGLIGIBLE * np.abs(g).mean(axis=0)):
        return None
    return Diagnostic(
        "truncation",
        f"|u| reaches {np.abs(g).max():.3g} along the paths, but f sees it clipped at r = {equation.r:g}, so "
        "this is the value of another equation. Raise r, or leave it out",
    )
