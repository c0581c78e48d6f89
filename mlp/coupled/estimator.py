"""The estimator of `mlp.kernel.coupled` with its settings, and batches of its samples as tasks."""

from __future__ import annotations

import bisect
import functools
import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlp.compiler.program import Program
from mlp.coupled.initial_guess import InitialGuess
from mlp.coupled.tally import Tally
from mlp.kernel.state import MOST_LEVELS, TERMINAL
from mlp.runtime.machine import Machine
from mlp.runtime.workers import LEAST_TASK_WORK, SECONDS_PER_WORK
from mlp.settings import Settings
from mlp.simd.lanes import W

_VISIT_WORK = 16
"""The work of drawing a time, reading its tables and calling f."""
_TASK_WORK = 60_000_000
_ROWS = 16
"""A quota that is large enough has this many rows. Their 256 values show its variance and its tails."""


class Stratum(NamedTuple):
    """One of the independent parts of u(0, ξ)."""

    sum: int
    """TERMINAL for that of g, or the level l."""
    halvings: int = 0
    """0 for the sum with the fewest time steps; else what it gains from their last of so many halvings."""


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

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, (self.settings, self.guess, self.counts, self.stratify)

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

    def machine(self, halvings: int = 0, merge: int = 1) -> Machine:
        if (halvings, merge) not in self._machines:
            program = self.program
            fields = program.clock_fields | program.step_fields(self.settings.steps, halvings, merge)
            fields |= {"M": self.counts.copies, "counts": np.array(self.counts), "stratify": self.stratify}
            self._machines[halvings, merge] = Machine(
                program, "sample", self._room, **fields, **self.guess.fields
            )
        return self._machines[halvings, merge]

    def sample(self, key: np.ndarray, task: int, quota: Quota, stop: np.ndarray) -> np.ndarray:
        """Independent means of `quota.depth` samples each, (values, width)."""
        (l, halvings), count, rows, _ = quota
        out = np.zeros((2, rows, self.width, W))
        for merge in (1, 2) if halvings else (1,):
            frames = self.machine(halvings, merge).frames()
            frames.call("sample", key, task, l, count, rows, self.width, out[merge - 1], stop=stop)
        return np.asarray((out[0] - out[1]).swapaxes(1, 2).reshape(rows * W, -1))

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
        return self._work_of_sum(stratum.sum, path, self.settings.gradient, of_u) * (
            2 if stratum.halvings else 1
        )

    def seconds(self, samples: Mapping[Stratum, float]) -> float:
        """Model their time on one core, so that no choice depends on the clock."""
        return SECONDS_PER_WORK * sum(count * self.work(stratum) for stratum, count in samples.items())


class Quota(NamedTuple):
    stratum: Stratum
    depth: int
    """Samples to a lane."""
    rows: int
    """Rows of W lanes to a task."""
    tasks: int


class Batch:
    """At least so many more samples of each stratum. A task gives independent means."""

    def __init__(self, estimator: Estimator, samples: dict[Stratum, float]) -> None:
        self.estimator = estimator
        total = sum(count * estimator.work(stratum) for stratum, count in samples.items())
        target = min(max(total / 16, LEAST_TASK_WORK), _TASK_WORK)
        self.quotas = [self._quota(stratum, count, target) for stratum, count in samples.items()]
        self._ends = list(itertools.accumulate(quota.tasks for quota in self.quotas))
        self.work = sum(
            self.task_work(end - 1) * r.tasks for end, r in zip(self._ends, self.quotas, strict=True)
        )

    def _quota(self, stratum: Stratum, samples: float, target: float) -> Quota:
        least = 2 if stratum.sum == TERMINAL else 1  # paths come in pairs
        rows = int(np.clip(math.ceil(samples / (W * least)), 1, _ROWS))
        tasks = math.ceil(min(samples * self.estimator.work(stratum) / target, samples / (W * least)))
        rows_a_task = math.ceil(rows / tasks)
        count = least * math.ceil(samples / (W * least * rows_a_task * tasks))
        return Quota(stratum, count, rows_a_task, min(tasks, math.ceil(samples / (W * count * rows_a_task))))

    def __len__(self) -> int:
        return self._ends[-1]

    def quota(self, index: int) -> Quota:
        return self.quotas[bisect.bisect_right(self._ends, index)]

    def task_work(self, index: int) -> int:
        stratum, count, rows, _ = self.quota(index)
        return W * rows * count * self.estimator.work(stratum)

    def compile(self) -> None:
        self.estimator.machine().frames()

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.estimator.sample(key, index, self.quota(index), stop)

    def tally(self, results: Sequence[np.ndarray], tallies: dict[Stratum, Tally], begin: bool = True) -> None:
        """Add the first tasks' results to their strata's tallies, and `begin` those that are missing."""
        for quota, end in zip(self.quotas, self._ends, strict=True):
            own = results[end - quota.tasks : end]
            if own and (begin or quota.stratum in tallies):
                tally = tallies.setdefault(quota.stratum, Tally(self.estimator.settings.equation.k))
                tally.add(np.concatenate(own), quota.depth)


def batch_key(seed: int, purpose: str, number: int) -> np.ndarray:
    return np.frombuffer(
        hashlib.blake2b(f"{purpose} {seed} {number}".encode(), digest_size=32).digest(), "<u8"
    )
