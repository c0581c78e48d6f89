"""The estimator of `mlp.kernel.coupled` with its settings, and what its samples cost."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlp.compiler.program import Program
from mlp.coupled.initial_guess import InitialGuess
from mlp.kernel.state import MOST_LEVELS, READING, TERMINAL
from mlp.runtime.machine import Machine
from mlp.runtime.workers import SECONDS_PER_WORK
from mlp.settings import Settings
from mlp.simd.lanes import W
from mlp.sobol.design import Design, SobolMachine, paths_a_point

_VISIT_WORK = 16
"""The work of drawing a time, reading its tables and calling f."""


class Stratum(NamedTuple):
    """One of the independent parts of u(0, ξ)."""

    sum: int
    """TERMINAL for that of g, or the level l."""
    halvings: int = 0
    """0 for the sum with the fewest time steps; else what it gains from their last of so many halvings."""


class Quota(NamedTuple):
    """The tasks that one batch has of one stratum."""

    stratum: Stratum
    depth: int
    """Samples to a lane, or the most Sobol points."""
    rows: int
    """Rows of W lanes to a task."""
    tasks: int
    points: range | None = None
    """The indices of its Sobol points, if it takes those."""
    first_task: int = 0

    def points_of(self, task: int) -> range:
        assert self.points
        start = (self.points.start // self.depth + task - self.first_task) * self.depth
        return range(max(start, self.points.start), min(start + self.depth, self.points.stop))


class Counts(NamedTuple):
    """Samples within U: of g and of sum 0 in U_1, and of sum l in U_{l+1}."""

    paths: int = 8
    sources: int = 1
    levels: int = 2
    copies: int = 4
    """M: the copies of U_{l-1} in U_l."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """It pickles, so that workers can do its tasks."""

    settings: Settings
    guess: InitialGuess
    counts: Counts = Counts()
    stratify: bool = True
    designs: Mapping[Stratum, Design] = field(default_factory=dict)
    """The strata that take Sobol points."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, (self.settings, self.guess, self.counts, self.stratify, self.designs)

    @property
    def program(self) -> Program:
        return self.settings.program

    @property
    def width(self) -> int:
        """The numbers in a sample at the root."""
        return self.settings.equation.k * (1 + self.program.model.d if self.settings.gradient else 1)

    @property
    def base(self) -> np.ndarray:
        """(k,): what u(0, ξ) has beside the sums."""
        return np.asarray(self.guess.value + self.program.model.offset)

    @property
    def _room(self) -> int:
        fields = self.program.fields
        points, values = (
            fields["sample_points"] * fields["tabled_stride"],
            2 * fields["sites"] * fields["rows"],
        )
        return int((MOST_LEVELS + 3) * (points + values + 4 * fields["k"]) + self.width)

    @functools.cached_property
    def _machines(self) -> dict[tuple[int, int], Machine]:
        return {}

    @functools.cached_property
    def _sobol_machines(self) -> dict[tuple[Stratum, int], SobolMachine]:
        return {}

    def _fields(self, halvings: int, merge: int) -> dict[str, Any]:
        fields = self.program.clock_fields | self.program.step_fields(self.settings.steps, halvings, merge)
        fields |= {"M": self.counts.copies, "counts": np.array(self.counts), "stratify": self.stratify}
        if "stops" in fields:
            fields["growths"] = self.guess.growth_at(fields["stops"][:, READING])
        return fields | self.guess.fields

    def machine(self, halvings: int = 0, merge: int = 1) -> Machine:
        if (halvings, merge) not in self._machines:
            fields = self._fields(halvings, merge)
            self._machines[halvings, merge] = Machine(self.program, "sample", self._room, **fields)
        return self._machines[halvings, merge]

    def sobol_machine(self, stratum: Stratum, merge: int = 1) -> SobolMachine:
        if (stratum, merge) not in self._sobol_machines:
            how = self.designs[stratum], stratum.sum == TERMINAL, self.settings.gradient
            fields = self._fields(stratum.halvings, merge)
            self._sobol_machines[stratum, merge] = SobolMachine(self.program, self._room, *how, **fields)
        return self._sobol_machines[stratum, merge]

    def samples_a_point(self, stratum: Stratum) -> int:
        paths = stratum.sum == TERMINAL and stratum in self.designs
        return paths_a_point(self.program, self.settings.gradient) if paths else 1

    def sample(self, key: np.ndarray, task: int, quota: Quota, stop: np.ndarray) -> np.ndarray:
        """Return independent means of `quota.depth` samples each, (values, width).

        With Sobol points, return this task's share of each scramble's mean over the whole quota.
        """
        (l, halvings), rows = quota.stratum, quota.rows
        out = np.zeros((2, rows, self.width, W))
        for merge in (1, 2) if halvings else (1,):
            if quota.points:
                self._sample_points(key, task, quota, merge, out[merge - 1], stop)
            else:
                frames = self.machine(halvings, merge).frames()
                frames.call("sample", key, task, l, quota.depth, rows, self.width, out[merge - 1], stop=stop)
        return np.asarray((out[0] - out[1]).swapaxes(1, 2).reshape(rows * W, -1))

    def _sample_points(
        self, key: np.ndarray, task: int, quota: Quota, merge: int, out: np.ndarray, stop: np.ndarray
    ) -> None:
        assert quota.points
        machine, points = self.sobol_machine(quota.stratum, merge), quota.points_of(task)
        count = len(points) * self.samples_a_point(quota.stratum)
        for row, means in enumerate(out):
            stream = -1 - (task * quota.rows + row)  # no plain task has it
            frames = machine.frames_at(row, points.start)
            frames.call("sample", key, stream, quota.stratum.sum, count, 1, self.width, means, stop=stop)
        out *= len(points) / len(quota.points)

    def steps_of(self, halvings: int) -> int:
        return int(self.machine().fields.get("steps", 1)) << halvings

    def _work_of_sum(self, l: int, path: int, paired: bool, inner: int = 0) -> int:
        """Return the work of one sample of sum l, given that of a path and of the values that f takes."""
        program, model = self.program, self.program.model
        if l == TERMINAL:
            return 2 * path if paired else path * 2 // 3 if program.mirrored else path
        of_f = _VISIT_WORK * len(model.f) ** (1 if self.guess.coupling is None else 2) + model.work_of_f
        evaluations = (self.counts.copies if l > 1 else 1) * (3 if model.halved else 1)
        integrand = (
            evaluations * of_f + program.fields["sites"] * inner + program.point_work * model.second_point
        )
        return int(2 * (path + integrand) if paired else path * (l > 0 or model.sees_x) + integrand)

    def work(self, stratum: Stratum) -> int:
        """Return the work of one sample at the root. A halving takes two passes over the same numbers."""
        counts, paired = self.counts, self.program.model.takes_gradient
        path = self.program.path_work(self.steps_of(stratum.halvings))
        # U_l is M copies of U_{l-1} and one more sum, which for U_1 stands for the sums of g and of level 0.
        of_u = 0
        last_sum = counts.paths * self._work_of_sum(TERMINAL, path, paired)
        last_sum += counts.sources * self._work_of_sum(0, path, paired)
        for l in range(1, stratum.sum + 1):
            of_u = counts.copies * of_u + last_sum
            last_sum = counts.levels * self._work_of_sum(l, path, paired, of_u)
        work = self._work_of_sum(stratum.sum, path, self.settings.gradient, of_u)
        if design := self.designs.get(stratum):
            work += math.ceil(design.work(self.steps_of(stratum.halvings)) / self.samples_a_point(stratum))
        return work * (2 if stratum.halvings else 1)

    def seconds(self, samples: Mapping[Stratum, float]) -> float:
        """Model their time on one core, so that no choice depends on the clock."""
        return SECONDS_PER_WORK * sum(count * self.work(stratum) for stratum, count in samples.items())
