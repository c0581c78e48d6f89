"""The door to the deep-splitting solver."""

import dataclasses
import functools
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np
import torch

from deepsplit.drivers.diagnosis import diagnose as diagnose
from deepsplit.drivers.fixed import Outcome, train, trained
from deepsplit.drivers.fixed import Request as Request
from deepsplit.drivers.rerun import SplittingRerun
from deepsplit.drivers.stage import Runner
from deepsplit.drivers.tolerance import Search
from deepsplit.error.measure import residuals
from deepsplit.parallel.pool import in_order, side_by_side
from deepsplit.presets import MAX_STEPS, PRESETS, Preset, chosen
from semilinear import Equation, Estimate
from semilinear.advice import instead_of
from semilinear.analysis.walls import starts_absorbed
from semilinear.cores import thread_count
from semilinear.equation import require_equation
from semilinear.errors import brief, switch, whole
from semilinear.features import (
    ABSORPTION,
    DATES,
    GRADIENT,
    JUMPS,
    MIXED_WALLS,
    MOVING_WALLS,
    NONLOCAL,
    OBSTACLE,
    OWN_CLOCKS,
    REFLECTION,
    refuse_unhonoured,
)
from semilinear.results import diagnostics
from semilinear.results.estimate import from_samples
from semilinear.results.goal import Goal
from semilinear.results.progress import Status, status_line
from semilinear.sensitivities.derivatives import Derivatives
from semilinear.sensitivities.ladder import Rung

MAX_D = 100_000
MAX_D_ORIGINAL = 10_000
_WALLS = ABSORPTION, MIXED_WALLS, MOVING_WALLS
_JUMPS = JUMPS, OWN_CLOCKS
_HELPER_SECONDS, _PILOT_PATHS = 0.5, 1024
_TOGETHER = (
    (GRADIENT, *_JUMPS, DATES, OBSTACLE),
    (GRADIENT, REFLECTION, *_WALLS),
    (NONLOCAL, REFLECTION, *_WALLS),
    (*_JUMPS, *_WALLS),
    (NONLOCAL, *_JUMPS),
)


def solve(
    equation: Equation,
    *,
    runs: int | None = None,
    seed: int = 0,
    preset: str | None = None,
    device: str | torch.device = "cpu",
    threads: int | None = None,
    steps: int | None = None,
    tol: float | None = None,
    atol: float | None = None,
    max_seconds: float | None = None,
    progress: bool = False,
    gradient: bool = False,
    hessian: bool = False,
    sensitivities: Sequence[str] = (),
) -> Estimate:
    """Estimate u(0, ξ) by deep splitting: as the mean of independently trained runs, or to a tolerance.

    Args:
        runs: 5 by default. Run i is the same however many are asked for.
        preset: "fast", "default" or "accurate"; or "original", the published first-order method.
        device: Where torch computes, such as "cuda".
        threads: All cores by default. The result does not depend on it.
        steps: Time steps, in place of the preset's; with a tolerance, the least to use.
            Methods of second order round it up to a multiple of 4.
        tol, atol: Choose the steps, the training and the samples so that `interval` reaches at
            most max(tol·|u|, atol) to either side, in each component.
        max_seconds: With a tolerance, return the best so far after this long, and warn.
        progress: Show a status line on standard error.
        gradient: Also estimate ∇u(0, ξ), for about as much work again. A tolerance holds for the value alone.
        hessian: Also estimate the second derivatives of u(0, ·) at ξ, with their standard errors.
        sensitivities: Also estimate the derivatives of u(0, ξ) in these params, or in "T".
    """
    require_equation(equation)
    seed, cores = whole("seed", seed, 0), thread_count(threads)
    steps = None if steps is None else whole("steps", steps, 1, MAX_STEPS)
    gradient, progress = switch("gradient", gradient), switch("progress", progress)
    derivatives = Derivatives.create(equation, hessian, sensitivities)
    _check_derivatives(derivatives, gradient, preset)
    with status_line(progress) as status:
        if tol is None and atol is None:
            if max_seconds is not None:
                raise ValueError("max_seconds needs a tolerance; give tol or atol")
            name = "default" if preset is None else preset
            first = Request(equation, chosen(name, equation, steps), seed, 0, device, True, gradient)
            runs = 5 if runs is None else whole("runs", runs, 1, 100_000)
            estimate = _by_runs(first, name, runs, cores, status)
            if gradient or derivatives:
                estimate = derivatives.added(estimate, _rerun_of(first, runs, cores), status)
        else:
            if given := [name for name, value in (("preset", preset), ("runs", runs)) if value is not None]:
                raise ValueError(
                    f"a tolerance chooses the training and the samples itself; drop {', '.join(given)}"
                )
            goal = derivatives.of_value(Goal.create(tol, atol, max_seconds))
            options = {"device": device, "steps": steps, "gradient": gradient}
            options["value_alone"] = not (gradient or derivatives)
            estimate, rerun = rung(equation, goal, seed, cores, status, **options)
            estimate = derivatives.added(estimate, rerun, status, goal.max_seconds)
    diagnostics.warn(estimate.diagnostics)
    return estimate


