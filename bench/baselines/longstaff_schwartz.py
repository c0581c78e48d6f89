"""Least-squares Monte Carlo for early exercise, after Longstaff and Schwartz (2001).

Backwards from T, each date regresses the paths' later cash flows on a basis. The fit decides what a path
does, and the path keeps its own cash flow if it goes on. Fresh paths then price that policy.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from bench.baselines import _linear
from semilinear import Equation

title = "Longstaff-Schwartz"
honours = ["dates", "obstacle", "jumps", "own_clocks"]
efforts = [1_000, 4_000, 16_000, 64_000]
"""An effort counts the paths that price the policy. As many learn it, as far as memory allows."""
further_efforts = [250_000, 1_000_000, 4_000_000, 16_000_000]
_LEARNING_NUMBERS, _BATCH_NUMBERS = 2**25, 2**21
_LARGEST_COORDINATES, _STATE_NUMBERS = 3, 4
_PATHS_FOR_A_TERM = 10
_NUDGE = 1e-6


def decline(equation: Equation) -> str | None:
    dates = equation.dates
    if not dates or (not dates.obstacle and all(rule.linear for rule in dates.rules)):
        return "it has no exercise to decide"
    return _linear.objection(equation)


class _Regression:
    """This fits a polynomial: of degree 2 in the features, and as the paths allow, with powers up to 4."""

    def __init__(self, features: np.ndarray, values: np.ndarray) -> None:
        self._range = features.min(axis=0), features.max(axis=0)
        self._varying = np.ptp(features, axis=0) > 1e-9 * np.abs(features).max(axis=0)
        self._mean, self._spread = features.mean(axis=0), np.where(self._varying, features.std(axis=0), 1)
        self._terms = max(len(values) // _PATHS_FOR_A_TERM, 1)
        basis = self._basis(features)
        self._weights = np.linalg.lstsq(basis @ basis.T, basis @ values, rcond=1e-12)[0]

    def _basis(self, features: np.ndarray) -> np.ndarray:
        scaled = ((features.clip(*self._range) - self._mean) / self._spread).T[self._varying]
        squares = scaled * scaled
        products = (a * b for a, b in itertools.combinations(scaled, 2))
        terms = [np.ones(len(features)), *scaled, *squares, *products, *(squares * scaled), *(squares**2)]
        return np.array(terms[: self._terms])

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(self._basis(features).T @ self._weights)


class _Policy:
    """It learns from the first paths that it values. Paths in and out of the money are fitted apart."""

    def __init__(self, problem: _linear.LinearProblem) -> None:
        self._problem = problem
        self._fits: dict[tuple[float, bool], _Regression] = {}

    def _features(self, stage: _linear.Stage, payoff: np.ndarray) -> np.ndarray:
        d = self._problem.equation.d
        x, state = np.sort(stage.x[:, :d], axis=1), stage.x[:, d : d + _STATE_NUMBERS]
        features = [payoff, self._problem.fn.g(stage.x), x[:, ::-1][:, :_LARGEST_COORDINATES], state]
        if d > _LARGEST_COORDINATES:
            features += [x[:, :1], x.mean(axis=1, keepdims=True)]
        return np.hstack(features)

    def _continuation(self, stage: _linear.Stage, cash: np.ndarray, learning: bool) -> np.ndarray:
        payoff, fitted = self._problem.rule(stage, np.zeros_like(cash)), np.empty_like(cash)
        features = self._features(stage, payoff)
        for in_the_money in True, False:
            if (rows := (payoff[:, 0] > 0) == in_the_money).any():
                if learning:
                    self._fits[stage.t, in_the_money] = _Regression(features[rows], cash[rows])
                fit = self._fits.get((stage.t, in_the_money)) or self._fits[stage.t, not in_the_money]
                fitted[rows] = fit(features[rows])
        return fitted

    def values(self, stages: Sequence[_linear.Stage]) -> np.ndarray:
        problem, learning, last = self._problem, not self._fits, stages[-1]
        cash = last.payment + last.weight * problem.final(last)
        for stage in reversed(stages[:-1]):
            # The rule's slope at the fitted value is 1 on a path that goes on, and 0 on one that stops.
            fitted = self._continuation(stage, cash, learning)
            decided, nudge = problem.rule(stage, fitted), _NUDGE * (np.abs(cash).mean() or 1)
            slope = (problem.rule(stage, fitted + nudge) - decided) / nudge
            cash = stage.payment + stage.weight * (decided + slope * (cash - fitted))
        return cash


def _stages(problem: _linear.LinearProblem, count: int, random: np.random.Generator) -> list[_linear.Stage]:
    paths = problem.equation.paths(count, problem.times, int(random.integers(2**63)), steps=problem.steps)
    return list(problem.stages(paths.swapaxes(0, 1)))


def solve(equation: Equation, effort: int, seed: int) -> float:
    # With steps in proportion to √paths, the bias of an obstacle's dates falls as the noise does.
    problem, random = _linear.LinearProblem(equation, math.isqrt(effort) // 5), np.random.default_rng(seed)
    policy, numbers = _Policy(problem), (len(problem.start) + 2) * len(problem.times)
    policy.values(_stages(problem, min(effort, max(_LEARNING_NUMBERS // numbers, 100)), random))
    batch = max(_BATCH_NUMBERS // numbers, 1000)
    counts = [min(batch, effort - done) for done in range(0, effort, batch)]
    return float(sum(policy.values(_stages(problem, count, random)).sum() for count in counts) / effort)
