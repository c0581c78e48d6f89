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

from mlp.analysis import analyse
from mlp.compiler.program import Program
from mlp.kernel.state import COUPLING, SPARE_VALUES, TERMINAL
from mlp.machine import Machine
from mlp.search.guide import Guide
from mlp.search.tally import Tally
from mlp.simd.lanes import W
from semilinear import Equation
from semilinear.formula.tree import uses

COPIES = 4
"""M: the copies of U_{l-1} in U_l."""
MOST_LEVELS = 12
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimator, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @functools.cached_property
    def program(self) -> Program:
        return analyse(self.equation, self.sampler).program(self.dtype, coupled=True)

    @functools.cached_property
    def _machines(self) -> dict[tuple[int, int], Machine]:
        return {}

    def machine(self, halvings: int = 0, merge: int = 1) -> Machine:
        if (halvings, merge) not in self._machines:
            program, k = self.program, self.equation.k
            room = (MOST_LEVELS + 3) * (program.stride + (COUPLING + k + SPARE_VALUES) * k)
            settings = (
                program.clock_words | program.step_words(self.steps, halvings, merge) | self.guide.words
            )
            counts = np.array(self.counts, np.int64)
            self._machines[halvings, merge] = Machine(
                program, "sample", room, M=COPIES, counts=counts, **settings
            )
        return self._machines[halvings, merge]

    def steps_of(self, halvings: int) -> int:
        return int(self.machine().words.get("steps", 1)) << halvings

    def work(self, stratum: Stratum) -> int:
        """Of one sample. A gain takes two passes over the same random numbers."""
        model = self.program.model
        point = self.program.point_work * self.steps_of(stratum.halvings)
        path = point * 2 // 3 if self.program.mirrored else point
        visit = _VISIT_WORK * len(model.f) ** (1 if self.guide.coupling is None else 2) + model.work_of_f
        work = {TERMINAL: path, 0: visit + point * uses(model.f, "x")}
        newest = self.counts.paths * path + self.counts.sources * work[0]
        older = 0
        for l in range(1, stratum.sum + 1):
            older = COPIES * older + newest
            work[l] = point + (COPIES if l > 1 else 1) * visit + older
            newest = self.counts.levels * work[l]
        return work[stratum.sum] * (2 if stratum.halvings else 1)


class Request(NamedTuple):
    stratum: Stratum
    depth: int
    """Samples to a lane."""
    rows: int
    """Of W lanes, to a task."""
    tasks: int


class Batch:
    """At least so many more samples of each stratum. A task gives independent means, (values, k)."""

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
        (l, halvings), count, rows, _ = self.request(index)
        out = np.zeros((2, rows, self.estimator.equation.k, W))
        for merge in (1, 2) if halvings else (1,):
            frames = self.estimator.machine(halvings, merge).frames()
            frames.call("sample", key, index, l, count, rows, out[merge - 1], stop=stop)
        return np.asarray((out[0] - out[1]).swapaxes(1, 2).reshape(rows * W, -1))

    def tally(self, results: Sequence[np.ndarray], tallies: dict[Stratum, Tally], begin: bool = True) -> None:
        """Add the first tasks' results to their strata's tallies, and `begin` those that are missing."""
        for request, end in zip(self.requests, self._ends, strict=True):
            own = results[end - request.tasks : end]
            if own and (begin or request.stratum in tallies):
                tally = tallies.setdefault(request.stratum, Tally(own[0].shape[1]))
                tally.add(np.concatenate(own), request.depth)


def batch_key(seed: int, purpose: str, number: int) -> np.ndarray:
    return np.frombuffer(
        hashlib.blake2b(f"{purpose} {seed} {number}".encode(), digest_size=32).digest(), "<u8"
    )
