"""One setting of a search to a tolerance: its learned schemes, and what paths have shown about them."""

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
from deepsplit.moments import Tally
from deepsplit.parallel.work import Meter
from deepsplit.presets import Preset
from deepsplit.problem import Problem, seeded
from deepsplit.properties import analyse
from deepsplit.splitting import backward
from deepsplit.splitting.deltas import sample_gradient
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation

Runner = Callable[[Sequence[Callable[[Meter], Any]], float], Iterable[Any]]
"""Tasks and their modelled seconds -> their results, in order."""

_TASK_SECONDS, _GRADIENT_SECONDS = 0.25, 2.0
_LEAST_PATHS, _MOST_TASKS = 4096, 4096


@dataclass(frozen=True)
class Setting:
    equation: Equation
    seed: int
    device: torch.device
    dtype: torch.dtype
    grid: np.ndarray
    substeps: int
    accuracy: float
    effort: int = 1
    """Spent on training, as a multiple of the least."""

    def problem(self, meter: Meter, *labels: object) -> Problem:
        own = len(self.grid), self.substeps, self.effort, self.accuracy, self.dtype
        return Problem(self.equation, seeded(self.device, self.seed, *own, *labels), self.dtype, meter)

    @property
    def budget(self) -> Preset:
        """Its steps stand for the whole of a finer grid. Where paths are dear, more goes into networks."""
        dear = analyse(self.equation).needs_correction
        points = 2048 * self.effort * (min(self.equation.d, 200) + 40)
        return Preset(
            steps=min(len(self.grid) - 1, 32) if dear else 8,
            iterations=round(20 * self.effort**0.75),
            width=32 if self.effort < 64 else 64,
            training=points,
            correction=2 * points if dear else points,
            substeps=self.substeps,
            accuracy=self.accuracy,
            least_samples=512,
        )


def _learn(setting: Setting, level: int, finest: Scheme | None, meter: Meter) -> tuple[Scheme, float]:
    problem = setting.problem(meter, "learn", level)
    if finest:
        return backward.learn_coarser(problem, finest, setting.budget, level), meter.work
    return backward.learn(problem, setting.grid, setting.budget), meter.work


def _sample(
    setting: Setting, kind: measure.Pass, schemes: list[Scheme], first: int, count: int, meter: Meter
) -> tuple[measure.Tallies, float]:
    problem = setting.problem(meter, kind.__name__, first)
    return measure.sample(kind, problem, schemes, setting.substeps, count), meter.work


def _gradient(setting: Setting, scheme: Scheme, part: int, work: float, meter: Meter) -> Tally:
    return sample_gradient(setting.problem(meter, "gradient", part), scheme, setting.substeps, work)


def gradient(setting: Setting, scheme: Scheme, work: float, run: Runner) -> Tally:
    """(k, d), for that many modelled seconds."""
    parts = 2 * math.ceil(work / _GRADIENT_SECONDS / 2)
    tasks = [functools.partial(_gradient, setting, scheme, part, work / parts) for part in range(parts)]
    return functools.reduce(operator.add, run(tasks, work))


@dataclass
class Stage:
    setting: Setting
    schemes: dict[int, Scheme] = field(default_factory=dict)
    """By level: 0 on the grid, 1 on half of its steps, 2 on a quarter."""
    training: float = 0.0
    """Modelled seconds."""
    tallies: measure.Tallies = field(default_factory=dict)
    paths: dict[measure.Pass, int] = field(default_factory=dict)
    work: dict[measure.Pass, float] = field(default_factory=dict)
    """What each pass has drawn, and its modelled seconds."""

    def changed(self, **changes: Any) -> Stage:
        return Stage(dataclasses.replace(self.setting, **changes))

    def levels(self, kind: measure.Pass) -> int:
        """Of the schemes that a pass needs."""
        compares = kind is measure.changes and not analyse(self.setting.equation).splits_exactly
        return measure.LEVELS if compares else 1

    def _learn_missing(self, levels: int, run: Runner) -> None:
        if levels > 1:
            self._learn_missing(1, run)
        missing = [level for level in range(levels) if level not in self.schemes]
        tasks = [functools.partial(_learn, self.setting, level, self.schemes.get(0)) for level in missing]
        for level, (scheme, work) in zip(missing, run(tasks, 0), strict=True):
            self.schemes[level] = scheme
            self.training += work

    def draw(self, kind: measure.Pass, count: int, run: Runner) -> None:
        """That many more paths. How they are cut into tasks does not depend on the threads."""
        self._learn_missing(self.levels(kind), run)
        drawn = self.paths.get(kind, 0)
        seconds = count * self.work[kind] / drawn if drawn else 0
        # Small batches would spend their time in Python.
        worthwhile = min(seconds / _TASK_SECONDS, count / _LEAST_PATHS, _MOST_TASKS)
        pieces = 1 if worthwhile < 1 else 2 * math.ceil(worthwhile / 2)
        size = max(2, math.ceil(count / pieces))
        schemes = [self.schemes[level] for level in range(self.levels(kind))]
        firsts = range(drawn, drawn + pieces * size, size)
        tasks = [functools.partial(_sample, self.setting, kind, schemes, first, size) for first in firsts]
        for tallies, work in run(tasks, seconds):
            self.tallies = measure.merged(self.tallies, tallies)
            self.paths[kind] = self.paths.get(kind, 0) + size
            self.work[kind] = self.work.get(kind, 0) + work
