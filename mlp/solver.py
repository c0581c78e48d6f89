"""The entry points of the MLP solver, which check its arguments and issue its warnings."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlp.compiler.gradients import has_scores
from mlp.fixed.assessment import assess, step_bias
from mlp.fixed.job import Job
from mlp.fixed.run import Run
from mlp.rerun import PicardRerun
from mlp.runtime.workers import Threads, Workers
from mlp.search.state import Search
from mlp.search.tolerance import FIRST_STEPS, solve_to_tolerance
from mlp.settings import Settings
from semilinear import Equation, EquationError, Estimate
from semilinear.analysis.walls import starts_absorbed
from semilinear.cores import thread_count
from semilinear.errors import switch, whole
from semilinear.results import diagnostics
from semilinear.results.estimate import from_samples, standard_error
from semilinear.results.goal import Goal
from semilinear.results.progress import Status, status_line
from semilinear.sensitivities.derivatives import Derivatives
from semilinear.sensitivities.ladder import Rung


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
    gradient: bool = False,
    hessian: bool = False,
    sensitivities: Sequence[str] = (),
    progress: bool = False,
) -> Estimate:
    """Estimate u(0, ξ) by the mean of independent runs of V_{n,M,r}(0, ξ).

    Give either the level `n`, or a tolerance.

    Args:
        n: Picard levels. `stderr` leaves out their bias, which `bias` estimates.
        M: Base of the sample counts; n by default.
        runs: 5 by default. Run i is the same however many are asked for.
        threads: All cores by default. The result does not depend on it.
        sampler: "full" draws every coordinate. "radial" draws |x|² alone, with the same law.
            "auto" takes "radial" where the formulas allow it.
        dtype: "float32", "float64", or "auto" for float32 where it can carry the problem.
        stratify: Stratify the time samples: less variance, but no longer the paper's estimator.
        steps: Euler-Maruyama steps from 0 to T, where paths cannot be sampled exactly; 32 by default.
            With a tolerance, the fewest to use.
        tol, atol: Choose the levels, samples and steps so that `interval` reaches at most
            max(tol·|u|, atol) to either side, in each component. This uses a faster estimator.
        max_seconds: With a tolerance, return the best so far after this long, and warn.
        gradient: Also estimate ∇u(0, ξ), with its standard error. A tolerance is for the value alone.
        hessian: Also estimate the second derivatives of u(0, ·) at ξ, with their standard errors.
        sensitivities: Also estimate the derivatives of u(0, ξ) in these params, or in "T".
        progress: Show on standard error how far the solve has come.
    """
    seed, cores = whole("seed", seed, 0), thread_count(threads)
    stratify, progress = switch("stratify", stratify), switch("progress", progress)
    gradient = switch("gradient", gradient)
    if tol is not None or atol is not None:
        if given := [name for name, value in {"n": n, "M": M, "runs": runs}.items() if value is not None]:
            raise ValueError(f"a tolerance chooses n, M and runs itself; drop {', '.join(given)}")
        goal = Goal.create(tol, atol, max_seconds)
        with contextlib.closing(Threads(cores)) as workers:
            options = {"sampler": sampler, "dtype": dtype, "steps": steps}
            options |= {"gradient": gradient, "hessian": hessian, "sensitivities": sensitivities}
            return to_tolerance(equation, goal, seed, workers, **options, progress=progress)
    if max_seconds is not None:
        raise ValueError("max_seconds needs a tolerance; give tol or atol")
    if n is None:
        raise ValueError("give a level, as in n=5, or a tolerance, as in tol=1e-3")

    derivatives = Derivatives.create(equation, hessian, sensitivities)
    job = Job.create(equation, n, M, sampler, dtype, stratify, steps)
    second = Job.create(equation, n, M, sampler, dtype, stratify, steps, gradient=True) if gradient else None
    runs = 5 if runs is None else whole("runs", runs, 1, 10**8)
    (second or job).refuse_if_too_large(runs, cores)
    with contextlib.closing(Threads(cores)) as workers, status_line(progress) as status:
        estimate = _fixed(job, runs, seed, workers, status)
        if second:
            estimate = _with_gradient(estimate, _finished(second, runs, seed, workers, status))
        if gradient or derivatives:
            used = job.widened() if estimate.details["dtype"] == "float64" else job
            estimate = derivatives.added(estimate, PicardRerun.of_job(used, runs, seed, workers), status)
    diagnostics.warn(estimate.diagnostics)
    return estimate


def _finished(job: Job, runs: int, seed: int, workers: Workers, status: Status) -> Iterator[Run]:
    workers.prepare(job)
    for index in range(runs):
        run = Run(job, seed, index)
        yield run.finish(workers, lambda run: status(f"run {run.index + 1} of {runs}: {run.share_done:.0%}"))


def _with_gradient(estimate: Estimate, runs: Iterator[Run]) -> Estimate:
    """Add the gradient from runs of its own, so that asking for it does not change the value."""
    gradients, seconds = zip(*((run.gradient, run.seconds) for run in runs), strict=True)
    return replace(
        estimate,
        gradient=np.mean(gradients, axis=0),
        gradient_stderr=standard_error(np.array(gradients)),
        seconds=estimate.seconds + sum(seconds),
    )


def _fixed(job: Job, runs: int, seed: int, workers: Workers, status: Status) -> Estimate:
    k = job.equation.k
    terms, sizes, seconds, used = np.empty((runs, job.n + 1, k)), np.zeros((2, k)), 0.0, job
    for run in _finished(job, runs, seed, workers, status):
        terms[run.index], sizes, seconds = run.terms, sizes + run.sizes, seconds + run.seconds
        used = used if run.job is job else run.job
    samples, stepped = terms.sum(axis=1), bool(job.settings.steps)
    if stepped:
        status("estimating the time-step bias")
    bias, found = assess(job, terms, sizes, step_bias(used, samples[0], seed, workers))
    details = used.details | {"runs": runs}
    return from_samples(
        samples, seconds, "mlp", details=details, time_step_bias=stepped, bias=bias, diagnostics=tuple(found)
    )


def to_tolerance(
    equation: Equation,
    goal: Goal,
    seed: int,
    workers: Workers,
    *,
    sampler: str = "auto",
    dtype: Any = "auto",
    steps: int | None = None,
    gradient: bool = False,
    hessian: bool = False,
    sensitivities: Sequence[str] = (),
    progress: bool = False,
) -> Estimate:
    """Do as `solve` does with a tolerance, on any workers."""
    derivatives = Derivatives.create(equation, hessian, sensitivities)
    goal, options = derivatives.of_value(goal), {"sampler": sampler, "dtype": dtype, "steps": steps}
    with status_line(progress) as status:
        estimate, rerun = rung(equation, goal, seed, workers, status, **options, gradient=gradient)
        estimate = derivatives.added(estimate, rerun, status, goal.max_seconds)
    diagnostics.warn(estimate.diagnostics)
    return estimate


def rung(
    equation: Equation,
    goal: Goal,
    seed: int,
    workers: Workers,
    status: Status,
    *,
    sampler: str = "auto",
    dtype: Any = "auto",
    steps: int | None = None,
    gradient: bool = False,
) -> Rung:
    """Solve to a tolerance without a warning, and return the settings too."""
    steps = FIRST_STEPS if steps is None else steps
    settings = Settings.create(equation, sampler, dtype, steps, gradient, coupled=True)
    # Without scores, a sample with a gradient is a pair that starts beside ξ, whose mean is not u(0, ξ).
    apart = gradient and not has_scores(settings.model)
    if apart:
        if starts_absorbed(equation):  # say so before the value is solved for
            raise EquationError(f"{equation.name}: MLP cannot give the gradient on an absorbing wall")
        settings, goal = replace(settings, gradient=False), replace(goal, max_seconds=goal.max_seconds / 2)
    search = Search(settings, goal, seed, workers, status)
    estimate, rerun = solve_to_tolerance(search), PicardRerun.of_search(search)
    if apart:
        status("the gradient")
        estimate = _with_drawn_gradient(estimate, rerun.of_gradient(), goal.max_seconds)
    return Rung(estimate, rerun)


def _with_drawn_gradient(estimate: Estimate, rerun: PicardRerun, max_seconds: float) -> Estimate:
    start = time.perf_counter()
    drawn = rerun.resized(min(1, max_seconds / rerun.seconds)).draw(rerun.estimator.settings.equation)
    return replace(
        estimate,
        gradient=drawn.values.mean(axis=0),
        gradient_stderr=standard_error(drawn.values),
        seconds=estimate.seconds + time.perf_counter() - start,
    )