def rung(
    equation: Equation,
    goal: Goal,
    seed: int,
    cores: int,
    status: Status,
    *,
    device: Any = "cpu",
    steps: Any = None,
    gradient: Any = False,
    value_alone: Any = False,
) -> Rung:
    """Solve to a tolerance without a warning, and return the settings too. See `Search` for `value_alone`."""
    place = resolved(device)
    _check_gradient(equation, gradient)
    check(equation, PRESETS["default"])
    search = Search(equation, goal, threads := _usable_threads(cores, [place]), status, value_alone)
    estimate = search.solve(seed, place, steps or 1, gradient)
    assert search.best
    stage = search.best.stage
    return Rung(estimate, SplittingRerun.of_stage(stage, _runner(threads), stage.work[residuals]))


def _runner(threads: int) -> Runner:
    return lambda tasks, seconds: in_order(side_by_side(tasks, threads, seconds > _HELPER_SECONDS))


def _rerun_of(first: Request, runs: int, cores: int) -> SplittingRerun:
    """Train the first run again. Its paths get a quarter of the time that all runs took to train."""
    device = resolved(first.device)
    run = _runner(_usable_threads(cores, [device]))
    (stage,) = run([functools.partial(trained, dataclasses.replace(first, device=device))], 0)
    stage.draw(residuals, _PILOT_PATHS, run)
    return SplittingRerun.of_stage(stage, run, runs * stage.training / 4)


def _check_derivatives(derivatives: Derivatives, gradient: bool, preset: str | None) -> None:
    equation = derivatives.equation
    if preset == "original" and (gradient or derivatives):
        what = "gradient" if gradient else "Hessian and no sensitivities"
        raise ValueError(f'preset="original" gives no {what}; take another preset, or give tol')
    _check_gradient(equation, gradient)


def _check_gradient(equation: Equation, gradient: bool) -> None:
    if gradient and starts_absorbed(equation):
        raise ValueError(f"{equation.name}: gradient=True needs xi inside the box, not on an absorbing wall")


def _by_runs(first: Request, preset: str, runs: int, cores: int, status: Status) -> Estimate:
    """Only the first run measures its bias."""
    requests = [dataclasses.replace(first, run=run, measures_bias=run == 0) for run in range(runs)]
    start, shares = time.perf_counter(), np.zeros(runs)

    def on_step(index: int, share: float) -> None:
        shares[index] = max(shares[index], share)
        status(f"{runs} run(s): {shares.mean():.0%} trained")

    outcomes = list(in_order(solve_many(requests, cores, on_step)))
    slopes = [outcome.gradient for outcome in outcomes if outcome.gradient]
    bounds = [outcome.bounds for outcome in outcomes if outcome.bounds is not None]
    gradient = sum(slopes[1:], slopes[0]) if slopes else None
    return from_samples(
        np.array([outcome.value for outcome in outcomes]),
        time.perf_counter() - start,
        "deepsplit",
        details={
            "preset": preset,
            "steps": outcomes[0].steps,
            "path_steps": outcomes[0].path_steps,
            "runs": runs,
            "regressor": first.preset.regressor,
        },
        time_step_bias=True,
        bias=outcomes[0].bias,
        bounds=np.mean(bounds, axis=0) if bounds else None,
        gradient=gradient and gradient.mean,
        gradient_stderr=gradient and gradient.stderr,
        diagnostics=tuple(diagnose(first.equation, outcomes)),
    )


def check(equation: Equation, preset: Preset) -> None:
    """Refuse an equation that this preset cannot take."""
    if preset.order == 1:
        refuse_unhonoured(equation, 'deep splitting with preset="original"')
    refuse_unhonoured(equation, "deep splitting", *_TOGETHER)
    limit = MAX_D if preset.order == 2 else MAX_D_ORIGINAL
    if equation.d > limit:
        raise ValueError(
            f"deep splitting with this preset takes d up to {limit:,}, got {equation.d:,}. "
            + instead_of("deepsplit", equation)
        )


def resolved(device: str | torch.device) -> torch.device:
    """Try the device and return it with its index, since another thread has another current device."""
    try:
        probe = torch.zeros(1, dtype=torch.float64, device=device)
        probe.item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f'device {device!r} cannot be used ({brief(error, 120)}); try device="cpu"'
        ) from None
    return probe.device


def _usable_threads(threads: int, devices: Sequence[torch.device]) -> int:
    return threads if all(device.type == "cpu" for device in devices) else 1


def solve_many(
    requests: Sequence[Request], threads: int, on_step: Callable[[int, float], None] | None = None
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each request's index and outcome as they finish, side by side on one thread each.

    `on_step` is told an index and the share done of that run. Closing the generator stops the rest.
    """
    for request in requests:
        check(request.equation, request.preset)
    devices = [resolved(request.device) for request in requests]
    tasks = [
        functools.partial(train, dataclasses.replace(request, device=device))
        for request, device in zip(requests, devices, strict=True)
    ]
    return side_by_side(tasks, _usable_threads(threads, devices), in_processes=True, on_share=on_step)


def solve_once(
    equation: Equation, preset: Preset, seed: int, run: int = 0, device: str = "cpu"
) -> np.ndarray:
    """Return one run's value, without its bias or any warning."""
    ((_, outcome),) = solve_many([Request(equation, preset, seed, run, device)], 1)
    return outcome.value
