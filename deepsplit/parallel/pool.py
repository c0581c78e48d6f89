"""Tasks side by side, on one thread each. A task's result does not depend on where it runs."""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from deepsplit.parallel import processes
from deepsplit.parallel.torch_state import process_settings, set_up_thread
from deepsplit.parallel.work import WorkCounter
from semilinear.errors import warn_caller

Result = TypeVar("Result")

_POLL_SECONDS = 0.05
_STOP_SECONDS = 2.0
_MOST_LOCAL = 3
"""Tasks at a time in one process. More threads than this would only queue for Python's lock."""


class _Pool:
    """Threads that take the tasks in turn, and do them themselves or hand them to a helper each."""

    def __init__(self, tasks: Sequence[processes.Task]) -> None:
        self.tasks, self.stop = tasks, threading.Event()
        self.lost: set[processes.Helper] = set()
        self.messages: queue.SimpleQueue[tuple[str, int, Any]] = queue.SimpleQueue()
        self.waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index in range(len(tasks)):
            self.waiting.put(index)

    def _tell(self, kind: str, index: int, content: Any) -> None:
        self.messages.put((kind, index, content))

    def _result(self, index: int, own: processes.Helper | None) -> Any:
        counter = WorkCounter(functools.partial(self._tell, "share", index), self.stop)
        if own and own not in self.lost:
            try:
                return own.run(index, counter)
            except processes.Lost:
                self.lost.add(own)
                self._tell("lost", index, None)
        return self.tasks[index](counter)

    def _work(self, own: processes.Helper | None) -> None:
        set_up_thread()
        with contextlib.suppress(queue.Empty):
            while not self.stop.is_set():
                index = self.waiting.get_nowait()
                try:
                    self._tell("result", index, self._result(index, own))
                except BaseException as error:
                    self._tell("error", index, error)

    @contextlib.contextmanager
    def running(self, count: int, in_processes: bool) -> Iterator[None]:
        # Helpers are forked while this solve has no other thread.
        helpers = processes.start(self.tasks, count - 1 if in_processes else 0)
        owners = [None, *helpers] if helpers else [None] * min(count, _MOST_LOCAL)
        threads = [threading.Thread(target=self._work, args=(own,), daemon=True) for own in owners]
        try:
            for thread in threads:
                thread.start()
            yield
        finally:
            self.stop.set()
            for own in helpers:
                own.close()
            deadline = time.monotonic() + _STOP_SECONDS
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(0, deadline - time.monotonic()))


def side_by_side(
    tasks: Sequence[Callable[[WorkCounter], Result]],
    threads: int,
    in_processes: bool,
    on_share: Callable[[int, float], None] | None = None,
    watch: Callable[[], None] = lambda: None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's index and result, as they finish. An error, or closing the generator, stops the rest.

    Args:
        in_processes: Whether the tasks are long enough for helper processes. They must then pickle.
        on_share, watch: Called in the caller's thread: as a task advances, and many times a second.
    """
    pool, left = _Pool(tasks), len(tasks)
    with process_settings(), pool.running(min(threads, len(tasks)), in_processes):
        while left:
            try:
                kind, index, content = pool.messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                watch()
                continue
            if kind == "error":
                raise content
            if kind == "result":
                left -= 1
                yield index, content
            elif kind == "lost":
                warn_caller(
                    "a helper process ended early, so its work goes on in a thread, more slowly",
                    RuntimeWarning,
                )
            elif on_share:
                on_share(index, content)


def in_order(finished: Generator[tuple[int, Result], None, None]) -> Iterator[Result]:
    """Yield the results by their index, each as soon as those before it are there."""
    early: dict[int, Result] = {}
    due = 0
    with contextlib.closing(finished):
        for index, result in finished:
            early[index] = result
            while due in early:
                yield early.pop(due)
                due += 1
