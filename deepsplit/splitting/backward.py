"""Deep splitting of second order: half a step of f, a step of the diffusion, half a step of f."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from torch import Tensor

from deepsplit.formulas import Function, with_slope
from deepsplit.operators.base import Operator
from deepsplit.operators.date import AtDate
from deepsplit.operators.nonlocal_term import make_nonlocal_flow
from deepsplit.operators.pointwise import make_flow
from deepsplit.operators.transport import make_transport
from deepsplit.presets import LEAST_SQUARES, NETWORK, USABLE_ITERATIONS, Preset
from deepsplit.problem import Problem
from deepsplit.regression.fit import Effort, Regressor, Sample
from deepsplit.regression.linear import fit_linear
from deepsplit.regression.neural import fit_network
from deepsplit.regression.tangents import fit_with_tangents
from deepsplit.splitting.even_steps import expectation
from deepsplit.splitting.scheme import Scheme
from deepsplit.splitting.training_points import TrainingPoints
from semilinear.analysis.walls import starts_absorbed

REGRESSORS: dict[str, Regressor] = {NETWORK: fit_network, LEAST_SQUARES: fit_linear}
_MAX_TRAINING = 40_000
_LEAST_ITERATIONS = 20
_ROUGH = Preset(steps=4, iterations=USABLE_ITERATIONS, accuracy=1e-3, precise_fits=True)
_MOST_PILOTS = 6
_NEAR = 0.5
"""A pilot's own paths may lie this many standard deviations from those that it was trained on."""


def _efforts(problem: Problem, grid: np.ndarray, preset: Preset) -> list[Effort]:
    """Return an effort for each step, the last first. Steps beyond the preset's own share its budget."""
    steps, d = len(grid) - 1, problem.equation.d
    share = min(1, preset.steps / steps)
    training = min(preset.samples(preset.training, d), _MAX_TRAINING)
    correction = preset.samples(round(share * preset.correction), d)
    # Adam gets nowhere in a few iterations, so short steps save theirs up and solve the last layer alone.
    every = math.ceil(min(_LEAST_ITERATIONS, preset.iterations) / (share * preset.iterations) - 1e-9)
    iterations = round(every * share * preset.iterations)
    first = Effort(preset.width, 2 * preset.iterations, training, correction, preset.precise_fits)
    points = max(preset.least_samples, round(every * share * training))
    trained, solved = (
        first._replace(iterations=iterations, training=points),
        first._replace(iterations=0, training=256),
    )
    return [first] + [solved if i % every else trained for i in range(1, steps)]


def _operator(
    problem: Problem, scheme: Scheme, points: TrainingPoints, n: int, count: int, accuracy: float
) -> Operator:
    """Make the operator at time n, on a sample of that many points."""
    start, end, u = scheme.middle(n), scheme.middle(n - 1), scheme.before_operator(problem, n)
    x, from_xi, slope = points.draw(n, count), n == 0 and points.start_at_one_point, None
    if from_xi and starts_absorbed(problem.equation):
        start = end
    if from_xi and problem.traits.uses_slope:
        slope = _first_slope(problem, scheme, points, count)
    t = float(scheme.grid[n])
    if (rule := problem.properties.rule_at_xi if from_xi else problem.properties.rule_at(t)) is None:
        return flow_of(problem, start, end, u, x, accuracy, slope)
    date = AtDate(t, rule, flow_of(problem, start, t, u, x, accuracy, slope) if n < scheme.steps else None)
    if n == 0:
        return date

    def before_date(x: Tensor) -> Tensor:
        return date.apply(problem, u, x).after

    earlier = flow_of(problem, t, end, before_date, points.arriving(n, count), accuracy, None)
    return dataclasses.replace(date, earlier=earlier)


def _first_slope(problem: Problem, scheme: Scheme, points: TrainingPoints, count: int) -> Tensor:
    """The first fit knows one point alone, so the mean slope a step later stands for its own."""
    if problem.properties.rule_at(scheme.grid[1]):
        return with_slope(lambda x: scheme.apply(problem, 1, x).after, points.arriving(1, count))[1].mean(0)
    return with_slope(scheme.before_operator(problem, 1), points.draw(1, count))[1].mean(0)


