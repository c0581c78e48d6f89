"""Ctrl-C and SIGTERM both become KeyboardInterrupt."""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType

received: list[int] = []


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
