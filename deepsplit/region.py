"""u(0, ·) over a region: paths start all over it, and one last network takes on the result."""

import functools
import math
from typing import Any

import numpy as np
import torch

from deepsplit.drivers.diagnosis import known_in_advance
from deepsplit.drivers.fixed import Request, measured_errors, trained
from deepsplit.drivers.stage import Stage
from deepsplit.error.budget import Bias
from deepsplit.moments import Moments
from deepsplit.parallel.pool import side_by_side
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import MAX_STEPS, Preset, chosen
from deepsplit.problem import Problem
from deepsplit.regression.fit import Effort, Fit, Sample
from deepsplit.regression.neural import fit_network
from deepsplit.solution import Learned
from deepsplit.solver import check, resolved
from deepsplit.splitting.forward import corrected
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation
from semilinear.equation import from_fields, require_equation, without_answers
from semilinear.errors import brief, switch, whole
from semilinear.features import DATES, Unhonoured
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.progress import status_line

_WIDTH = 64
_ITERATIONS = 10
"""The last network takes this multiple of a time step's iterations."""
_MOST_TRAINING = 40_000
_LARGE_ERROR = 0.01


def fit(
    equation: Equation,
    low: Any,
    high: Any,
    *,
    preset: str = "default",
    steps: int | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
    progress: bool = False,
) -> Learned:
    """Learn u(0, ·) over the box from `low` to `high`, each a number or d of them. ξ plays no part.

    The result maps points (m, d) to values (m, k), and its `error` estimates the relative L² error.
    The other arguments are those of `solve`. A fit is one run, and takes one thread.
    """
    require_equation(equation)
    if equation.dates:
        raise Unhonoured(f"{equation.name}: deepsplit.fit cannot take an equation with {DATES}")
    region = _region(equation, low, high)
    centred = from_fields(without_answers(equation).fields | {"xi": region.mean(axis=0).tolist()})
    budget = chosen(preset, centred, None if steps is None else whole("steps", steps, 1, MAX_STEPS))
    if budget.order == 1:
        raise ValueError('preset="original" learns u at xi alone; take another preset')
    check(centred, budget)
    request = Request(centred, budget, whole("seed", seed, 0), 0, resolved(device))
    with status_line(switch("progress", progress)) as status:
        task = functools.partial(_learn, request, region)
        ((_, (learned, evident, path_steps)),) = side_by_side(
            [task], 1, False, lambda _, share: status(f"{share:.0%} trained")
        )
    found = list(known_in_advance(centred, path_steps))
    if not np.all(evident <= _LARGE_ERROR):
        finding = f"the fit's relative error is about {learned.error.max():.2g}"
        found.append(
            Diagnostic("fit_bias", f"{finding}. Take a larger preset, more steps, or a smaller region")
        )
    diagnostics.warn(found)
    return learned


def _region(equation: Equation, low: Any, high: Any) -> np.ndarray:
    region = np.array([_corner("low", low, equation.d), _corner("high", high, equation.d)])
    if not (np.all(region[0] <= region[1]) and np.any(region[0] < region[1])):
        raise ValueError("low must not exceed high, and must be below it in at least one coordinate")
    if equation.box and (np.any(region[0] < equation.box.low) or np.any(region[1] > equation.box.high)):
        raise ValueError(f"the region reaches outside the box of {equation.name}, where u is not defined")
    return region


def _corner(name: str, value: Any, d: int) -> np.ndarray:
    try:
        corner = np.broadcast_to(np.asarray(value, float), d)
    except (TypeError, ValueError):
        corner = np.array(np.nan)
    if not np.isfinite(corner).all():
        raise ValueError(f"{name} must be a finite number, or d = {d} of them; got {brief(repr(value))}")
    return corner


def _learn(
    request: Request, region: np.ndarray, counter: WorkCounter
) -> tuple[Learned, np.ndarray, int | None]:
    """Return the function, the part of its error that is no noise of the estimate, and the path steps."""
    stage = trained(request, counter, region)
    problem = stage.setting.problem(counter, "region")
    last = _last_fit(problem, stage.schemes[0], stage.setting.preset)
    error = _error(problem, stage, last)
    return (
        Learned(request.equation, region, last, problem.xi.dtype, error.likely),
        error.evident,
        stage.setting.path_steps,
    )


def _last_fit(problem: Problem, scheme: Scheme, preset: Preset) -> Fit:
    """Fit u(0, ·) itself, so that a call needs no operator, which a non-local f would make random."""

    def sampler(count: int) -> Sample:
        x = problem.origins(count)
        return Sample(x, scheme.apply(problem, 0, x).after)

    points = preset.samples(preset.correction, problem.equation.d)
    effort = Effort(
        _WIDTH, _ITERATIONS * preset.iterations, min(points, _MOST_TRAINING), points, preset.precise_fits
    )
    return fit_network(problem, 0.0, sampler, effort, None)


def _error(problem: Problem, stage: Stage, last: Fit) -> Bias:
    """Add the fits' error, from two independent samples at each point, to the steps' mean bias."""
    scheme, preset, squares, sizes = stage.schemes[0], stage.setting.preset, [], []
    unit = torch.tensor(np.abs(last.targets.mean) + last.targets.deviation / last.targets.count + 1e-300)
    for _ in range(math.ceil(preset.samples(preset.correction // 8, problem.equation.d) / problem.chunk)):
        x = problem.origins(problem.chunk)
        u = last(problem, x)
        first, second = ((corrected(problem, scheme, preset.substeps, x) - u) / unit.to(u) for _ in range(2))
        squares.append(Moments.of(first * second))
        sizes.append(Moments.of((u / unit.to(u)).square()))
    square, size = (sum(measured[1:], measured[0]) for measured in (squares, sizes))
    errors = measured_errors(stage, unit.numpy(), problem.counter)
    steps = errors.splitting + errors.paths

    def relative(squared: np.ndarray, bias: np.ndarray) -> np.ndarray:
        return np.asarray(np.hypot(np.sqrt(squared), bias / unit.numpy()) / np.sqrt(size.mean.clip(1e-300)))

    likely = relative(np.maximum(square.mean, square.stderr), steps.likely)
    return Bias(likely, likely, relative((square.mean - 3 * square.stderr).clip(0), steps.evident))
