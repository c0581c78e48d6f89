"""Signals as exceptions: Ctrl-C and SIGTERM become KeyboardInterrupt, and an alarm ends a time limit."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

received: list[int] = []
_REPEAT_ALARM = 1.0
"""An alarm rings again after this many seconds, in case the code caught the first one."""


def _handle(number: int, frame: FrameType | None) -> None:
    received.append(number)
    raise KeyboardInterrupt


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    received.clear()
    before = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def check() -> None:
    """Raise again: an interrupt that lands in one of the compiler's callbacks is swallowed there."""
    if received:
        raise KeyboardInterrupt


def exit_code() -> int:
    return 128 + (received[0] if received else signal.SIGINT)


class _Alarm(BaseException):
    """It is not an Exception, which a method might catch."""


def _ring(number: int, frame: FrameType | None) -> None:
    raise _Alarm


@contextlib.contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Raise TimeoutError from where the block stands once its time is up. Windows has no such alarm."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if seconds is None or not hasattr(signal, "setitimer") or not in_main_thread:
        yield
        return
    before = signal.signal(signal.SIGALRM, _ring)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8), _REPEAT_ALARM)  # the timer holds no more
    try:
        yield
    except _Alarm as alarm:
        raise TimeoutError(f"still running after {seconds:g} s").with_traceback(alarm.__traceback__) from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
