"""Who does the tasks. Threads are here; `bench.backends.cluster` has the same interface on Dask."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

import numpy as np

SECONDS_PER_WORK = 0.5e-9
"""Work is counted in normals drawn and used, which take about half a nanosecond each."""
LEAST_TASK_WORK = 1_000_000
_SHORT_WORK = 500_000_000


class Tasks(Protocol):
    """Numbered tasks, each a pure function of a key. They pickle, and work is in the plan's units."""

    @property
    def work(self) -> int: ...

    def task_work(self, index: int) -> int: ...

    def compile(self) -> None: ...

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        """Setting `stop[0]` abandons the task."""


class Workers(Protocol):
    cores: int

    def prepare(self, job: Tasks) -> None:
        """Compile, so that no run is charged for it."""

    def results(self, job: Tasks, key: np.ndarray, tasks: range) -> Generator[np.ndarray]:
        """The tasks' results in order. Closing the generator abandons the rest."""


class Threads:
    """Kernels release the GIL, so plain threads do; `prange` would load a second OpenMP beside torch's."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._pool = ThreadPoolExecutor(cores, thread_name_prefix="mlp")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def prepare(self, job: Tasks) -> None:
        job.compile()

    def results(self, job: Tasks, key: np.ndarray, tasks: range) -> Generator[np.ndarray]:
        stop = np.zeros(1, np.int64)
        pending: deque[Future[np.ndarray]] = deque()
        try:
            if job.work < _SHORT_WORK:
                yield from self._all_at_once(job, key, tasks, stop)
                return
            for i in tasks:
                pending.append(self._pool.submit(job.do, key, i, stop))
                if len(pending) >= 16 * self.cores:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            stop[0] = 1

    def _all_at_once(self, job: Tasks, key: np.ndarray, tasks: range, stop: np.ndarray) -> list[np.ndarray]:
        """For runs of milliseconds, where waking this thread after each task would cost a third."""
        queue = iter(tasks)
        results: dict[int, np.ndarray] = {}

        def work() -> None:
            for i in queue:
                results[i] = job.do(key, i, stop)

        count = min(self.cores - 1, job.work // LEAST_TASK_WORK)
        helpers = [self._pool.submit(work) for _ in range(count)]
        work()
        for helper in helpers:
            helper.result()
        return [results[i] for i in tasks]
