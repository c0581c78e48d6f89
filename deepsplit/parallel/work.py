"""A task's line to whoever started it, and its count of work."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

_SECONDS_A_CALL = 8e-6
_SECONDS_A_NUMBER = 1.5e-9


class Stopped(Exception):
    """The task is no longer wanted."""


@dataclass
class WorkCounter:
    report: Callable[[float], None] = lambda share: None
    """Takes the share of the task that is done."""
    stop: threading.Event = field(default_factory=threading.Event)
    work: float = 0.0
    """Modelled seconds of one core. Choices rest on these and not on the clock, so a seed has one answer."""

    def spend(self, operations: float, numbers: int) -> None:
        """Count array operations on that many numbers each. Any such place is one to stop at."""
        self.work += operations * (_SECONDS_A_CALL + numbers * _SECONDS_A_NUMBER)
        if self.stop.is_set():
            raise Stopped
