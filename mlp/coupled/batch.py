"""Samples of several strata, cut into tasks. The cuts depend on modelled work alone."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from mlp.coupled.estimator import Estimator, Quota, Stratum
from mlp.coupled.tally import ScrambleTally, Tally
from mlp.kernel.state import TERMINAL
from mlp.runtime.workers import LEAST_TASK_WORK
from mlp.simd.lanes import W
from mlp.sobol import sequence
from mlp.sobol.design import ROWS, SCRAMBLES

_TASK_WORK = 60_000_000
_LEAST_SOBOL_WORK = 8_000_000
"""A task with Sobol points has its scrambles to set up."""
_ROWS = 16
"""A quota that is large enough has this many rows. Their 256 values show its variance and its tails."""
_TASKS_AT_ONCE = 64
"""Results are tallied in groups of this many, so that memory does not grow with the samples."""


def _plain_quota(stratum: Stratum, samples: float, samples_a_task: float) -> Quota:
    least = 2 if stratum.sum == TERMINAL else 1  # paths come in pairs
    rows = int(np.clip(math.ceil(samples / (W * least)), 1, _ROWS))
    tasks = math.ceil(min(samples / samples_a_task, samples / (W * least)))
    rows_a_task = math.ceil(rows / tasks)
    count = least * math.ceil(samples / (W * least * rows_a_task * tasks))
    return Quota(stratum, count, rows_a_task, min(tasks, math.ceil(samples / (W * count * rows_a_task))))


def _sobol_quota(stratum: Stratum, had: float, wanted: float, points_a_task: float) -> Quota:
    """Here counts are of the points of one scramble. Tasks end at multiples of a power of two."""
    points = range(round(had), sequence.balanced_below(wanted + 1e-3))
    depth = 2 ** int(math.log2(np.clip(points_a_task, 1, sequence.PERIOD)))
    tasks = -(-points.stop // depth) - points.start // depth if points else 0
    return Quota(stratum, depth, ROWS, tasks, points)


def plan_batch(
    estimator: Estimator, samples: Mapping[Stratum, float], had: Mapping[Stratum, int] | None = None
) -> Batch:
    """Plan at least so many more samples of each plain stratum.

    One with Sobol points goes on from those that it `had`, as far as they make whole nets.
    """
    total = sum(count * estimator.work(stratum) for stratum, count in samples.items())
    target, quotas, first = min(max(total / 16, LEAST_TASK_WORK), _TASK_WORK), [], 0
    for stratum, count in samples.items():
        a_task = target / estimator.work(stratum)
        if stratum in estimator.designs:
            unit, before = SCRAMBLES * estimator.samples_a_point(stratum), (had or {}).get(stratum, 0)
            a_task = max(a_task, _LEAST_SOBOL_WORK / estimator.work(stratum))
            quota = _sobol_quota(stratum, before / unit, (before + count) / unit, a_task / unit)
        else:
            quota = _plain_quota(stratum, count, a_task)
        if quota.tasks:
            quotas.append(quota._replace(first_task=first))
            first += quota.tasks
    return Batch(estimator, quotas)


class Batch:
    """It has the interface of `mlp.runtime.workers.Tasks`."""

    def __init__(self, estimator: Estimator, quotas: Sequence[Quota]) -> None:
        self.estimator, self.quotas = estimator, quotas
        self._starts = [0, *itertools.accumulate(quota.tasks for quota in quotas)]
        self.work = sum(
            self._work(quota, len(quota.points) if quota.points else quota.depth * quota.tasks)
            for quota in quotas
        )

    def _work(self, quota: Quota, depth: int) -> int:
        samples = W * quota.rows * depth * self.estimator.samples_a_point(quota.stratum)
        return samples * self.estimator.work(quota.stratum)

    def __len__(self) -> int:
        return self._starts[-1]

    def _task(self, index: int) -> tuple[int, Quota]:
        place = bisect.bisect_right(self._starts, index) - 1
        return self.quotas[place].first_task + index - self._starts[place], self.quotas[place]

    def task_work(self, index: int) -> int:
        quota = self._task(index)[1]
        return self._work(quota, quota.depth)

    def compile(self) -> None:
        self.estimator.machine().frames()
        for quota in self.quotas:
            if quota.points:
                self.estimator.sobol_machine(quota.stratum).frames()

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.estimator.sample(key, *self._task(index), stop)

    def tally(self, results: Iterable[np.ndarray], tallies: dict[Stratum, Tally]) -> None:
        """Add the tasks' results to their strata's tallies.

        If the results end early, a part of a quota counts too, unless it is a part of a net.
        """
        results = iter(results)
        for quota in self.quotas:
            add = self._add_points if quota.points else self._add_plain
            add(quota, itertools.islice(results, quota.tasks), tallies)

    def _add_plain(self, quota: Quota, results: Iterator[np.ndarray], tallies: dict[Stratum, Tally]) -> None:
        while group := list(itertools.islice(results, _TASKS_AT_ONCE)):
            tally = tallies.setdefault(quota.stratum, Tally(self.estimator.settings.equation.k))
            tally.add(np.concatenate(group), quota.depth)

    def _add_points(self, quota: Quota, results: Iterator[np.ndarray], tallies: dict[Stratum, Tally]) -> None:
        assert quota.points
        means, tasks = np.zeros((SCRAMBLES, self.estimator.width)), 0
        for share in results:
            means, tasks = means + share, tasks + 1
        if tasks < quota.tasks:
            return
        design = self.estimator.designs[quota.stratum]
        tally = tallies.setdefault(quota.stratum, ScrambleTally(design.spread, design.far_events))
        tally.add(means, len(quota.points) * self.estimator.samples_a_point(quota.stratum))


def batch_key(seed: int, purpose: str, number: int) -> np.ndarray:
    return np.frombuffer(
        hashlib.blake2b(f"{purpose} {seed} {number}".encode(), digest_size=32).digest(), "<u8"
    )
