"""The door to the MLP solver."""

import contextlib
from typing import Any

import numpy as np

from mlp.job import Job
from mlp.run import Run
from mlp.search.tolerance import solve_to_tolerance
from mlp.workers import Threads, Workers
from semilinear import Equation, Estimate
from semilinear.errors import thread_count, whole
from semilinear.estimate import from_samples
from semilinear.goal import Goal


def solve(
    equation: Equation,
    n: int | None = None,
    *,
    M: int | None = None,
    runs: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    sampler: str = "auto",
    dtype: Any = "auto",
    stratify: bool = False,
    steps: int | None = None,
    tol: float | None = None,
    atol: float | None = None,
    max_seconds: float | None = None,
) -> Estimate:
    """Estimate u(0, ξ) by the mean of independent runs of V_{n,M,r}(0, ξ).

    Give either the level `n`, or a tolerance.

    Args:
        n: Picard levels. `stderr` leaves out their bias.
        M: Base of the sample counts; n by default.
        runs: 5 by default. Run i is the same however many are asked for.
        threads: All cores by default. The result does not depend on it.
        sampler: "full" draws every coordinate. "radial" draws |x|² alone, with the same law.
            "auto" takes "radial" where the formulas allow it.
        dtype: "float32", "float64", or "auto" for float32 where it can carry the problem.
        stratify: Stratify the time samples: less variance, but no longer the paper's estimator.
        steps: Euler-Maruyama steps to a path, where it cannot be sampled exactly; 32 by default.
        tol, atol: Choose n, M, runs, steps and variance reduction so that `interval` reaches at
            most max(tol·|u|, atol) to either side, in each component.
        max_seconds: With a tolerance, return the best so far after this long, and warn.
    """
    seed, cores = whole("seed", seed, 0), thread_count(threads)
    if tol is not None or atol is not None:
        chosen = {"n": n, "M": M, "runs": runs, "steps": steps}
        if given := [name for name, value in chosen.items() if value is not None]:
            raise ValueError(f"a tolerance chooses n, M, runs and steps itself; drop {', '.join(given)}")
        job, goal = Job.create(equation, 1, 1, sampler, dtype, stratify), Goal.create(tol, atol, max_seconds)
        with contextlib.closing(Threads(cores)) as workers:
            return solve_to_tolerance(job, goal, seed, workers)
    if max_seconds is not None:
        raise ValueError("max_seconds needs a tolerance; give tol or atol")
    if n is None:
        raise ValueError("give a level, as in n=5, or a tolerance, as in tol=1e-3")

    job = Job.create(equation, n, M, sampler, dtype, stratify, steps)
    runs = 5 if runs is None else whole("runs", runs, 1, 10**8)
    job.refuse_if_too_large(runs, cores)
    samples, seconds, details = np.empty((runs, equation.k)), 0.0, job.details
    with contextlib.closing(Threads(cores)) as workers:
        workers.prepare(job)
        for index in range(runs):
            run = Run(job, seed, index).finish(workers)
            samples[index], seconds = run.value, seconds + run.seconds
            if run.job is not job:
                details = run.job.details
    job.warn_if_truncated(samples.mean(axis=0))
    details = details | {"runs": runs}
    return from_samples(samples, seconds, "mlp", details=details, time_step_bias=job.steps is not None)


def to_tolerance(
    equation: Equation,
    goal: Goal,
    seed: int,
    workers: Workers,
    *,
    sampler: str = "auto",
    dtype: Any = "auto",
    steps: int | None = None,
    progress: bool = False,
) -> Estimate:
    """`solve` with a tolerance, on any workers."""
    return solve_to_tolerance(Job.create(equation, 1, 1, sampler, dtype, steps=steps), goal, seed, workers)