def flow_of(
    problem: Problem, start: float, end: float, u: Function, x: Tensor, accuracy: float, slope: Tensor | None
) -> Operator:
    """Make the flow of f back from `start` to `end`, on the sample x."""
    if problem.equation.y:
        return make_nonlocal_flow(problem, start, end, u, x)
    if problem.traits.uses_slope:
        return make_transport(problem, start, end, u, x, accuracy, slope)
    return make_flow(problem, start, end, x, u(x), accuracy)


def _takes_a_lattice(problem: Problem, preset: Preset) -> bool:
    return preset.pairs > 1 and not problem.traits.dated


def _sweep(
    problem: Problem,
    grid: np.ndarray,
    preset: Preset,
    guide: Scheme | None,
    on_step: Callable[[float], None] | None,
) -> Scheme:
    first = _efforts(problem, grid, preset)[0]
    points = TrainingPoints(problem, grid, preset.substeps, max(first.training, first.correction), guide)
    return sweep(problem, preset, points, on_step)


def sweep(
    problem: Problem, preset: Preset, points: TrainingPoints, on_step: Callable[[float], None] | None
) -> Scheme:
    """Go back from T. Each fit is the expectation of what the next operator makes of the next fit."""
    grid, regress = points.grid, REGRESSORS[preset.regressor]
    widened = points.widened
    if preset.regressor == LEAST_SQUARES and _takes_a_lattice(problem, preset):
        regress, widened = fit_with_tangents, points.evened
    scheme, efforts = Scheme(grid, preset.pairs), _efforts(problem, grid, preset)
    probe = max(4, min(preset.least_samples // 2, 1_000_000 // problem.equation.d))

    def sampler(n: int, count: int) -> Sample:
        x = points.draw(n, count)
        x = widened(n, x) if preset.regressor == LEAST_SQUARES else x
        if preset.pairs > 1:
            return Sample(x, expectation(problem, scheme, n, x, preset.substeps, preset.training_pairs))
        step = problem.motion.transition(grid[n], grid[n + 1], x, preset.substeps)
        targets = step.mean(scheme.apply(problem, n + 1, step.ends.x).after)
        return Sample(x, targets, (grid[n + 1], step.z))

    scheme.operators[scheme.steps] = _operator(problem, scheme, points, scheme.steps, probe, preset.accuracy)
    for n, effort in zip(reversed(range(scheme.steps)), efforts, strict=True):
        scheme.fits[n] = regress(
            problem, grid[n], functools.partial(sampler, n), effort, scheme.fits.get(n + 1)
        )
        scheme.operators[n] = _operator(problem, scheme, points, n, probe, preset.accuracy)
        if on_step:
            on_step(1 - n / scheme.steps)
    return scheme


def _strays(problem: Problem, pilot: Scheme, substeps: int) -> bool:
    """Whether the paths that a scheme carries leave the sample that it was trained on."""
    own = TrainingPoints(problem, pilot.grid, substeps, 256, pilot)
    for n, fit in pilot.fits.items():
        offsets = fit.standard_inputs(problem, own.draw(n, 256)).mean(0)
        if n and (offsets.abs() > _NEAR).any():
            return True
    return False


def _guide(problem: Problem, grid: np.ndarray, preset: Preset) -> Scheme:
    """A gradient in f acts as a drift that depends on u. Rough schemes find where it takes the paths."""
    kept = {name: getattr(preset, name) for name in ("substeps", "regressor", "pairs")}
    rough = dataclasses.replace(_ROUGH, **kept)
    if preset.regressor == LEAST_SQUARES:
        rough = dataclasses.replace(rough, least_samples=min(rough.least_samples, preset.least_samples))
    if _takes_a_lattice(problem, preset):  # its points reach as far as the scheme's own
        rough = dataclasses.replace(rough, width=preset.width)
    pilot = None
    for _ in range(_MOST_PILOTS):
        pilot = _sweep(problem, grid, rough, pilot, None)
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
    rough: Scheme | None = None,
) -> Scheme:
    """Learn a scheme. One that is `known`, on this grid or a finer one, shows where its paths will go.

    A `rough` one, on this grid or a coarser one, spares the pilots if the paths then stay where it took them.
    """
    if problem.traits.uses_slope and rough and not known and not problem.traits.dated:
        scheme = _sweep(problem, grid, preset, rough, on_step)
        if not _strays(problem, scheme, preset.substeps):
            return scheme
    guide = (known or _guide(problem, grid, preset)) if problem.traits.uses_slope else None
    return _sweep(problem, grid, preset, guide, on_step)
