"""One run with a preset, and how far off such runs are."""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np
import torch

from deepsplit.drivers.stage import Runner, Setting, Stage
from deepsplit.error import measure
from deepsplit.error.budget import Bias, ErrorBudget
from deepsplit.formulas import Unstable
from deepsplit.moments import Moments
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import Preset, chosen
from deepsplit.problem import Problem, seeded
from deepsplit.properties import NESTED, properties_of
from deepsplit.splitting import original
from deepsplit.splitting.pilots import precision
from semilinear import Equation
from semilinear.analysis.exercise import has_bounds, only_chooses

# Shares of a run's own work.
_BIAS_SHARE, _GRADIENT_SHARE = 0.3, 0.7
_SHARES: dict[measure.Pass, float] = {measure.residuals: 0.2, measure.curvature: 0.15, measure.changes: 1.0}
"""Each pass gets this share of the work that is left when it begins."""
_LEAST_PATHS = 128
_NEGLIGIBLE = 3e-4


@dataclass(frozen=True)
class Request:
    equation: Equation
    preset: Preset
    seed: int
    run: int
    device: str | torch.device = "cpu"
    measures_bias: bool = False
    """Whether to estimate the bias too. That leaves the value as it is."""
    gradient: bool = False


@dataclass(frozen=True)
class Outcome:
    value: np.ndarray
    """(k,)"""
    seconds: float
    """The value took this long, on one thread."""
    steps: int
    path_steps: int | None
    targets: Moments | None = None
    """Those of the last time step in which they vary show whether a few samples carry the value."""
    gradient: Moments | None = None
    step_bias: Bias | None = None
    """This comes from the time steps, the path steps and rounding, if the bias was measured."""
    fit_bias: Bias | None = None
    bounds: np.ndarray | None = None
    """(2, k), if the equation has them."""

    @property
    def bias(self) -> np.ndarray | None:
        return (self.step_bias + self.fit_bias).likely if self.step_bias and self.fit_bias else None


def train(request: Request, counter: WorkCounter) -> Outcome:
    outcome, stage = (_first_order if request.preset.order == 1 else _second_order)(request, counter)
    if not request.measures_bias:
        return outcome
    try:
        steps, fits = _own_biases(outcome, stage, counter) if stage else _compared(outcome, request, counter)
    except Unstable:  # with fewer steps, or on other paths
        steps, fits = Bias.sure(np.full_like(outcome.value, np.inf)), Bias.sure(0 * outcome.value)
    return dataclasses.replace(outcome, step_bias=steps, fit_bias=fits)


def _here(counter: WorkCounter) -> Runner:
    return lambda tasks, seconds: (task(counter) for task in tasks)


def trained(request: Request, counter: WorkCounter, region: np.ndarray | None = None) -> Stage:
    """Learn the run's scheme. Where paths take many substeps, those are paid for with samples."""
    seed = request.seed, request.run, request.equation.d
    setting = Setting.piloted(request.equation, seed, request.device, request.preset, counter)
    affordable = NESTED * request.preset.substeps * setting.steps
    preset = setting.preset.with_fewer_samples(min(1, affordable / (setting.path_steps or 1)))
    stage = Stage(dataclasses.replace(setting, preset=preset, region=region))
    stage.learn(1, _here(counter))
    return stage


def _second_order(request: Request, counter: WorkCounter) -> tuple[Outcome, Stage]:
    start, stage = time.perf_counter(), trained(request, counter)
    setting, scheme, run = stage.setting, stage.schemes[0], _here(counter)
    if (preset := setting.preset).check:
        count = preset.samples(preset.check, request.equation.d)
        stage.draw(measure.residuals, max(_LEAST_PATHS, count // preset.pairs), run)
    value = stage.measured["value"].mean if stage.measured else scheme.value(setting.problem(counter))
    sides = value + stage.measured["gaps"].mean if only_chooses(request.equation) else value[None]
    sides = properties_of(request.equation).within_obstacle(sides)
    value, bounds = sides.mean(0), sides if has_bounds(request.equation) else None
    seconds, targets = time.perf_counter() - start, [fit.targets for fit in scheme.fits.values()]
    varying = next((moments for moments in targets if not moments.flat.all()), targets[0])
    gradient = stage.gradient(_GRADIENT_SHARE * stage.spent, run) if request.gradient else None
    return Outcome(value, seconds, setting.steps, setting.path_steps, varying, gradient, bounds=bounds), stage


def _first_order(request: Request, counter: WorkCounter) -> tuple[Outcome, None]:
    start, equation, preset = time.perf_counter(), request.equation, request.preset
    grid = np.linspace(0, equation.T, preset.steps + 1)
    generator = seeded(request.device, request.seed, request.run, equation.d, preset.steps)
    problem = Problem(equation, generator, precision(equation, grid, preset.substeps, counter), counter)
    value, path_steps = original.value(problem, preset), problem.properties.path_steps(grid, preset.substeps)
    return Outcome(value, time.perf_counter() - start, preset.steps, path_steps), None


def measured_errors(stage: Stage, value: np.ndarray, counter: WorkCounter) -> ErrorBudget:
    """Measure the errors, for a fixed share of the work so far."""
    run, spent, problem = _here(counter), stage.spent, stage.setting.problem(counter)
    stage.setting = dataclasses.replace(stage.setting, preset=stage.setting.preset.roughened())
    stage.learn(stage.levels(measure.changes), run)
    limit = max((1 + _BIAS_SHARE) * spent, stage.spent + _BIAS_SHARE / 2 * spent)
    # Where points move, a smaller batch would take as long, in Python.
    least = max(min(_LEAST_PATHS, 4 * problem.chunk), problem.chunk // 8 * problem.traits.moves_points)
    for kind in measure.passes(problem.traits):
        count, end = least, stage.spent + _SHARES[kind] * (limit - stage.spent)
        while count:
            before = stage.spent
            stage.draw(kind, count, run)
            affordable = int(count * (end - stage.spent) / (stage.spent - before))
            count = min(affordable, 32 * count) if affordable > count else 0
    return stage.errors(_NEGLIGIBLE * np.abs(value))


def _own_biases(outcome: Outcome, stage: Stage, counter: WorkCounter) -> tuple[Bias, Bias]:
    """The residuals' means are this run's noise, which the spread of the runs shows."""
    is_corrected, errors = bool(stage.measured), measured_errors(stage, outcome.value, counter)
    fits = errors.fits if is_corrected else errors.fits + Bias.sampled(errors.measured["uneven"])
    left_out = Bias.sure(np.abs(errors.continuation))
    return errors.splitting + errors.paths + errors.rounding + left_out, fits


def _compared(outcome: Outcome, request: Request, counter: WorkCounter) -> tuple[Bias, Bias]:
    """The published method cannot be measured itself, so it is set beside a run that can."""
    stage = trained(dataclasses.replace(request, preset=chosen("fast", request.equation)), counter)
    errors = measured_errors(stage, outcome.value, counter)
    gap = np.abs(outcome.value - errors.value)
    evident = np.maximum((gap - errors.noise).clip(0), (errors.splitting + errors.paths).evident)
    return Bias(gap + errors.bias.bound, gap + errors.bias.likely, evident), Bias.sure(0 * gap)
