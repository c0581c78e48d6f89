"""The estimator of `mlp.kernel.coupled` with its settings, and batches of its samples as tasks."""

from __future__ import annotations

import bisect
import functools
import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlp.compiler.analysis import Analysis, analyse
from mlp.compiler.program import Program
from mlp.coupled.initial_guess import Guide
from mlp.coupled.tally import Tally
from mlp.kernel.state import MOST_LEVELS, TERMINAL
from mlp.runtime.machine import Machine
from mlp.simd.lanes import W
from semilinear import Equation

_VISIT_WORK = 16
"""Of a time, its tables and f, in the plan's units."""
_TASK_WORK, _LEAST_TASK_WORK = 60_000_000, 1_000_000
_ROWS = 16
"""Of a request that is large enough. Their 256 values show its variance and its tails."""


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

    equation: Equation
    sampler: str
    """As `analyse` takes it."""
    dtype: str
    steps: int | None
    guide: Guide
    counts: Counts = Counts()
    slopes: bool = False
    """Whether the root's sums come with their gradients."""
    stratify: bool = True
    merge: int = 1
    """As a job's."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @property
    def analysis(self) -> Analysis:
        return analyse(self.equation, self.sampler, self.slopes)

    @functools.cached_property
    def program(self) -> Program:
        return self.analysis.program(self.dtype, coupled=True)

    @property
    def width(self) -> int:
        """The numbers in a sample at the root."""
        return self.equation.k * (1 + self.program.model.d if self.slopes else 1)

    @property
    def base(self) -> np.ndarray:
        """(k,): what u(0, ξ) has beside the sums."""
        return np.asarray(self.guide.value + self.program.model.offset)

    @property
    def _room(self) -> int:
        words = self.program.words
        stations, values = words["stations"] * words["station"], 2 * words["sites"] * words["rows"]
        return int((MOST_LEVELS + 3) * (stations + values + 4 * words["k"]) + self.width)

    @functools.cached_property
    def _machines(self) -> dict[tuple[int, int], Machine]:
        return {}

    def machine(self, halvings: int = 0, merge: int = 1) -> Machine:
        if (halvings, merge) not in self._machines:
            program, counts = self.program, np.array(self.counts, np.int64)
            steps = program.step_words(self.steps and self.steps * self.merge, halvings, merge * self.merge)
            tables = program.clock_words | steps | self.guide.words
            self._machines[halvings, merge] = Machine(
                program,
                "sample",
                self._room,
                M=self.counts.copies,
                counts=counts,
                stratify=self.stratify,
                **tables,
            )
        return self._machines[halvings, merge]

    def sample(self, key: np.ndarray, task: int, request: Request, stop: np.ndarray) -> np.ndarray:
        """Independent means of `request.depth` samples each, (values, width)."""
        (l, halvings), count, rows, _ = request
        out = np.zeros((2, rows, self.width, W))
        for merge in (1, 2) if halvings else (1,):
            frames = self.machine(halvings, merge).frames()
            frames.call("sample", key, task, l, count, rows, self.width, out[merge - 1], stop=stop)
        return np.asarray((out[0] - out[1]).swapaxes(1, 2).reshape(rows * W, -1))

    def steps_of(self, halvings: int) -> int:
        return int(self.machine().words.get("steps", 1)) << halvings

    def work(self, stratum: Stratum) -> int:
        """Of one sample. A gain takes two passes over the same random numbers."""
        model, counts = self.program.model, self.counts
        point = self.program.point_work * self.steps_of(stratum.halvings)
        visit = _VISIT_WORK * len(model.f) ** (1 if self.guide.coupling is None else 2) + model.work_of_f
        visit *= 3 if model.halved else 1
        partner, sites = self.program.point_work * bool(model.equation.y), self.program.words["sites"]

        def of_sum(l: int, twins: bool, below: int = 0) -> int:
            if l == TERMINAL:
                return 2 * point if twins else point * 2 // 3 if self.program.mirrored else point
            integrand = partner + (counts.copies if l > 1 else 1) * visit + sites * below
            return 2 * (point + integrand) if twins else point * (l > 0 or model.sees_x) + integrand

        twins = model.takes_gradient
        older, newest = 0, counts.paths * of_sum(TERMINAL, twins) + counts.sources * of_sum(0, twins)
        for l in range(1, stratum.sum + 1):
            older = counts.copies * older + newest
            newest = counts.levels * of_sum(l, twins, older)
        return of_sum(stratum.sum, self.slopes, older) * (2 if stratum.halvings else 1)


class Request(NamedTuple):
    stratum: Stratum
    depth: int
    """Samples to a lane."""
    rows: int
    """Of W lanes, to a task."""
    tasks: int


class Batch:
    """At least so many more samples of each stratum. A task gives independent means."""

    def __init__(self, estimator: Estimator, samples: dict[Stratum, float]) -> None:
        self.estimator = estimator
        total = sum(count * estimator.work(stratum) for stratum, count in samples.items())
        target = min(max(total / 16, _LEAST_TASK_WORK), _TASK_WORK)
        self.requests = [self._request(stratum, count, target) for stratum, count in samples.items()]
        self._ends = list(itertools.accumulate(request.tasks for request in self.requests))
        self.work = sum(
            self.task_work(end - 1) * r.tasks for end, r in zip(self._ends, self.requests, strict=True)
        )

    def _request(self, stratum: Stratum, samples: float, target: float) -> Request:
        least = 2 if stratum.sum == TERMINAL else 1  # paths come in pairs
        rows = int(np.clip(math.ceil(samples / (W * least)), 1, _ROWS))
        tasks = math.ceil(min(samples * self.estimator.work(stratum) / target, samples / (W * least)))
        rows_a_task = math.ceil(rows / tasks)
        count = least * math.ceil(samples / (W * least * rows_a_task * tasks))
        return Request(
            stratum, count, rows_a_task, min(tasks, math.ceil(samples / (W * count * rows_a_task)))
        )

    def __len__(self) -> int:
        return self._ends[-1]

    def request(self, index: int) -> Request:
        return self.requests[bisect.bisect_right(self._ends, index)]

    def task_work(self, index: int) -> int:
        stratum, count, rows, _ = self.request(index)
        return W * rows * count * self.estimator.work(stratum)

    def compile(self) -> None:
        self.estimator.machine().frames()

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.estimator.sample(key, index, self.request(index), stop)

    def tally(self, results: Sequence[np.ndarray], tallies: dict[Stratum, Tally], begin: bool = True) -> None:
        """Add the first tasks' results to their strata's tallies, and `begin` those that are missing."""
        for request, end in zip(self.requests, self._ends, strict=True):
            own = results[end - request.tasks : end]
            if own and (begin or request.stratum in tallies):
                tally = tallies.setdefault(request.stratum, Tally(self.estimator.equation.k))
                tally.add(np.concatenate(own), request.depth)


def batch_key(seed: int, purpose: str, number: int) -> np.ndarray:
    return np.frombuffer(
        hashlib.blake2b(f"{purpose} {seed} {number}".encode(), digest_size=32).digest(), "<u8"
    )
