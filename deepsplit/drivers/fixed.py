"""One run with a preset, and the audit that says how far off such runs are."""

import dataclasses
import functools
import math
import time
from dataclasses import dataclass

import numpy as np
import torch

from deepsplit.error import measure
from deepsplit.error.budget import Bias, Findings
from deepsplit.formulas import Unstable
from deepsplit.moments import Tally
from deepsplit.parallel.work import Meter
from deepsplit.presets import NESTED, Preset, chosen
from deepsplit.problem import Problem, precision, seeded, stable_substeps
from deepsplit.properties import analyse
from deepsplit.splitting import backward, original
from deepsplit.splitting.deltas import sample_gradient
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation

# Shares of a run's own work, samples and iterations.
_AUDIT_SHARE, _COARSE_SAMPLES, _COARSE_ITERATIONS = 0.3, 0.04, 0.15
_GRADIENT_SHARE = 0.7
_SHARES: dict[measure.Pass, float] = {measure.residuals: 0.2, measure.curvature: 0.15, measure.changes: 1.0}
"""Of the work that is left when a pass begins."""
_LEAST_PATHS = 128
_NEGLIGIBLE = 3e-4


@dataclass(frozen=True)
class Request:
    equation: Equation
    preset: Preset
    seed: int
    run: int
    device: str | torch.device = "cpu"
    audit: bool = False
    """Whether to estimate the bias too. That leaves the value as it is."""
    gradient: bool = False


@dataclass(frozen=True)
class Outcome:
    value: np.ndarray
    """(k,)"""
    seconds: float
    """On one thread, without the audit."""
    steps: int
    path_steps: int | None
    """From 0 to T, where paths are not exact."""
    targets: Tally | None
    """Of the last time step in which they vary. They show whether a few samples carry the value."""
    bias: np.ndarray | None = None
    """(k,), after an audit: of the time steps, the path steps and the networks together."""
    step_bias: np.ndarray | None = None
    """(k,): the part of it that is evidently due to steps."""
    network_bias: np.ndarray | None = None
    """(k,): likewise, to the networks."""
    gradient: Tally | None = None
    """(k, d)"""


def train(request: Request, meter: Meter) -> Outcome:
    start = time.perf_counter()
    if request.preset.order == 1:
        outcome = _first_order(request, meter, start)
        audited = functools.partial(_compared, outcome, request, meter)
    else:
        problem, preset = set_up(request, request.preset, meter)
        scheme = backward.learn(problem, problem.analysis.grid(preset.steps), preset, meter.report)
        path_steps = problem.analysis.path_steps(scheme.grid, preset.substeps)
        value = _value(problem, scheme, preset)
        outcome = Outcome(value, time.perf_counter() - start, scheme.steps, path_steps, _last_varying(scheme))
        if request.gradient:
            outcome = dataclasses.replace(outcome, gradient=_gradient(request, problem, scheme, preset))
        if preset.steps % NESTED or preset.substeps % NESTED:
            audited = functools.partial(_compared, outcome, request, meter)
        else:
            audited = functools.partial(_audited, outcome, problem, scheme, preset)
    try:
        return audited() if request.audit else outcome
    except Unstable:  # with fewer steps, or on other paths
        unknown = np.full_like(outcome.value, np.inf)
        return dataclasses.replace(outcome, bias=unknown, step_bias=unknown)


def _value(problem: Problem, scheme: Scheme, preset: Preset) -> np.ndarray:
    if not problem.analysis.needs_correction:
        return scheme.value(problem)
    count = preset.samples(preset.check, problem.equation.d)
    return measure.sample(measure.residuals, problem, [scheme], preset.substeps, count)["value"].mean


def _gradient(request: Request, problem: Problem, scheme: Scheme, preset: Preset) -> Tally:
    """With random numbers and a count of work of its own, so that the audit stays as it is."""
    generator = seeded(request.device, request.seed, request.run, "gradient")
    own = Problem(request.equation, generator, problem.xi.dtype, dataclasses.replace(problem.meter))
    return sample_gradient(own, scheme, preset.substeps, _GRADIENT_SHARE * problem.meter.work)


def _first_order(request: Request, meter: Meter, start: float) -> Outcome:
    equation, preset = request.equation, request.preset
    grid = np.linspace(0, equation.T, preset.steps + 1)
    problem = Problem(equation, _generator(request), precision(equation, grid, preset.substeps, meter), meter)
    value, path_steps = original.value(problem, preset), problem.analysis.path_steps(grid, preset.substeps)
    return Outcome(value, time.perf_counter() - start, preset.steps, path_steps, None)


