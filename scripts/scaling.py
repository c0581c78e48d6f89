"""Dask's overhead against threads, and a projection to 1,000 cores.

python scripts/scaling.py
"""

import contextlib
import time
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from bench.backends.cluster import Cluster, chunks
from bench.settings.schema import BackendOptions
from mlp.fixed.job import Job
from mlp.fixed.run import Run
from mlp.runtime.workers import Tasks, Threads, Workers
from semilinear import load
from semilinear.errors import duration

CORES, PROJECTED_CORES = 2, 1000


class Idle(Threads):
    """Returns zeros at once, which leaves the share of a run that one process does alone."""

    def results(self, job: Tasks, key: np.ndarray, tasks: range) -> Generator[np.ndarray]:
        assert isinstance(job, Job)
        for term, first, last in map(job.plan.__getitem__, tasks):
            per_node = job.plan.terms[term].per_node
            yield np.zeros(((last - 1) // per_node - first // per_node + 1, job.equation.k))


def seconds(job: Job, workers: Workers) -> float:
    workers.prepare(job)
    return Run(job, 0, 0).finish(workers).seconds


def overhead(cluster: Cluster) -> None:
    job = Job.create(load("black_scholes", d=30), 8)
    with contextlib.closing(Threads(CORES)) as threads:
        times = [seconds(job, workers) for workers in (threads, cluster, cluster, threads)]
    print(
        f"threads, Dask, Dask, threads: {np.round(times, 1)} s; "
        f"overhead {sum(times[1:3]) / sum(times[::3]) - 1:.1%}"
    )


def message_seconds(cluster: Cluster, count: int = 1000) -> float:
    start = time.perf_counter()
    for future in [cluster.link.submit(abs, i) for i in range(count)]:
        future.result()
    return (time.perf_counter() - start) / count


def project(name: str, n: int, message: float) -> None:
    job = Job.create(load(name, d=1000), n)
    trial = replace(job, n=7 if job.settings.model.sampler == "radial" else 6)
    rate = seconds(trial, Threads(1)) / trial.plan.work
    plan, serial = job.plan, seconds(job, Idle(1))
    sizes = [sum(map(plan.task_work, chunk)) for chunk in chunks(job, range(len(plan)), PROJECTED_CORES)]
    work, driver = plan.work * rate, serial + len(sizes) * message
    wall = max(work / PROJECTED_CORES, len(sizes) * message) + max(sizes) * rate + serial
    print(
        f"{name} n={n}: {duration(work)} of one core in {len(plan):,} tasks and "
        f"{len(sizes):,} messages of up to {max(sizes) * rate:.2g} s; "
        f"the driver is busy for {duration(driver)}, {duration(serial)} of them serial; "
        f"projected {duration(wall)}, {work / wall:.0f} times one core",
        flush=True,
    )


if __name__ == "__main__":
    with contextlib.closing(Cluster(BackendOptions("dask"), CORES)) as dask:
        overhead(dask)
        per_message = message_seconds(dask)
    print(f"a message costs {per_message * 1e3:.1f} ms")
    for equation in "allen_cahn", "black_scholes":
        for level in 9, 10:
            project(equation, level, per_message)
