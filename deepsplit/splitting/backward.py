"""Deep splitting of second order: half a step of f, a step of the diffusion, half a step of f."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from torch import Tensor

from deepsplit.formulas import Function
from deepsplit.operators.nonlocal_term import make_nonlocal_flow
from deepsplit.operators.pointwise import AnyFlow, Flow, make_flow
from deepsplit.operators.transport import make_transport
from deepsplit.presets import Preset
from deepsplit.problem import Problem
from deepsplit.regression.fit import Effort, Fit
from deepsplit.regression.inputs import controls, features
from deepsplit.slopes import with_slope
from deepsplit.splitting.scheme import Scheme
from deepsplit.splitting.training_points import Starts

_MAX_TRAINING = 40_000
_LEAST_ITERATIONS = 20
_ROUGH = Preset(steps=4, iterations=40, accuracy=1e-3, least_samples=1024)
"""The least that gives usable gradients."""
_MOST_PILOTS = 6
_NEAR = 0.5
"""Standard deviations by which a pilot's own paths may lie from those that it was trained on."""


def _efforts(problem: Problem, grid: np.ndarray, preset: Preset) -> list[Effort]:
    """For each step, the last first. Steps beyond the preset's own share its budget."""
    steps, d = len(grid) - 1, problem.equation.d
    share = min(1, preset.steps / steps)
    training = min(preset.samples(preset.training, d), _MAX_TRAINING)
    correction = preset.samples(round(share * preset.correction), d)
    # Adam gets nowhere in a few iterations, so short steps save theirs up and solve the last layer alone.
    every = math.ceil(min(_LEAST_ITERATIONS, preset.iterations) / (share * preset.iterations) - 1e-9)
    iterations = round(every * share * preset.iterations)
    trained = Effort(
        preset.width, iterations, max(preset.least_samples, round(every * share * training)), correction
    )
    solved = Effort(preset.width, 0, 256, correction)
    first = Effort(preset.width, 2 * preset.iterations, training, correction)
    return [first] + [solved if i % every else trained for i in range(1, steps)]


def _flow(problem: Problem, scheme: Scheme, starts: Starts, n: int, x: Tensor, accuracy: float) -> AnyFlow:
    """The one at time n, made on the sample x."""
    start, end, u = scheme.middle(n), scheme.middle(n - 1), scheme.before_flow(problem, n)
    from_xi = n == 0 and problem.region is None
    if from_xi and problem.analysis.starts_absorbed:
        start = end
    if problem.equation.y:
        return make_nonlocal_flow(problem, start, end, u, x)
    if not problem.analysis.has_gradient:
        return make_flow(problem, start, end, x, u(x), accuracy)
    slope = with_slope(scheme.before_flow(problem, 1), starts.draw(1, len(x)))[1].mean(0) if from_xi else None
    return make_transport(problem, start, end, u, x, accuracy, slope)


def _learning(
    problem: Problem, grid: np.ndarray, preset: Preset, guide: Scheme | None = None
) -> Iterator[tuple[int, Scheme, Tensor]]:
    """After each time n is learned: n, the scheme so far, and a sample of X at that time."""
    scheme, efforts = Scheme(grid), _efforts(problem, grid, preset)
    starts = Starts(problem, grid, preset.substeps, max(efforts[0].training, efforts[0].correction), guide)
    probe = max(4, min(preset.least_samples // 2, 1_000_000 // problem.equation.d))

    def sampler(n: int, count: int) -> tuple[Tensor, Tensor, Tensor]:
        x = starts.draw(n, count)
        step = problem.motion.step(grid[n], grid[n + 1], x, preset.substeps)
        target = step.mean(scheme.cross(problem, n + 1, step.ends.x).after)
        return x, target, controls(problem, grid[n], grid[n + 1], x, step.z)

    for n in reversed(range(len(grid))):
        if n < scheme.steps:
            effort, warm = efforts[scheme.steps - 1 - n], scheme.fits.get(n + 1)
            scheme.fits[n] = Fit(problem, grid[n], functools.partial(sampler, n), effort, warm)
        x = starts.draw(n, probe)
        scheme.flows[n] = _flow(problem, scheme, starts, n, x, preset.accuracy)
        yield n, scheme, x


def _strays(problem: Problem, pilot: Scheme, substeps: int) -> bool:
    """Whether the paths that a scheme carries leave the sample that it was trained on."""
    own = Starts(problem, pilot.grid, substeps, 256, pilot)
    for n, fit in pilot.fits.items():
        offsets = fit.scale_features(features(problem, fit.t, own.draw(n, 256))).mean(0)
        if n and offsets.abs().max() > _NEAR:
            return True
    return False


def _guide(problem: Problem, grid: np.ndarray, preset: Preset) -> Scheme:
    """A gradient in f acts as a drift that depends on u. Rough schemes find where it takes the paths."""
    rough = dataclasses.replace(_ROUGH, substeps=preset.substeps)
    pilot = None
    for _ in range(_MOST_PILOTS):
        *_, (_, pilot, _) = _learning(problem, grid, rough, pilot)
        if not _strays(problem, pilot, preset.substeps):
            break
    assert pilot
    return pilot


def learn(
    problem: Problem,
    grid: np.ndarray,
    preset: Preset,
    on_step: Callable[[float], None] | None = None,
    known: Scheme | None = None,
) -> Scheme:
    """`known` is a scheme on this grid or a finer one, if there is any."""
    guide = (known or _guide(problem, grid, preset)) if problem.analysis.has_gradient else None
    for n, scheme, _ in _learning(problem, grid, preset, guide):
        if on_step and n < scheme.steps:
            on_step(1 - n / scheme.steps)
    return scheme


def learn_coarser(problem: Problem, finest: Scheme, preset: Preset, level: int) -> Scheme:
    """With the steps halved that many times, for an audit to compare with."""
    if problem.analysis.linear:  # the audit then removes all of the networks' error
        preset = dataclasses.replace(preset, iterations=1, training=0, correction=0, least_samples=256)
    elif problem.analysis.needs_correction:  # their error of second order is larger there
        iterations, least = max(preset.iterations, _ROUGH.iterations), max(preset.least_samples, 2048)
        preset = dataclasses.replace(preset, iterations=iterations, least_samples=least)
    return learn(problem, finest.grid[:: 2**level], preset, known=finest)


def backwards(problem: Problem, preset: Preset) -> Iterator[tuple[float, Function]]:
    """Each time of the grid with the learned u(t, ·), from the last to 0, where it holds at ξ alone.

    f must be pointwise.
    """

    def solution(fit: Fit, flow: Flow, x: Tensor) -> Tensor:
        return flow(problem, x, fit(problem, x))

    for n, scheme, x in _learning(problem, problem.analysis.grid(preset.steps), preset):
        if n < scheme.steps:
            t, fit = float(scheme.grid[n]), scheme.fits[n]
            half = make_flow(problem, scheme.middle(n), t, x, fit(problem, x), preset.accuracy)
            yield t, functools.partial(solution, fit, half)
