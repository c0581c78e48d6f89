"""How many cores this process may use."""

import os

from semilinear.errors import whole


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the number of cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
