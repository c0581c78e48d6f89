"""The forward process in NumPy, for users, baselines and pilots. The solvers have samplers of their own."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import exprel

from semilinear.errors import brief, whole
from semilinear.formula.tree import evaluate
from semilinear.parts.jumps import Jumps
from semilinear.process.dynamics import classify, mixed, variances
from semilinear.process.timeline import timeline

if TYPE_CHECKING:
    from semilinear.equation import Equation

_STEPS = 256
_MOST_JUMPS = 1e5
"""On one path, where they must be drawn one by one."""


def sample_paths(equation: Equation, count: int, times: Any, seed: int, steps: int | None) -> np.ndarray:
    """See `Equation.paths`."""
    times = _at_dates(_checked_times(times, equation.T), equation)
    process = Process(equation, np.random.default_rng(whole("seed", seed, 0)))
    grid = process.grid(times, _STEPS if steps is None else whole("steps", steps, 1))
    start = np.append(equation.xi, equation.dates.start if equation.dates else [])
    x, paths = np.tile(start, (whole("count", count, 1), 1)), np.empty((count, len(times), len(start)))
    paths[:, times == 0] = x[:, None]
    with np.errstate(all="ignore"):
        for now, then in itertools.pairwise(grid):
            x = process.step(now, then, x)
            paths[:, times == then] = x[:, None]
    return paths


def _checked_times(times: Any, T: float) -> np.ndarray:
    try:
        array = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not np.all((array >= 0) & (array <= T * (1 + 1e-12))):
        raise ValueError(f"times must be a list of numbers from 0 to T = {T:g}, got {brief(repr(times))}")
    return array.clip(max=T)


def _at_dates(times: np.ndarray, equation: Equation) -> np.ndarray:
    """A time that differs from a date only by rounding is that date."""
    if not equation.dates or not len(dates := equation.dates.times):
        return times
    nearest = dates[np.searchsorted((dates[:-1] + dates[1:]) / 2, times)]
    return np.where(np.abs(nearest - times) <= 1e-7 * equation.T, nearest, times)


class Process:
    """Moves a batch of points (count, d + s), with the state last, from one time to the next."""

    def __init__(self, equation: Equation, random: np.random.Generator) -> None:
        self.equation, self.random = equation, random
        self.dynamics, self.functions = classify(equation), equation.functions(np)
        self.dates = equation.dates.times if equation.dates else np.empty(0)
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
        needed = np.append(needed, self.dates)
        return np.union1d(needed[needed < times.max()], [0, *times])

    def step(self, start: float, end: float, points: np.ndarray) -> np.ndarray:
        """From just before any date at `start` to just before any at `end`. No date may lie in between."""
        d = self.equation.d
        if start in self.dates:
            moved = np.where(self._absorbed, points, self.functions.move(start, points))
            points = self._within_walls(start, start, np.hstack([points[:, :d], moved[:, d:]]), moved[:, :d])
        points = self._within_walls(start, end, points, self.diffuse(start, end, points))
        if jumps := self.equation.jumps:
            x = points[:, :d]
            change = self._jump_sums(jumps, end - start, x.shape) + jumps.drift * (end - start)
            points = self._within_walls(
                end, end, points, x * np.exp(change) if jumps.multiplicative else x + change
            )
        return points

    def diffuse(self, start: float, end: float, points: np.ndarray) -> np.ndarray:
        """x after a move without walls or jumps: exact where the dynamics allow, or else one Euler step."""
        dynamics, h, x = self.dynamics, end - start, points[..., : self.equation.d]
        w = self.random.standard_normal(x.shape)
        if dynamics.kind == "general" and not dynamics.terms:
            noise = self.functions.sigma(start + h / 2, points, math.sqrt(h) * w)
            return np.asarray(x + self.functions.mu(start + h / 2, points) * h + noise)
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

    def _within_walls(self, start: float, end: float, points: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Move the points to x, reflecting or stopping each by the extremes of its Brownian bridge."""
        old, state = np.hsplit(points, [self.equation.d])
        if box := self.equation.box:
            leaves = {"t": np.array([(start + end) / 2]), "x": old, "state": state}
            (variance,) = evaluate([variances(self.equation)], leaves)
            wander = 2 * variance * (end - start) * self.random.exponential(size=old.shape)
            was_absorbed = self._absorbed
            for side, inward, before, wall in zip(
                box.sides, (1, -1), box.positions(start), box.positions(end), strict=True
            ):
                first, last = inward * (old - before), inward * (x - wall)
                beyond = np.nan_to_num((np.sqrt((last - first) ** 2 + wander) - first - last) / 2).clip(0)
                x = x + inward * beyond if side.value is None else np.where(beyond > 0, wall, x)
                self._absorbed = self._absorbed | (
                    (side.value is not None) & beyond.any(axis=1, keepdims=True)
                )
            x = np.where(was_absorbed, old, x.clip(*box.positions(end)))
        return np.hstack([x, state]) if state.size else x

    def _jump_sums(self, jumps: Jumps, h: float, shape: tuple[int, ...]) -> np.ndarray:
        counts = self.random.poisson(jumps.rates * h, (shape[0], 1) if jumps.shares is None else shape)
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
            rows = np.flatnonzero((counts > done).any(axis=1))
            levels = self.random.random((len(rows), shape[1]))
            is_shared = self.random.random((len(rows), 1)) < jumps.correlation
            sums[rows] += (counts[rows] > done) * _quantiles(
                jumps, np.where(is_shared, levels[:, :1], levels)
            )
        return sums


def _quantiles(jumps: Jumps, levels: np.ndarray) -> np.ndarray:
    if jumps.law == "uniform":
        a, b = jumps.parameters
        return np.asarray(a + (b - a) * levels)
    p_up, up, down = jumps.parameters
    return np.where(levels < 1 - p_up, np.log(levels / (1 - p_up)) / down, -np.log((1 - levels) / p_up) / up)
