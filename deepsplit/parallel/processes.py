"""Helper processes, since threads that train small networks spend much of their time on Python's lock.

A helper is a fork, as are the workers of torch's data loader. It starts at once, has the tasks already,
and runs none of the caller's code again, so a script needs no `__main__` guard and a notebook works.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any

from deepsplit.parallel.torch_state import set_up_thread
from deepsplit.parallel.work import Stopped, WorkCounter

Task = Callable[[WorkCounter], Any]

_POLL_SECONDS = 0.05
_BEAT_SECONDS = 0.5
_SILENT_POLLS = 1200
"""A minute. A fork inherits the locks that other threads held, and may wait for one for ever."""


class Lost(Exception):
    """The helper gave no result. The task can be done elsewhere, and will then raise any error of its own."""


class Helper:
    def __init__(self, tasks: Sequence[Task]) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(tasks, far_end, os.getpid()), daemon=True)
        with far_end:
            self._process.start()

    def run(self, index: int, counter: WorkCounter) -> Any:
        try:
            self._pipe.send(index)
            while True:
                match self._message(counter):
                    case "share", share:
                        counter.report(share)
                    case "result", result:
                        return result
                    case "refusal", error:
                        raise error
        except (OSError, EOFError):
            self._process.kill()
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
        self._process.kill()
        self._process.join()


def start(tasks: Sequence[Task], count: int) -> list[Helper]:
    """Up to that many. Only Linux forks safely, and a worker of a process pool may have no children."""
    helpers: list[Helper] = []
    while sys.platform == "linux" and not multiprocessing.current_process().daemon and len(helpers) < count:
        try:
            helpers.append(Helper(tasks))
        except OSError:
            break
    return helpers


def _serve(tasks: Sequence[Task], pipe: Connection, parent: int) -> None:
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
                task, counter = tasks[pipe.recv()], WorkCounter(lambda share: send("share", share))
                try:
                    send("result", task(counter))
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
