"""How many cores this process may use, given its affinity mask and the CPU quota of its container."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from semilinear.errors import whole

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
"""Versions 2 and 1 of cgroups. Each gives a time and the period in which it may be spent."""


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's CPU cgroup and of its ancestors, whose limits bind it too.

    A container may see its own group as the root, so some of these folders need not exist.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                for mount in {controllers, controllers and "cpu"}:
                    yield from (_CGROUPS / mount / folder for folder in (group, *group.parents))


def cpu_quota() -> float:
    """Return the cores' worth of time that `docker --cpus` or Kubernetes allows, or else infinity."""
    quota = math.inf
    for folder in _control_groups():
        for names in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # no limit is written as "max", or as -1
                time, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if time > 0:
                    quota = min(quota, time / period)
    return quota


def available_cores() -> int:
    """Return how many threads can run at once without being throttled, and at least 1."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(min(visible, cpu_quota())), 1)


def thread_count(threads: int | None) -> int:
    """Return the number asked for, or else the number of cores that this process may use."""
    return available_cores() if threads is None else whole("threads", threads, 1, 4096)
