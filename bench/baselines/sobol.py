"""Quasi-Monte Carlo with SciPy's scrambled Sobol points, for problems that are linear in u.

The first coordinates of a point are the most even, so they drive the path's principal components in time,
along the direction (1, ..., 1) first. Independent scrambles give the interval, which covers noise alone,
and is therefore stated only where no time steps are needed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy import special, stats

from bench.baselines import _linear
from semilinear import Equation
from semilinear.process.paths import Process

title = "SciPy's Sobol points"
honours = ["dates"]
efforts = [2**9, 2**11, 2**13, 2**15, 2**17]
"""An effort counts the paths of all scrambles together."""
further_efforts = [2**19, 2**21, 2**23, 2**25]
SCRAMBLES = 8
MOST_COORDINATES = 1024
"""Further coordinates are pseudo-random, since scrambling them would cost more than it gains."""
_BATCH_NUMBERS = 2**19


def decline(equation: Equation) -> str | None:
    if equation.dates and not all(rule.linear for rule in equation.dates.rules):
        return "a rule at one of its dates is not linear in u"
    return _linear.objection(equation)


def _principal_components(times: np.ndarray) -> np.ndarray:
    """Return the orthogonal matrix that turns a Brownian path's components into its scaled increments."""
    variances, shapes = np.linalg.eigh(np.minimum.outer(times[1:], times[1:]))
    path = (shapes * np.sqrt(variances.clip(0)))[:, ::-1]
    return np.asarray(np.diff(path, axis=0, prepend=0) / np.sqrt(np.diff(times))[:, None])


class _Normals:
    """This hands out one scramble's normals step by step, in place of a random generator."""

    def __init__(self, components: np.ndarray, d: int, random: np.random.Generator) -> None:
        self._components, self._d, self._random = components, d, random
        coordinates = min(d * len(components), MOST_COORDINATES)
        self._engine = stats.qmc.Sobol(coordinates, seed=int(random.integers(2**63)))
        # A reflection in this vector takes the first axis to the diagonal.
        mirror = np.eye(1, d)[0] + 1 / math.sqrt(d)
        self._mirror = mirror * math.sqrt(2) / np.linalg.norm(mirror)

    def draw(self, count: int) -> None:
        steps, centre = len(self._components), 0.5**self._engine.bits / 2
        even = special.ndtri(self._engine.random(count) + centre)
        rest = self._random.standard_normal((count, self._d * steps - even.shape[1]))
        normals = (np.hstack([even, rest]).reshape(-1, steps) @ self._components.T).reshape(count, -1, steps)
        self._steps = iter(np.moveaxis(normals, 2, 0))

    def standard_normal(self, shape: tuple[int, ...]) -> np.ndarray:
        w = np.ascontiguousarray(next(self._steps))
        return np.asarray(w - np.outer(w @ self._mirror, self._mirror))


def _points(process: Process, problem: _linear.LinearProblem, count: int) -> Iterator[np.ndarray]:
    """This is `Equation.paths`, on the normals that the process was given."""
    yield (x := np.tile(problem.start, (count, 1)))
    for start, end in itertools.pairwise(problem.times):
        yield (x := process.step(start, end, x))


def _mean(problem: _linear.LinearProblem, normals: _Normals, paths: int) -> float:
    numbers = problem.equation.d * (len(problem.times) - 1)
    batch, total = min(paths, 2 ** int(math.log2(max(_BATCH_NUMBERS // numbers, 64)))), 0.0
    process = Process(problem.equation, cast(np.random.Generator, normals))
    for _ in range(paths // batch):
        normals.draw(batch)
        *stages, last = problem.stages(_points(process, problem, batch))
        u = last.payment + last.weight * problem.final(last)
        for stage in reversed(stages):
            u = stage.payment + stage.weight * problem.rule(stage, u)
        total += u.sum()
    return total / paths


def solve(equation: Equation, effort: int, seed: int) -> dict[str, Any]:
    problem, random = _linear.LinearProblem(equation, math.isqrt(effort) // 2), np.random.default_rng(seed)
    components = _principal_components(problem.times)
    means = [
        _mean(problem, _Normals(components, equation.d, random), effort // SCRAMBLES)
        for _ in range(SCRAMBLES)
    ]
    value, width = np.mean(means), stats.t.ppf(0.975, SCRAMBLES - 1) * stats.sem(means)
    return {"value": value, "interval": None if problem.has_step_bias else [value - width, value + width]}
