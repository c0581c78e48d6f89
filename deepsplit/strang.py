"""Deep splitting of second order: half a step of f, a step of the diffusion, half a step of f."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from deepsplit.features import controls
from deepsplit.flow import Flow, make_flow
from deepsplit.presets import Preset
from deepsplit.problem import Problem
from deepsplit.regression import Effort, Fit

Function = Callable[[Tensor], Tensor]

_MAX_TRAINING = 40_000
_LEAST_ITERATIONS = 20
_POOL_NUMBERS = 50_000_000


@dataclass
class Scheme:
    """What a run has learned. It holds no random numbers, so any task can use it.

    At each time n of the grid stands a fit, or g at the last. After it comes a flow from the middle of
    the next step to the middle of the one before: the two half steps of f that meet there, as one.
    """

    grid: np.ndarray
    fits: dict[int, Fit] = field(default_factory=dict)
    flows: dict[int, Flow] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    def middle(self, n: int) -> float:
        """Of the step from time n; an end of the grid where there is no such step."""
        return float(self.grid[np.clip([n, n + 1], 0, self.steps)].mean())

    def before_flow(self, problem: Problem, n: int, x: Tensor) -> Tensor:
        return self.fits[n](problem, x) if n < self.steps else problem.g(x)

    def after_flow(self, problem: Problem, n: int, x: Tensor) -> Tensor:
        return self.flows[n](problem, x, self.before_flow(problem, n, x))

    def value(self, problem: Problem) -> np.ndarray:
        return self.after_flow(problem, 0, problem.xi[None])[0].cpu().numpy()


class _Starts:
    """Samples of X at the times of a grid. Stepped paths are drawn once, and their points used in turn."""

    def __init__(self, problem: Problem, grid: np.ndarray, substeps: int, wanted: int) -> None:
        self.problem, self.grid, self.used = problem, grid, 0
        self.pool: list[Tensor] = []
        if problem.analysis.stepped:
            count = min(wanted, max(256, _POOL_NUMBERS // (len(grid) * problem.equation.d)))
            self.pool = [problem.xi.expand(count, -1)]
            for start, end in itertools.pairwise(grid):
                chunks = self.pool[-1].split(problem.chunk)
                self.pool.append(torch.cat([problem.advance(start, end, x, substeps) for x in chunks]))

    def draw(self, n: int, count: int) -> Tensor:
        if not self.pool:
            return self.problem.sample(min(n, 1), self.grid[n], count)
        rows = torch.arange(self.used, self.used + count, device=self.problem.xi.device)
        self.used += count
        return self.pool[n][rows % len(self.pool[n])]


def _efforts(problem: Problem, grid: np.ndarray, preset: Preset) -> list[Effort]:
    """For each step, the last first. Steps beyond the preset's own share its budget."""
    steps, d = len(grid) - 1, problem.equation.d
    share = min(1, preset.steps / steps)
    training = min(preset.samples(preset.training, d), _MAX_TRAINING)
    correction = preset.samples(round(share * preset.correction), d)
    # Adam gets nowhere in a few iterations, so short steps save theirs up and solve the last layer alone.
    every = math.ceil(min(_LEAST_ITERATIONS, preset.iterations) / (share * preset.iterations) - 1e-9)
    iterations = round(every * share * preset.iterations)
    trained = Effort(
        preset.width, iterations, max(preset.least_samples, round(every * share * training)), correction
    )
    solved = Effort(preset.width, 0, 256, correction)
    first = Effort(preset.width, 2 * preset.iterations, training, correction)
    return [first] + [solved if i % every else trained for i in range(1, steps)]


def _learning(problem: Problem, grid: np.ndarray, preset: Preset) -> Iterator[tuple[int, Scheme, Tensor]]:
    """After each time n is learned: n, the scheme so far, and a sample of X at that time."""
    scheme, efforts = Scheme(grid), _efforts(problem, grid, preset)
    starts = _Starts(problem, grid, preset.substeps, max(efforts[0].training, efforts[0].correction))
    probe = max(4, min(preset.least_samples // 2, 1_000_000 // problem.equation.d))

    def sampler(n: int, count: int) -> tuple[Tensor, Tensor, Tensor]:
        x = starts.draw(n, count)
        (pair,), z = problem.paths.advance(grid[n], grid[n + 1], [x], preset.substeps, paired=True)
        # In the mean of an antithetic pair, all that is odd in the noise cancels.
        target = scheme.after_flow(problem, n + 1, pair).mean(0)
        return x, target, controls(problem, grid[n], grid[n + 1], x, z)

    for n in reversed(range(len(grid))):
        if n < scheme.steps:
            effort, warm = efforts[scheme.steps - 1 - n], scheme.fits.get(n + 1)
            scheme.fits[n] = Fit(problem, grid[n], functools.partial(sampler, n), effort, warm)
        x = starts.draw(n, probe)
        u = scheme.before_flow(problem, n, x)
        scheme.flows[n] = make_flow(problem, scheme.middle(n), scheme.middle(n - 1), x, u, preset.accuracy)
        yield n, scheme, x


def learn(
    problem: Problem, grid: np.ndarray, preset: Preset, on_step: Callable[[float], None] | None = None
) -> Scheme:
    for n, scheme, _ in _learning(problem, grid, preset):
        if on_step and n < scheme.steps:
            on_step(1 - n / scheme.steps)
    return scheme


def learn_coarser(problem: Problem, grid: np.ndarray, preset: Preset, level: int) -> Scheme:
    """With the grid's steps halved that many times, for an audit to compare with."""
    if problem.analysis.linear:  # the audit then removes all of the networks' error
        preset = dataclasses.replace(preset, iterations=1, training=0, correction=0, least_samples=256)
    return learn(problem, grid[:: 2**level], preset)


def backwards(problem: Problem, preset: Preset) -> Iterator[tuple[float, Function]]:
    """Each time of the grid with the learned u(t, ·), from the last to 0, where it holds at ξ alone."""

    def solution(fit: Fit, flow: Flow, x: Tensor) -> Tensor:
        return flow(problem, x, fit(problem, x))

    for n, scheme, x in _learning(problem, problem.analysis.grid(preset.steps), preset):
        if n < scheme.steps:
            t, fit = float(scheme.grid[n]), scheme.fits[n]
            half = make_flow(problem, scheme.middle(n), t, x, fit(problem, x), preset.accuracy)
            yield t, functools.partial(solution, fit, half)
