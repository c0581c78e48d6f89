"""The rules by which a search to a tolerance picks its next stage."""

import contextlib
import math

import numpy as np
import torch

from deepsplit.drivers.stage import Setting, Stage
from deepsplit.error import measure
from deepsplit.error.budget import Findings
from deepsplit.parallel.work import Meter
from deepsplit.presets import NESTED
from deepsplit.problem import precision, stable_substeps
from deepsplit.properties import analyse
from semilinear import Equation
from semilinear.analysis.timeline import divided
from semilinear.results.goal import Goal

_FIRST_STEPS, _FINE = 8, 5e-3
_BIAS_SHARE = 0.6
"""Of the tolerance. Noise gets what evident biases leave."""
_MOST_STEPS, _MOST_PATH_STEPS, _MOST_EFFORT = 2**13, 2**17, 256
_MOST_EFFORT_FOR_NOISE = 16
_FINEST_ACCURACY = 1e-13
_SAMPLING_TO_STEPS, _SAMPLING_TO_TRAINING, _DEAR_SAMPLING_TO_TRAINING = 3, 25, 10
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 8.0


class Hopeless(Exception):
    """No further stage would help. The text says why."""


def excess(have: np.ndarray, allowed: np.ndarray) -> float:
    """The largest ratio among the components, where 0 / 0 counts as 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.where(have > 0, have / allowed, 0).max())


def first_stage(
    equation: Equation, goal: Goal, seed: int, device: torch.device, least_steps: int, meter: Meter
) -> Stage:
    analysis = analyse(equation)
    steps = max(least_steps, NESTED if analysis.splits_exactly else _FIRST_STEPS)
    if not analysis.pointwise and 0 < goal.tol < _FINE:  # a stage that is thrown away costs more there
        steps = max(steps, 2 * _FIRST_STEPS)
    grid = analysis.grid(NESTED * math.ceil(steps / NESTED))
    substeps = stable_substeps(equation, grid, NESTED, meter)
    dtype = torch.float64 if 0 < goal.tol < 1e-5 else precision(equation, grid, substeps, meter)
    accuracy = float(np.clip(goal.tol / 300 or 1e-5, _FINEST_ACCURACY, 1e-4))
    return Stage(Setting(equation, seed, device, dtype, grid, substeps, accuracy))


def _more_steps(stage: Stage, doublings: int) -> Stage:
    """Paths keep their total of steps. Schemes on grids that are still compared are kept too."""
    setting = stage.setting
    if (len(setting.grid) - 1) << doublings > _MOST_STEPS:
        raise Hopeless(f"the value has not settled at {len(setting.grid) - 1:,} time steps")
    finer = stage.changed(
        grid=divided(setting.grid, 2**doublings), substeps=max(NESTED, setting.substeps >> doublings)
    )
    finer.schemes = {level + doublings: scheme for level, scheme in stage.schemes.items()}
    return finer


def _more_substeps(stage: Stage, doublings: int) -> Stage:
    """The networks stay: their error is removed whatever paths they were trained on."""
    setting = stage.setting
    total = (len(setting.grid) - 1) * setting.substeps
    if total << doublings > _MOST_PATH_STEPS:
        raise Hopeless(f"the value has not settled at {total:,} steps to a path")
    finer = stage.changed(substeps=setting.substeps << doublings)
    finer.schemes, finer.training = stage.schemes, stage.training
    return finer


def _more_training(stage: Stage) -> Stage:
    if stage.setting.effort >= _MOST_EFFORT:
        raise Hopeless("the networks cannot learn u well enough")
    return stage.changed(effort=4 * stage.setting.effort)


def _more_digits(stage: Stage) -> Stage:
    setting = stage.setting
    if setting.accuracy <= _FINEST_ACCURACY:
        raise Hopeless("it is finer than float64 can deliver")
    return stage.changed(dtype=torch.float64, accuracy=max(setting.accuracy / 100, _FINEST_ACCURACY))


def after_failure(stage: Stage) -> Stage:
    """Something overflowed or diverged, and it is not known which steps were too long."""
    finer = _more_steps(stage, 2)
    return finer.changed(substeps=stage.setting.substeps)


def against_bias(stage: Stage, found: Findings, width: np.ndarray) -> Stage | None:
    """If evident biases take too much of the width between them."""
    return _less_bias(stage, found, width) if excess(found.bias.evident, width) > _BIAS_SHARE else None


def _less_bias(stage: Stage, found: Findings, width: np.ndarray) -> Stage:
    paths, splitting, networks, rounding = (
        excess(bias.evident, width) for bias in (found.paths, found.splitting, found.networks, found.rounding)
    )
    # Poor networks blur the comparison of time steps, and path steps are the cheapest to add.
    if (
        networks > _BIAS_SHARE
        and math.isfinite(paths)
        and (math.isinf(splitting) or networks > splitting / 4)
    ):
        return _more_training(stage)
    if 2 * paths >= max(splitting, networks, rounding):
        return _more_substeps(stage, 2 if paths > 2 else 1)
    if splitting >= max(networks, rounding):
        return _more_steps(stage, 2 if 8 < splitting < math.inf else 1)
    return _more_training(stage) if networks >= rounding else _more_digits(stage)


def against_noise(stage: Stage, found: Findings, width: np.ndarray, seconds_ahead: float) -> Stage | None:
    """Where much sampling lies ahead, it pays to give noise more room, or to train networks that cut it."""
    spent = stage.training + sum(stage.work.values())
    if seconds_ahead > _SAMPLING_TO_STEPS * spent and excess(found.bias.evident, width) > _BIAS_SHARE / 2:
        with contextlib.suppress(Hopeless):
            return _less_bias(stage, found, width)
    ratio = _DEAR_SAMPLING_TO_TRAINING if found.analysis.needs_correction else _SAMPLING_TO_TRAINING
    if seconds_ahead > ratio * spent and stage.setting.effort < _MOST_EFFORT_FOR_NOISE:
        return _more_training(stage)
    return None


def growth_of_passes(stage: Stage, found: Findings, width: np.ndarray) -> dict[measure.Pass, float]:
    """The factors on each pass's paths that reach the width with the least work."""
    steps = found.splitting + found.paths
    noises: dict[measure.Pass, np.ndarray] = {
        measure.residuals: found.noise,
        measure.curvature: found.networks.bound - found.networks.evident,
        measure.changes: steps.bound - steps.evident,
    }
    room = width - found.bias.evident
    shares = {kind: min(excess(noises[kind], room), 1e100) for kind in stage.paths}
    # Minimise the sum of work × factor, given that the sum of share / √factor is 1.
    weights = {kind: (share**2 * stage.work[kind]) ** (1 / 3) for kind, share in shares.items()}
    total = sum(weights.values())
    return {kind: (shares[kind] * total / weight) ** 2 if weight else 0 for kind, weight in weights.items()}


def next_paths(stage: Stage, growth: dict[measure.Pass, float]) -> dict[measure.Pass, int]:
    """Part of the way there, since more paths may show a bias. No pass runs far ahead of the others."""
    largest = max(growth.values())
    pace = min(1, 4 * _MOST_GROWTH / largest)
    return {
        kind: math.ceil((np.clip(1.1 * pace * factor, _LEAST_GROWTH, _MOST_GROWTH) - 1) * stage.paths[kind])
        for kind, factor in growth.items()
        if pace * factor > 1 or factor == largest
    }
