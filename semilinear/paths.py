"""The forward process in NumPy, for users, baselines and pilots. The solvers have samplers of their own."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import exprel

from semilinear.analysis.dynamics import classify, mixed, variances
from semilinear.analysis.timeline import timeline
from semilinear.errors import brief, whole
from semilinear.formula.tree import evaluate
from semilinear.parts.jumps import Jumps

if TYPE_CHECKING:
    from semilinear.equation import Equation

_STEPS = 256
_MOST_JUMPS = 1e5
"""On one path, where they must be drawn one by one."""


def sample_paths(equation: Equation, count: int, times: Any, seed: int, steps: int | None) -> np.ndarray:
    """See `Equation.paths`."""
    times = _checked_times(times, equation.T)
    process = Process(equation, np.random.default_rng(whole("seed", seed, 0)))
    grid = process.grid(times, _STEPS if steps is None else whole("steps", steps, 1))
    x = np.tile(equation.xi.astype(float), (whole("count", count, 1), 1))
    paths = np.empty((count, len(times), equation.d))
    paths[:, times == 0] = x[:, None]
    with np.errstate(all="ignore"):
        for start, end in itertools.pairwise(grid):
            x = process.step(start, end, x)
            paths[:, times == end] = x[:, None]
    return paths


def _checked_times(times: Any, T: float) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not np.all((array >= 0) & (array <= T * (1 + 1e-12))):
        raise ValueError(f"times must be a list of numbers from 0 to T = {T:g}, got {brief(repr(times))}")
    return array.clip(max=T)


class Process:
    """Moves a batch of points (count, d) from one time to the next."""

    def __init__(self, equation: Equation, random: np.random.Generator) -> None:
        self.equation, self.random = equation, random
        self.dynamics, self.functions = classify(equation), equation.functions(np)
        self._absorbed: Any = False

    @property
    def is_exact(self) -> bool:
        """Whether a step of any length has the right law."""
        dynamics, jumps = self.dynamics, self.equation.jumps
        if self.equation.box or (dynamics.kind == "general" and not dynamics.terms):
            return False
        if not jumps:
            return True
        is_brownian = dynamics.kind == "linear" and not np.any(dynamics.b)
        return dynamics.is_geometric if jumps.multiplicative else is_brownian

    def grid(self, times: np.ndarray, steps: int) -> np.ndarray:
        """The times from 0 on, and between them as many more as the process needs."""
        trees, needed = self.equation.trees, np.zeros(1)
        if not self.is_exact:
            needed = timeline(self.equation, (trees.mu, trees.noise)).grid(steps)
            nearest = np.abs(needed[:, None] - times).min(axis=1)
            needed = needed[(nearest > 1e-12 * self.equation.T) | (needed == 0)]
        return np.union1d(needed[needed < times.max()], [0, *times])

    def step(self, start: float, end: float, x: np.ndarray) -> np.ndarray:
        moved = self.diffuse(start, end, x)
        if self.equation.box:
            moved = self._at_walls(start, end, x, moved)
        if jumps := self.equation.jumps:
            change = self._jump_sums(jumps, end - start, x.shape) + jumps.drift * (end - start)
            jumped = moved * np.exp(change) if jumps.multiplicative else moved + change
            moved = self._at_walls(end, end, moved, jumped) if self.equation.box else jumped
        return moved

    def diffuse(self, start: float, end: float, x: np.ndarray) -> np.ndarray:
        """The move without walls or jumps: exact where the dynamics allow, and otherwise one Euler step."""
        dynamics, h, w = self.dynamics, end - start, self.random.standard_normal(x.shape)
        if dynamics.kind == "general" and not dynamics.terms:
            noise = self.functions.sigma(start + h / 2, x, math.sqrt(h) * w)
            return np.asarray(x + self.functions.mu(start + h / 2, x) * h + noise)
        if dynamics.terms:
            growth, shift, variance = dynamics.terms.between(np.array([start, end]))
            spread = dynamics.terms.sign * np.sqrt(variance)
        elif dynamics.kind == "geometric":
            growth, shift, spread = (
                np.zeros(1),
                (dynamics.b - dynamics.s**2 / 2) * h,
                dynamics.s * math.sqrt(h),
            )
        else:
            growth = dynamics.b * h
            shift, spread = dynamics.a * h * exprel(growth), dynamics.s * np.sqrt(h * exprel(2 * growth))
        change = shift + spread * mixed(w, dynamics.mixing)
        return np.asarray(x * np.exp(change) if dynamics.is_geometric else x * np.exp(growth) + change)

    def _at_walls(self, start: float, end: float, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Reflect or stop each path by the extreme of its Brownian bridge. A stopped path stays there."""
        box = self.equation.box
        assert box
        (variance,) = evaluate([variances(self.equation)], {"t": np.array([(start + end) / 2]), "x": old})
        span = np.sqrt(
            (new - old) ** 2 + 2 * variance * (end - start) * self.random.exponential(size=old.shape)
        )
        below = np.maximum(box.low - (old + new - span) / 2, 0)
        above = np.maximum((old + new + span) / 2 - box.high, 0)
        if box.wall is None:
            return np.clip(new + below - above, box.low, box.high)
        stopped = np.where(
            self._absorbed, old, np.where(below > 0, box.low, np.where(above > 0, box.high, new))
        )
        self._absorbed = self._absorbed | (below + above > 0).any(axis=1, keepdims=True)
        return stopped

    def _jump_sums(self, jumps: Jumps, h: float, shape: tuple[int, ...]) -> np.ndarray:
        counts = self.random.poisson(jumps.rate * h, (shape[0], 1))
        if jumps.law == "normal":
            mean, sd = jumps.parameters
            noise = mixed(self.random.standard_normal(shape), jumps.correlation)
            return np.asarray(counts * mean + np.sqrt(counts) * sd * noise)
        if jumps.rate * self.equation.T > _MOST_JUMPS:
            raise ValueError(
                f"paths cannot draw over {_MOST_JUMPS:,.0f} jumps on each, unless they are normal"
            )
        sums = np.zeros(shape)
        for done in range(counts.max()):
            rows = np.flatnonzero(counts > done)
            levels = self.random.random((len(rows), shape[1]))
            is_shared = self.random.random((len(rows), 1)) < jumps.correlation
            sums[rows] += _quantiles(jumps, np.where(is_shared, levels[:, :1], levels))
        return sums


def _quantiles(jumps: Jumps, levels: np.ndarray) -> np.ndarray:
    if jumps.law == "uniform":
        a, b = jumps.parameters
        return np.asarray(a + (b - a) * levels)
    p_up, up, down = jumps.parameters
    return np.where(levels < 1 - p_up, np.log(levels / (1 - p_up)) / down, -np.log((1 - levels) / p_up) / up)
