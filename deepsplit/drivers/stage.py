"""One setting, its learned schemes, and what paths have shown about them. Both drivers work on stages."""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from deepsplit.error import measure
from deepsplit.error.budget import ErrorBudget
from deepsplit.error.step_halving import LEVELS
from deepsplit.moments import Moments
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import Preset
from deepsplit.problem import Problem, seeded
from deepsplit.properties import properties_of
from deepsplit.splitting.backward import learn
from deepsplit.splitting.deltas import sample_gradient
from deepsplit.splitting.pilots import precision, stable_substeps
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation

Runner = Callable[[Sequence[Callable[[WorkCounter], Any]], float], Iterable[Any]]
"""Tasks and their modelled seconds -> their results, in order."""

_TASK_SECONDS, _GRADIENT_SECONDS = 0.25, 2.0
_LEAST_PATHS, _MOST_TASKS = 4096, 4096


@dataclass(frozen=True)
class Setting:
    """All that a task needs besides its schemes. Each task draws from a stream of its own."""

    equation: Equation
    seed: object
    device: str | torch.device
    dtype: torch.dtype
    grid: np.ndarray
    preset: Preset
    region: np.ndarray | None = None

    @classmethod
    def piloted(
        cls,
        equation: Equation,
        seed: object,
        device: str | torch.device,
        preset: Preset,
        counter: WorkCounter,
    ) -> Setting:
        """Choose the grid, stable substeps and the precision."""
        properties = properties_of(equation)
        grid = properties.grid(preset.steps)
        substeps = stable_substeps(
            equation, grid, properties.resolving_substeps(grid, preset.substeps), counter
        )
        dtype = precision(equation, grid, substeps, counter)
        return cls(equation, seed, device, dtype, grid, dataclasses.replace(preset, substeps=substeps))

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    @property
    def path_steps(self) -> int | None:
        return properties_of(self.equation).path_steps(self.grid, self.preset.substeps)

    def problem(self, counter: WorkCounter, *labels: object) -> Problem:
        own = len(self.grid), self.preset.substeps, self.preset.effort, self.preset.accuracy, self.dtype
        return Problem(
            self.equation, seeded(self.device, self.seed, *own, *labels), self.dtype, counter, self.region
        )


def _learn(
    setting: Setting, level: int, finest: Scheme | None, guide: Scheme | None, counter: WorkCounter
) -> tuple[Scheme, float]:
    problem, before = setting.problem(counter, "learn", level), counter.work
    preset = setting.preset.for_comparison(setting.equation) if finest else setting.preset
    scheme = learn(
        problem, setting.grid[:: 2**level], preset, None if finest else counter.report, finest, guide
    )
    return scheme, counter.work - before


def _sample(
    setting: Setting, kind: measure.Pass, schemes: list[Scheme], first: int, count: int, counter: WorkCounter
) -> tuple[measure.Measurements, float]:
    problem, before = setting.problem(counter, kind.__name__, first), counter.work
    return measure.sample(kind, problem, schemes, setting.preset.substeps, count), counter.work - before


def _gradient(setting: Setting, scheme: Scheme, part: int, work: float, counter: WorkCounter) -> Moments:
    return sample_gradient(setting.problem(counter, "gradient", part), scheme, setting.preset.substeps, work)


@dataclass(eq=False)
class Stage:
    setting: Setting
    schemes: dict[int, Scheme] = field(default_factory=dict)
    """By level: 0 on the grid, 1 on half of its steps, 2 on a quarter."""
    training: float = 0.0
    """The schemes took this many modelled seconds."""
    inherited: float = 0.0
    """Those that were kept from a stage with fewer steps took about this many."""
    measured: measure.Measurements = field(default_factory=dict)
    paths: dict[measure.Pass, int] = field(default_factory=dict)
    work: dict[measure.Pass, float] = field(default_factory=dict)
    """What each pass has drawn, and its modelled seconds."""
    earlier: tuple[Stage, ...] = ()
    """A search has left these stages for other training."""
    guide: Scheme | None = None
    """A scheme of the stage before, which shows where the paths will go."""

    @property
    def spent(self) -> float:
        return self.training + sum(self.work.values())

    def levels(self, kind: measure.Pass) -> int:
        """Count the schemes that a pass needs."""
        return (
            LEVELS
            if kind is measure.changes and properties_of(self.setting.equation).traits.splitting_bias
            else 1
        )

    def errors(self, negligible: np.ndarray) -> ErrorBudget:
        return ErrorBudget(
            properties_of(self.setting.equation), self.setting.dtype, self.measured, negligible
        )

    def gradient(self, work: float, run: Runner) -> Moments:
        """Sample the gradient (k, d) for that many modelled seconds."""
        parts, scheme = 2 * math.ceil(work / _GRADIENT_SECONDS / 2), self.schemes[0]
        tasks = [
            functools.partial(_gradient, self.setting, scheme, part, work / parts) for part in range(parts)
        ]
        return functools.reduce(operator.add, run(tasks, work))

    def learn(self, levels: int, run: Runner) -> None:
        if levels > 1:
            self.learn(1, run)
        missing = [level for level in range(levels) if level not in self.schemes]
        tasks = [
            functools.partial(_learn, self.setting, level, self.schemes.get(0), self.guide)
            for level in missing
        ]
        for level, (scheme, work) in zip(missing, run(tasks, 0), strict=True):
            self.schemes[level] = scheme
            self.training += work

    def draw(self, kind: measure.Pass, count: int, run: Runner) -> None:
        """Draw that many more paths. How they are cut into tasks does not depend on the threads."""
        self.learn(self.levels(kind), run)
        drawn = self.paths.get(kind, 0)
        seconds = count * self.work[kind] / drawn if drawn else 0
        # Small batches would spend their time in Python.
        worthwhile = min(
            seconds / _TASK_SECONDS, count * self.setting.preset.pairs / _LEAST_PATHS, _MOST_TASKS
        )
        pieces = 1 if worthwhile < 1 else 2 * math.ceil(worthwhile / 2)
        size = max(2, math.ceil(count / pieces))
        schemes = [self.schemes[level] for level in range(self.levels(kind))]
        firsts = range(drawn, drawn + pieces * size, size)
        tasks = [functools.partial(_sample, self.setting, kind, schemes, first, size) for first in firsts]
        for measured, work in run(tasks, seconds):
            self.measured = measure.merged(self.measured, measured)
            self.paths[kind] = self.paths.get(kind, 0) + size
            self.work[kind] = self.work.get(kind, 0) + work
