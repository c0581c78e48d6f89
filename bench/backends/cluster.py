"""Runs on dask.distributed: the tasks of one run, or whole runs, spread over workers.

Workers get the equation as plain data and compile it themselves, so they need no shared disk.
"""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np
from distributed import KilledWorker

from bench import provenance
from bench.backends import worker
from bench.backends.connection import ClusterError, Connection, Future
from bench.backends.local import Local
from bench.protocol import Failure, Order, Result, Results
from bench.settings.schema import BackendOptions
from mlp.runtime.workers import Tasks
from reports.store.records import Machine

# In the plan's units of about half a nanosecond. A message to a worker costs some milliseconds.
LOCAL_WORK = 100_000_000
CHUNK_WORK = 2_000_000_000
_CHUNKS_A_CORE = 8
_RUNS_A_CORE = 2
_RECOUNT_EVERY = 64
_KILLED = "every Dask worker that tried it died, perhaps for lack of memory"


def chunks(job: Tasks, tasks: range, cores: int) -> Iterator[range]:
    """Group consecutive tasks into messages. That changes no sum, so it may depend on the cores.

    A chunk takes a second, or up to 20 on many cores, so that the scheduler sees 100 a second.
    """
    target = min(CHUNK_WORK * min(max(cores // 100, 1), 20), job.work // (_CHUNKS_A_CORE * cores))
    first, work = tasks.start, 0
    for i in tasks:
        work += job.task_work(i)
        if work >= target or i == tasks[-1]:
            yield range(first, i + 1)
            first, work = i + 1, 0


class Cluster:
    def __init__(self, options: BackendOptions, cores: int) -> None:
        self._here, self._installation = Local(cores), provenance.installation()
        self._machine = provenance.machine()
        self._prepared: Tasks | None = None
        self._shared: tuple[Tasks, Future] | None = None
        self.link = Connection(options, cores)
        self.cores = 1
        self._recount()

    def _recount(self) -> None:
        self.cores = sum(self.link.workers().values()) or self.cores

    def close(self) -> None:
        self._here.close()
        self.link.close()

    def where(self, work: float) -> tuple[int, Machine]:
        return self._here.where(work) if work < LOCAL_WORK else (self.cores, self._machine)

    def _share(self, job: Tasks) -> Future:
        """Send the job once for all its runs. Unlike scattered data, a task's result outlives its worker."""
        if self._shared is None or self._shared[0] is not job:
            self._shared = job, self.link.submit(bytes, pickle.dumps(job))
        return self._shared[1]

    def _result(self, future: Future) -> Any:
        try:
            return self.link.result(future)
        except KilledWorker:
            raise ClusterError(f"a task failed: {_KILLED}. The same command goes on from there") from None

    def prepare(self, job: Tasks) -> None:
        job.compile()  # the top of the tree is combined here
        if job.work < LOCAL_WORK or job is self._prepared:
            return
        # As tasks, since `Client.run` would keep a worker from its heartbeats until it is removed.
        # A worker that joins later compiles with its first chunk.
        arguments = worker.compile_tasks, self._installation, self._share(job)
        futures = [
            self.link.submit(*arguments, workers=[address], allow_other_workers=True)
            for address in self.link.workers()
        ]
        for future in futures:
            self._machine = self._result(future)
        self._prepared = job
        self._recount()

    def results(self, job: Tasks, key: np.ndarray, tasks: range) -> Generator[np.ndarray]:
        if job.work < LOCAL_WORK:
            yield from self._here.results(job, key, tasks)
            return
        arguments = worker.do_tasks, self._installation, self._share(job), pickle.dumps(key)
        waiting = chunks(job, tasks, self.cores)
        pending: deque[Future] = deque()
        for turn in itertools.count(1):
            if turn % _RECOUNT_EVERY == 0:
                self._recount()
            for chunk in itertools.islice(waiting, max(0, _CHUNKS_A_CORE * self.cores - len(pending))):
                pending.append(self.link.submit(*arguments, chunk, priority=-chunk.start))
            if not pending:
                return
            yield from self._result(pending.popleft())

    def spread(self, solve: Callable[[Order[Any]], Result], orders: Sequence[Order[Any]]) -> Results:
        arguments = worker.do_run, self._installation, pickle.dumps(solve)
        waiting = deque(orders)
        pending: dict[Future, Order[Any]] = {}
        while waiting or pending:
            self._recount()
            while waiting and len(pending) < _RUNS_A_CORE * self.cores:
                order = waiting.popleft()
                pending[self.link.submit(*arguments, pickle.dumps(order))] = order
            future = self.link.first_done(list(pending))
            order = pending.pop(future)
            try:
                result = self.link.result(future)
            except KilledWorker:
                result = Failure(_KILLED)
            if isinstance(result, Failure):
                waiting = deque(other for other in waiting if other.budget is not order.budget)
            yield order, result