def _last_varying(scheme: Scheme) -> Tally:
    tallies = [scheme.fits[n].targets for n in reversed(range(scheme.steps))]
    return next((tally for tally in tallies if not tally.flat.all()), tallies[0])


def _generator(request: Request) -> torch.Generator:
    return seeded(request.device, request.seed, request.run, request.equation.d, request.preset.steps)


def set_up(
    request: Request, preset: Preset, meter: Meter, region: np.ndarray | None = None
) -> tuple[Problem, Preset]:
    """With stable substeps. Where that takes many, or the formulas do, they are paid for with samples."""
    equation = request.equation
    grid = analyse(equation).grid(preset.steps)
    substeps = stable_substeps(equation, grid, preset.substeps, meter)
    dtype = precision(equation, grid, substeps, meter)
    problem = Problem(equation, _generator(request), dtype, meter, region)
    if path_steps := problem.analysis.path_steps(grid, substeps):
        excess = path_steps / (NESTED * preset.substeps * (len(grid) - 1))
        preset = _with_fewer_samples(preset, min(1, 1 / excess))
    return problem, dataclasses.replace(preset, substeps=substeps)


def _with_fewer_samples(preset: Preset, share: float) -> Preset:
    work = {name: round(share * getattr(preset, name)) for name in ("training", "correction", "check")}
    return dataclasses.replace(preset, **work)


def _coarser(problem: Problem, scheme: Scheme, preset: Preset, level: int) -> Scheme:
    """The audit removes its networks' error to first order, so rough ones will do."""
    rough = dataclasses.replace(
        _with_fewer_samples(preset, _COARSE_SAMPLES),
        steps=preset.steps >> level,
        iterations=math.ceil(_COARSE_ITERATIONS * preset.iterations),
        least_samples=preset.least_samples // 4,
    )
    return backward.learn_coarser(problem, scheme, rough, level)


def _fill(
    kind: measure.Pass, problem: Problem, schemes: list[Scheme], substeps: int, work: float
) -> measure.Tallies:
    """A pass over as many paths as that work pays for."""
    meter, tallies = problem.meter, dict[str, Tally]()
    end, count = meter.work + work, min(_LEAST_PATHS, 4 * problem.chunk)
    if not problem.analysis.pointwise:  # fewer would take as long, in Python
        count = max(count, problem.chunk // 8)
    while count:
        before = meter.work
        tallies = measure.merged(tallies, measure.sample(kind, problem, schemes, substeps, count))
        affordable = int(count * (end - meter.work) / (meter.work - before))
        count = min(affordable, 32 * count) if affordable > count else 0
    return tallies


def findings(problem: Problem, scheme: Scheme, preset: Preset, value: np.ndarray) -> Findings:
    """For a fixed share of the work so far."""
    analysis, spent = problem.analysis, problem.meter.work
    levels = range(1, 1 if analysis.splits_exactly else measure.LEVELS)
    schemes = [scheme, *(_coarser(problem, scheme, preset, level) for level in levels)]
    limit = max((1 + _AUDIT_SHARE) * spent, problem.meter.work + _AUDIT_SHARE / 2 * spent)
    tallies: measure.Tallies = {}
    for kind in measure.passes(analysis):
        tallies |= _fill(
            kind, problem, schemes, preset.substeps, _SHARES[kind] * (limit - problem.meter.work)
        )
    return Findings(analysis, problem.xi.dtype, tallies, _NEGLIGIBLE * np.abs(value))


def _audited(outcome: Outcome, problem: Problem, scheme: Scheme, preset: Preset) -> Outcome:
    found = findings(problem, scheme, preset, outcome.value)
    # The residuals' means are this run's noise, which the spread of the runs shows.
    is_corrected = problem.analysis.needs_correction
    first_order = Bias.sure(0 * found.value) if is_corrected else Bias.sampled(found.tallies["uneven"])
    return dataclasses.replace(
        outcome,
        bias=(found.bias + first_order).likely,
        step_bias=(found.splitting + found.paths).evident,
        network_bias=(found.networks + first_order).evident,
    )


def _compared(outcome: Outcome, request: Request, meter: Meter) -> Outcome:
    """A run that cannot be audited itself is set beside one that can."""
    problem, preset = set_up(request, chosen("fast", request.equation), meter)
    scheme = backward.learn(problem, problem.analysis.grid(preset.steps), preset)
    found = findings(problem, scheme, preset, outcome.value)
    gap = np.abs(outcome.value - found.value)
    evident = np.maximum((gap - found.noise).clip(0), (found.splitting + found.paths).evident)
    return dataclasses.replace(outcome, bias=gap + found.bias.likely, step_bias=evident, network_bias=0 * gap)
