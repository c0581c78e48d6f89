"""Tasks side by side, on one thread each. A task's result does not depend on where it runs."""

import contextlib
import functools
import queue
import threading
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from deepsplit import helper
from deepsplit.isolation import process_settings, set_up_thread
from deepsplit.meter import Meter

Result = TypeVar("Result")

_POLL_SECONDS = 0.05
_STOP_SECONDS = 2.0
_LOCAL_TASKS = 2
"""At a time in this process. More threads than this would only queue for Python's lock."""


class _Lanes:
    """Threads that take tasks in turn. All but the first hand theirs to a helper, once that has started."""

    def __init__(self, tasks: Sequence[helper.Task]) -> None:
        self.waiting: queue.SimpleQueue[tuple[int, helper.Task]] = queue.SimpleQueue()
        for entry in enumerate(tasks):
            self.waiting.put(entry)
        self.messages: queue.SimpleQueue[tuple[str, int, Any]] = queue.SimpleQueue()
        self.stop = threading.Event()

    def _tell(self, kind: str, index: int, content: Any) -> None:
        self.messages.put((kind, index, content))

    def work(self, lane: int, long: bool) -> None:
        set_up_thread()
        own = helper.take(start=True) if lane and long else None
        try:
            while not self.stop.is_set():
                starting = own is not None and own.alive and not own.ready.is_set()
                if starting and lane >= _LOCAL_TASKS and not self.waiting.empty():
                    time.sleep(_POLL_SECONDS)
                else:
                    self._do(*self.waiting.get_nowait(), own)
        except queue.Empty:
            pass
        finally:
            if own:
                helper.give_back(own)

    def _do(self, index: int, task: helper.Task, own: helper.Helper | None) -> None:
        meter = Meter(functools.partial(self._tell, "share", index), self.stop)
        try:
            if own and own.ready.is_set():
                with contextlib.suppress(helper.Lost):
                    return self._tell("result", index, own.run(task, meter))
            self._tell("result", index, task(meter))
        except BaseException as error:
            self._tell("error", index, error)


def side_by_side(
    tasks: Sequence[Callable[[Meter], Result]],
    threads: int,
    long: bool,
    on_share: Callable[[int, float], None] | None = None,
    watch: Callable[[], None] = lambda: None,
) -> Generator[tuple[int, Result], None, None]:
    """Each task's index and result, as they finish. An error, or closing the generator, stops the rest.

    Args:
        long: Whether the tasks are worth helper processes. They must then be picklable.
        on_share, watch: Called in the caller's thread: as a task advances, and many times a second.
    """
    lanes, count = _Lanes(tasks), min(len(tasks), threads if long else min(threads, _LOCAL_TASKS))
    workers = [
        threading.Thread(target=lanes.work, args=(lane, long), name="deepsplit", daemon=True)
        for lane in range(count)
    ]
    with process_settings():
        try:
            for worker in workers:
                worker.start()
            left = len(tasks)
            while left:
                try:
                    kind, index, content = lanes.messages.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    watch()
                    continue
                if kind == "error":
                    raise content
                if kind == "result":
                    left -= 1
                    yield index, content
                elif on_share:
                    on_share(index, content)
        finally:
            lanes.stop.set()
            deadline = time.monotonic() + _STOP_SECONDS
            for worker in filter(threading.Thread.is_alive, workers):
                worker.join(max(0, deadline - time.monotonic()))
