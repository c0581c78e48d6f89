"""Helper processes, since threads that train small networks spend much of their time on Python's lock.

A helper is a fork, as are the workers of torch's data loader. It starts at once, has the tasks already,
and runs none of the caller's code again, so a script needs no `__main__` guard and a notebook works.
Once autograd has seen an accelerator, torch forbids it in a fork. A fresh interpreter then takes over.
"""

import contextlib
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from deepsplit.parallel.torch_state import has_autograd, set_up_thread
from deepsplit.parallel.work import Stopped, WorkCounter

Task = Callable[[WorkCounter], Any]

_POLL_SECONDS = 0.05
_BEAT_SECONDS = 0.5
_SILENT_POLLS = 1200
"""A minute. A fork inherits the locks that other threads held, and may wait for one for ever."""


class Lost(Exception):
    """The helper gave no result. The task can be done elsewhere, and will then raise any error of its own."""


class _Interpreter:
    """A fresh Python that serves as a helper. It takes seconds to start, so an idle one is kept."""

    def __init__(self) -> None:
        self.pipe, far_end = multiprocessing.Pipe()
        self.parent = os.getpid()
        code = f"import {__name__} as own; own.serve([], own.Connection({far_end.fileno()}), {self.parent})"
        with far_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )

    @classmethod
    def take(cls) -> "_Interpreter":
        with contextlib.suppress(IndexError):
            while True:
                if (idle := _idle.pop()).parent == os.getpid() and idle.process.poll() is None:
                    return idle
        return cls()


_idle: list[_Interpreter] = []


class Helper:
    def __init__(self, tasks: Sequence[Task]) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, far_end = context.Pipe()
        self._tasks, self._busy = tasks, False
        self._interpreter: _Interpreter | None = None
        self._fork = context.Process(target=serve, args=(tasks, far_end, os.getpid()), daemon=True)
        with far_end:
            self._fork.start()

    def run(self, index: int, counter: WorkCounter) -> Any:
        self._busy = True
        try:
            self._pipe.send(self._tasks[index] if self._interpreter else index)
            while True:
                match self._message(counter):
                    case "share", share:
                        counter.report(share)
                    case "result", result:
                        self._busy = False
                        return result
                    case "refusal", error:
                        raise error
                    case "no autograd", _ if not self._interpreter:
                        self._interpreter = _Interpreter.take()
                        self._pipe = self._interpreter.pipe
                        return self.run(index, counter)
        except (OSError, EOFError):
            raise Lost from None

    def _message(self, counter: WorkCounter) -> tuple[str, Any]:
        for _ in range(_SILENT_POLLS):
            if counter.stop.is_set():
                raise Stopped
            if self._pipe.poll(_POLL_SECONDS):
                message: tuple[str, Any] = pickle.loads(self._pipe.recv_bytes())
                return message
        raise TimeoutError

    def close(self) -> None:
        self._fork.kill()
        self._fork.join()
        interpreter, self._interpreter = self._interpreter, None
        if interpreter and not self._busy:
            _idle.append(interpreter)
        elif interpreter:
            interpreter.process.kill()
            interpreter.process.wait()


def start(tasks: Sequence[Task], count: int) -> list[Helper]:
    """Start up to that many. Only Linux forks safely, and a worker of a pool may have no children."""
    helpers: list[Helper] = []
    while sys.platform == "linux" and not multiprocessing.current_process().daemon and len(helpers) < count:
        try:
            helpers.append(Helper(tasks))
        except OSError:
            break
    return helpers


def serve(tasks: Sequence[Task], pipe: Connection, parent: int) -> None:
    """The helper's side. One thread works, and this one tells of its progress while the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # the parent's objects, such as open databases, are not ours to finalise
    counter, sending = WorkCounter(), threading.Lock()

    def send(kind: str, content: Any) -> None:
        with sending:
            pipe.send_bytes(pickle.dumps((kind, content)))

    def work() -> None:
        nonlocal counter
        try:
            set_up_thread()
            while True:
                task, counter = pipe.recv(), WorkCounter(lambda share: send("share", share))
                if not has_autograd():
                    send("no autograd", None)
                    continue
                try:
                    send("result", (tasks[task] if isinstance(task, int) else task)(counter))
                except ValueError as error:
                    send("refusal", error)
        finally:
            os._exit(1)

    try:
        threading.Thread(target=work, daemon=True).start()
        seen = 0.0
        while os.getppid() == parent:
            time.sleep(_BEAT_SECONDS)
            if counter.work != seen:
                send("beat", seen := counter.work)
    finally:
        os._exit(1)
