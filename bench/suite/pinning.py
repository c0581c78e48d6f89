"""The suite's cores: how many runs can be timed at once, and a core of its own for each."""

import contextlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

from semilinear.cores import available_cores, cpu_quota, thread_count


def timed_cores(threads: int | None) -> int:
    """Return how many runs may go side by side, such that each has the time of a whole core."""
    if (quota := cpu_quota()) < 1:
        raise ValueError(
            f"the suite times runs on whole cores, and the CPU quota here is {quota:g} of one. "
            "Raise it to 1 or more, as with docker --cpus=1"
        )
    asked, available = thread_count(threads), available_cores()
    if asked > available:
        message = f"threads={asked} is lowered to the {available} core(s) available, so that seconds are true"
        warnings.warn(message, stacklevel=1)
    return min(asked, available)


def _claim(core: int) -> bool:
    """Take the core's lock until this process ends, and return False if another process has it.

    The lock is on an empty folder, which every user of the machine can open.
    """
    import fcntl  # Windows lacks it

    with contextlib.suppress(OSError):  # where nothing can be locked, the core counts as free
        folder = Path(tempfile.gettempdir()) / f"picard-bench-core-{core}"
        folder.mkdir(exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return False
    return True


def _current_core() -> int:
    with contextlib.suppress(OSError, ValueError, IndexError):
        return int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
    return 0


def pin_to_a_free_core() -> None:
    """Bind this process to a core that no other process of a suite holds. Only Linux can do so.

    The search starts where the system placed the process. That avoids busy cores too, such as
    those of suites in other containers, whose locks cannot be seen.
    """
    if not hasattr(os, "sched_setaffinity"):
        return
    current = _current_core()
    cores = sorted(os.sched_getaffinity(0), key=lambda core: (core < current, core))
    free = next(filter(_claim, cores), None)
    if free is None:
        print("warning: other suites hold every core, so these seconds will be too long", file=sys.stderr)
    os.sched_setaffinity(0, {cores[0] if free is None else free})
