"""Paths of a problem whose f is linear in u, cut into stages at its dates. Two baselines share this.

With f = a + b·u, the Feynman-Kac formula makes u the mean of a payment plus a weight times a later u.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from semilinear import Equation
from semilinear.formula.algebra import is_affine
from semilinear.formula.tree import uses
from semilinear.process.paths import Process
from semilinear.process.timeline import timeline

_SAME_TIME = 1e-6


class Stage(NamedTuple):
    """Just after the stage before it, a path is worth payment + weight · u(t, x)."""

    t: float
    x: np.ndarray
    """These are the points (paths, d + s) just before any rule at t."""
    payment: np.ndarray
    weight: np.ndarray


def objection(equation: Equation) -> str | None:
    if equation.k > 1:
        return "it takes one equation, and no system"
    return None if is_affine(equation.trees.f, ("u",)) else "f is not linear in u"


class LinearProblem:
    def __init__(self, equation: Equation, steps: int) -> None:
        """`steps` are taken only if the paths, f or an obstacle need them."""
        self.equation, self.steps, dates = equation, steps, equation.dates
        self.fn = equation.functions(np)
        self.dates = set(dates.times.tolist()) if dates else set()
        self.has_obstacle = bool(dates and dates.obstacle)
        self.start = np.concatenate([equation.xi, dates.start if dates else []])
        times = np.union1d([*self.dates], [equation.T])
        needed = np.union1d([0], times)
        if self.has_obstacle or any(uses(equation.trees.f, name) for name in ("t", "x")):
            grid = timeline(equation, equation.trees.f).grid(steps)
            is_new = np.abs(grid[:, None] - times).min(axis=1) > _SAME_TIME * equation.T
            times = np.union1d(times, grid[is_new])
        process = Process(equation, np.random.default_rng(0))
        self.times = process.grid(times, steps)
        self.has_step_bias = len(self.times) > len(needed) or not process.is_exact

    def stages(self, points: Iterable[np.ndarray]) -> Iterator[Stage]:
        """Yield a stage at 0, at T and wherever a rule acts, from the paths' points at each of `times`."""
        payment, weight = np.zeros(1), np.ones(1)
        for (t, x), (later, moved) in itertools.pairwise(zip(self.times, points, strict=True)):
            if t == 0 or t in self.dates or self.has_obstacle:
                yield Stage(t, x, payment, weight)
                x, payment, weight = self._after(t, x), np.zeros(1), np.ones(1)
            h = later - t
            a, b = (self._coefficients(t + h / 2, x) + self._coefficients(t + h / 2, moved)) / 2
            payment, weight = payment + weight * a * h * exprel(b * h), weight * np.exp(b * h)
        yield Stage(self.equation.T, moved, payment, weight)

    def rule(self, stage: Stage, u: np.ndarray) -> np.ndarray:
        """Return u just before the stage's time, from u just after it."""
        if stage.t in self.dates:
            u = self.fn.rule(stage.t, stage.x, u)
        return np.asarray(self.fn.obstacle(stage.t, stage.x, u)) if self.has_obstacle else u

    def final(self, stage: Stage) -> np.ndarray:
        """Return u just before T, at the points of the last stage."""
        return self.rule(stage, self.fn.g(self._after(stage.t, stage.x)))

    def _after(self, t: float, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.fn.move(t, x)) if t in self.dates else x

    def _coefficients(self, t: float, x: np.ndarray) -> np.ndarray:
        a = self.fn.f(t, x, np.zeros(1))
        return np.stack([a, self.fn.f(t, x, np.ones(1)) - a])
