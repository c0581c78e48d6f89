"""Helper processes, since threads that train small networks mostly wait for Python's lock.

A helper is a fresh interpreter that imports this package and nothing of the caller's, so a script
needs no `__main__` guard and a notebook works. It ends when its parent does, or after a time without work.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from deepsplit.isolation import set_up_thread
from deepsplit.meter import Meter, Stopped

Task = Callable[[Meter], Any]

_IDLE_SECONDS = 120.0
_POLL_SECONDS = 0.05
_START = "import sys; sys.path[:] = sys.argv[1:]; from deepsplit.helper import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Lost(Exception):
    """The helper gave no result. The task can be done elsewhere, and will then raise any error of its own."""


class Helper:
    def __init__(self) -> None:
        self.ready = threading.Event()
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        threading.Thread(target=self._listen, name="deepsplit helper", daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def _listen(self) -> None:
        with contextlib.suppress(Exception), self._process as process:
            assert process.stdout
            pickle.load(process.stdout)
            self.ready.set()
            while True:
                self._messages.put(pickle.load(process.stdout))
        self.ready.clear()
        self._messages.put(("lost", None))

    def run(self, task: Task, meter: Meter) -> Any:
        assert self._process.stdin
        try:
            self._process.stdin.write(pickle.dumps(task))
            self._process.stdin.flush()
        except (OSError, ValueError):
            raise Lost from None
        while not meter.stop.is_set():
            with contextlib.suppress(queue.Empty):
                match self._messages.get(timeout=_POLL_SECONDS):
                    case "share", share:
                        meter.report(share)
                    case "result", result:
                        return result
                    case "refusal", error:
                        raise error
                    case _:
                        raise Lost
        self._process.kill()
        self._process.wait()
        raise Stopped


_idle: queue.SimpleQueue[Helper] = queue.SimpleQueue()


def take(start: bool) -> Helper | None:
    """An idle helper; failing that a new one, which is not yet ready, if `start` and the system allow."""
    with contextlib.suppress(queue.Empty):
        while not (helper := _idle.get_nowait()).alive:
            pass
        return helper
    if not start or not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return Helper()
    except OSError:
        return None


def give_back(helper: Helper) -> None:
    _idle.put(helper)


def _forget_helpers() -> None:
    global _idle
    _idle = queue.SimpleQueue()


if hasattr(os, "register_at_fork"):  # a forked process must not talk to its parent's helpers
    os.register_at_fork(after_in_child=_forget_helpers)


def serve() -> None:
    """The helper's side: tasks come on standard input, and messages go to standard output."""
    import deepsplit.solver  # noqa: F401  (all that tasks need, before saying so)

    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def send(kind: str, content: Any) -> None:
        channel.write(pickle.dumps((kind, content)))
        channel.flush()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent is gone, and a task under way is of no use

    threading.Thread(target=listen, daemon=True).start()
    set_up_thread()
    try:
        send("ready", None)
        while True:
            task = tasks.get(timeout=_IDLE_SECONDS)
            try:
                send("result", task(Meter(lambda share: send("share", share))))
            except ValueError as error:
                send("refusal", error)
    finally:
        os._exit(0)
