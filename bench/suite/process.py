"""A process on one core that does one run at a time, and can be stopped whatever the method does."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from bench.backends.local import Local
from bench.protocol import Backend, Failure, Method, Order, Remote, Result, scorable
from bench.suite.pinning import pin_to_a_free_core
from mlp.runtime.workers import Tasks
from reports.exits import explain

_LOADING, _WARM_UP, _TIMED, _DONE = "loading", "warm-up", "timed", "done"
_LOADING_SECONDS = 300.0
"""This much time is allowed for our own imports and compilation."""
WARM_UP_SECONDS = 15.0
"""A method has this long for its own imports and compilation, on top of the limit on its run."""
GRACE_SECONDS = 2.5
"""A process has this long to stop before it is killed. A new one has to import everything again."""
_ONE_THREAD = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


@dataclass(frozen=True)
class Overran:
    """The run was stopped at its limit."""


class _Stopped(BaseException):
    """It is not an Exception, which a method might catch."""


class _Core(Local):
    """This backend has one thread, and stops the driver's clock while it compiles."""

    def __init__(self, site: "_Site") -> None:
        super().__init__(1)
        self._site = site

    def prepare(self, job: Tasks) -> None:
        before = self._site.enter(_LOADING)
        super().prepare(job)
        self._site.enter(before)


class _Site:
    """This is the harness as a method sees it inside the process."""

    def __init__(self, pipe: Connection) -> None:
        self.backend: Backend = _Core(self)
        self.remote: Remote | None = None
        self._pipe, self._phase, self._stoppable = pipe, _LOADING, False

    def enter(self, phase: str) -> str:
        """Tell the driver which of its limits applies now. Returns the phase before."""
        before, self._phase = self._phase, phase
        self._pipe.send((phase, None))
        return before

    def stop(self, *signal_and_frame: object) -> None:
        if self._stoppable:
            self._stoppable = False
            raise _Stopped

    def _solve(self, method: Method[Any], order: Order[Any]) -> Result:
        self.enter(_WARM_UP)
        method.warm_up(order.budget, self)
        self.enter(_TIMED)
        ((_, result),) = method.solve([order], self)
        return scorable(result)

    def answer(self, message: bytes) -> None:
        result: Result | Overran
        try:
            self._stoppable = True
            result = self._solve(*pickle.loads(message))
            self._stoppable = False
        except _Stopped:
            result = Overran()
        except Exception as error:
            self._stoppable = False
            result = Failure.of(error) if isinstance(error, ValueError) else Failure(explain(error))
        self._pipe.send((_DONE, result))

    def begin(self, order: Order[Any]) -> bool:
        return True

    def advance(self, order: Order[Any], share: float) -> None: ...

    def say(self, order: Order[Any], text: str) -> None: ...

    def checkpoint(self, order: Order[Any]) -> None: ...

    def save_checkpoint(self, order: Order[Any], seconds: float, state: bytes) -> None: ...


def _end_with_the_driver() -> None:
    if driver := multiprocessing.parent_process():
        wait([driver.sentinel])
        _kill_group(os.getpid())
        os._exit(1)


def _kill_group(leader: int) -> None:
    """Kill the process, and any that a method has started from it."""
    with contextlib.suppress(AttributeError, OSError):
        os.killpg(leader, signal.SIGKILL)


def _serve(pipe: Connection) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is for the driver to handle
    pin_to_a_free_core()
    site = _Site(pipe)
    signal.signal(signal.SIGTERM, site.stop)
    threading.Thread(target=_end_with_the_driver, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            site.answer(pipe.recv_bytes())


@contextlib.contextmanager
def one_thread_each() -> Iterator[None]:
    """Give one thread to the processes that start inside the block. Libraries read these as they load."""
    before = {name: os.environ[name] for name in _ONE_THREAD if name in os.environ}
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    try:
        yield
    finally:
        for name in _ONE_THREAD:
            del os.environ[name]
        os.environ.update(before)


class TimedProcess:
    """This is the driver's handle on the process. One thread uses it, and any may close it."""

    def __init__(self) -> None:
        self._closed, self._lock = False, threading.Lock()
        self._process: Any = None

    def _start(self) -> None:
        with self._lock:
            if self._closed:
                raise InterruptedError
            if self._process is None:
                context = multiprocessing.get_context("spawn")
                self._pipe, far_end = context.Pipe()
                process = context.Process(target=_serve, args=(far_end,))
                with far_end:
                    process.start()
                self._process = process

    def _kill(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return None
            _kill_group(process.pid)
            process.kill()
            process.join()
            return int(process.exitcode)

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _stop(self, process: Any) -> None:
        process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        with contextlib.suppress(EOFError, OSError):
            while self._pipe.poll(max(deadline - time.monotonic(), 0)):
                if self._pipe.recv()[0] == _DONE:
                    return
        self._kill()

    def _await(self, process: Any, limit: float) -> tuple[Result | Overran, float]:
        limits = {_LOADING: _LOADING_SECONDS, _WARM_UP: WARM_UP_SECONDS + limit, _TIMED: limit}
        phase, spent = _LOADING, Counter[str]()
        while phase != _DONE:
            start = time.monotonic()
            if not self._pipe.poll(max(limits[phase] - spent[phase], 0)):
                self._stop(process)
                return Overran(), limit
            spent[phase] += time.monotonic() - start  # type: ignore[assignment]
            phase, result = self._pipe.recv()
        return result, spent[_TIMED]

    def run(self, method: Method[Any], order: Order[Any], limit: float) -> tuple[Result | Overran, float]:
        """Return the result, and the seconds that it took without loading and warm-up."""
        message, start = pickle.dumps((method, order)), time.monotonic()
        self._start()
        try:
            process = self._process
            self._pipe.send_bytes(message)
            return self._await(process, limit)
        except (EOFError, OSError):
            code = self._kill()
            if self._closed:
                raise InterruptedError from None
            return Failure(f"its process died with exit code {code}"), min(time.monotonic() - start, limit)
