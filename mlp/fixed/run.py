"""One run: its tasks' results are added up in the plan's order, and can be saved at any point."""

from __future__ import annotations

import contextlib
import io
import time
from collections.abc import Callable, Iterable

import numpy as np

from mlp.fixed.job import Job
from mlp.fixed.plan import Task
from mlp.kernel.state import FAULT_F
from mlp.runtime.machine import NotFinite, explain
from mlp.runtime.workers import Workers

_COMBINE_WORK = 2_000_000
_ABOUT_F = (
    "f must be defined at u = 0, where the iteration starts. If f grows fast, the iteration "
    "does not settle: set r, or ask for a tolerance, which starts from a better guess."
)


class Run:
    """Run `index` of a job under a seed."""

    def __init__(self, job: Job, seed: int, index: int) -> None:
        self.index, self.key, self.seconds = index, job.key(seed, index), 0.0
        self._start(job)

    def _start(self, job: Job) -> None:
        self.job, self.done, self.work_done = job, 0, 0
        nodes = {term.level: term.nodes for term in job.plan.terms}
        # The root keeps its sums apart: g's first, then those of levels 0 to n - 1.
        nodes[job.n] = job.n + 1
        self._sums = {level: np.zeros((count, job.scheme.width)) for level, count in nodes.items()}
        self.terms, self._gradients = np.hsplit(self._sums[job.n], [job.equation.k])
        self.terms[0] = job.settings.model.offset
        self.sizes = self._sums[0] = np.zeros((2, job.equation.k))
        """Over the root's samples of g and of level 0: the sums of their sizes and of their squares."""

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self.terms.sum(axis=0))

    @property
    def gradient(self) -> np.ndarray:
        """The gradient at ξ, (k, d), if the job gives one."""
        return self.job.settings.model.gradient_from(self._gradients.sum(axis=0))

    @property
    def share_done(self) -> float:
        return self.work_done / max(self.job.work, 1)

    def save(self) -> bytes:
        """Call it from `on_task`, where the state is whole."""
        buffer = io.BytesIO()
        progress = np.array([self.done, self.work_done, self.seconds, self.job.settings.dtype == "float64"])
        np.savez(buffer, progress, *self._sums.values())
        return buffer.getvalue()

    def restore(self, saved: bytes) -> None:
        progress, *sums = np.load(io.BytesIO(saved), allow_pickle=False).values()
        self._start(self.job.widened() if progress[3] else self.job)
        for target, values in zip(self._sums.values(), sums, strict=True):
            target[:] = values.reshape(target.shape)
        self.done, self.work_done, self.seconds = int(progress[0]), int(progress[1]), float(progress[2])

    def finish(self, workers: Workers, on_task: Callable[[Run], None] = lambda run: None) -> Run:
        """Do the remaining tasks, once `workers.prepare` has been called."""
        try:
            self._finish(workers, on_task)
        except NotFinite as fault:
            if not self.job.settings.may_widen:
                raise explain(fault, self.job.settings.program, _ABOUT_F) from None
            self._start(self.job.widened())
            workers.prepare(self.job)
            self.finish(workers, on_task)
        return self

    def _finish(self, workers: Workers, on_task: Callable[[Run], None]) -> None:
        plan, origin = self.job.plan, time.perf_counter() - self.seconds
        tasks = range(self.done, len(plan))
        with contextlib.closing(workers.results(self.job, self.key, tasks)) as results:
            for index, result in zip(tasks, results, strict=True):
                self._add(plan[index], result)
                self.done, self.seconds = index + 1, time.perf_counter() - origin
                self.work_done += plan.task_work(index)
                on_task(self)
        self._combine()
        self.seconds = time.perf_counter() - origin

    def _add(self, task: Task, result: np.ndarray) -> None:
        term = self.job.plan.terms[task.term]
        if term.level < self.job.n:
            row = task.first // term.per_node
            self._sums[term.level][row : row + len(result)] += result
            return
        self._sums[term.level][term.l + 1] += result[0]
        if term.l <= 0 and term.per_node > 1:
            self.sizes += result[1:, : len(self.value)]

    def _explicit_tasks(self) -> Iterable[Task]:
        """From the lowest level up, in pieces short enough for Ctrl-C."""
        size = max(16, _COMBINE_WORK // self.job.scheme.point_work)
        for e, term in reversed(list(enumerate(self.job.plan.terms))):
            if term.fine >= 0:
                for first in range(0, term.samples, size):
                    yield Task(e, first, min(first + size, term.samples))

    def _combine(self) -> None:
        go = np.zeros(1, np.int64)
        for task in self._explicit_tasks():
            term = self.job.plan.terms[task.term]
            fine = self._sums[term.l][term.fine + task.first : term.fine + task.last]
            coarse = np.zeros_like(fine)
            if term.l > 1:
                coarse = self._sums[term.l - 1][term.coarse + task.first : term.coarse + task.last]
            self._add(task, self.job.scheme.compute(self.key, task, go, np.hstack([fine, coarse])))
        if not np.isfinite(self.value).all():
            raise NotFinite(FAULT_F)
