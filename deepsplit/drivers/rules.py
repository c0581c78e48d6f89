"""The rules by which a search to a tolerance picks its next stage."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np
import torch

from deepsplit.drivers import training
from deepsplit.drivers.few_directions import in_few_directions
from deepsplit.drivers.grids import refined
from deepsplit.drivers.stage import Setting, Stage
from deepsplit.error import measure
from deepsplit.error.budget import ErrorBudget
from deepsplit.error.step_halving import LEVELS
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import LEAST_SQUARES, NETWORK, Preset
from deepsplit.properties import NESTED, properties_of
from deepsplit.regression.linear import suits
from semilinear import Equation
from semilinear.results.goal import Goal, excess

_FIRST_STEPS = 8
_BIAS_SHARE = 0.6
"""Evident biases may take this share of the tolerance, and noise gets what they leave."""
_MOST_STEPS, _MOST_PATH_STEPS = 2**13, 2**17
_MOST_STEPS_FOR_NOISE = 64
_FINEST_ACCURACY = 1e-13
_SAMPLING_TO_STEPS, _SAMPLING_TO_TRAINING, _COSTLY_SAMPLING_TO_TRAINING = 3, 25, 10
_SAMPLING_TO_LEAST_SQUARES = 8
_SECONDS_FOR_FEW_DIRECTIONS, _BRIEF_TRAINING = 1.0, 1.0
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 8.0


class Hopeless(Exception):
    """No further stage would help. The text says why."""


def first_stage(
    equation: Equation, goal: Goal, seed: int, device: torch.device, least_steps: int, counter: WorkCounter
) -> Stage:
    traits = properties_of(equation).traits
    steps = max(least_steps, _FIRST_STEPS if traits.splitting_bias else NESTED)
    if traits.obstacle:  # fewer dates do not show their order
        steps = max(steps, 4 * _FIRST_STEPS)
    accuracy = float(np.clip(goal.tol / 300 or 1e-5, _FINEST_ACCURACY, 1e-4))
    start = Preset(
        NESTED * math.ceil(steps / NESTED),
        iterations=0,
        substeps=NESTED,
        accuracy=accuracy,
        regressor=LEAST_SQUARES if suits(equation) else NETWORK,
    )
    setting = Setting.piloted(equation, seed, device, start, counter)
    setting = dataclasses.replace(setting, grid=refined(equation, setting.grid, 1))
    return _stage(dataclasses.replace(setting, dtype=torch.float64) if 0 < goal.tol < 1e-5 else setting)


def _stage(setting: Setting, **changes: Any) -> Stage:
    """Start afresh, with these changes to the preset."""
    preset = dataclasses.replace(setting.preset, **changes).for_search(setting.equation, setting.steps)
    return Stage(dataclasses.replace(setting, preset=preset))


def _after(stage: Stage, setting: Setting, **changes: Any) -> Stage:
    """Start afresh, but remember what was tried, and where the last scheme took its paths."""
    later = _stage(setting, **changes)
    later.earlier, later.guide = stage.earlier, stage.schemes.get(0)
    return later


def _more_steps(stage: Stage, doublings: int) -> Stage:
    """Paths keep their total of steps. Schemes on grids that are still compared are kept too."""
    setting = stage.setting
    if setting.steps << doublings > _MOST_STEPS:
        raise Hopeless(f"the value has not settled at {setting.steps:,} time steps")
    substeps = max(NESTED, setting.preset.substeps >> doublings)
    grid = refined(setting.equation, setting.grid, 2**doublings)
    finer = _after(stage, dataclasses.replace(setting, grid=grid), substeps=substeps)
    finer.schemes = {level + doublings: scheme for level, scheme in stage.schemes.items()}
    finer.inherited = (stage.training + stage.inherited) * max(0, LEVELS - doublings) / LEVELS
    return finer


def _more_substeps(stage: Stage, doublings: int) -> Stage:
    """The fits stay: their error is removed whatever paths they were trained on."""
    total = stage.setting.steps * stage.setting.preset.substeps
    if total << doublings > _MOST_PATH_STEPS:
        raise Hopeless(f"the value has not settled at {total:,} steps to a path")
    finer = _after(stage, stage.setting, substeps=stage.setting.preset.substeps << doublings)
    finer.schemes, finer.training = stage.schemes, stage.training
    return finer


def _retrained(stage: Stage, choice: training.Training) -> Stage:
    later = _after(stage, stage.setting, **choice._asdict())
    later.earlier = (*stage.earlier, stage)
    return later


def _more_training(stage: Stage) -> Stage:
    if not (choice := training.against_bias(stage)):
        raise Hopeless("the fits cannot learn u well enough")
    return _retrained(stage, choice)


def _more_digits(stage: Stage) -> Stage:
    if (accuracy := stage.setting.preset.accuracy) <= _FINEST_ACCURACY:
        raise Hopeless("it is finer than float64 can deliver")
    setting = dataclasses.replace(stage.setting, dtype=torch.float64)
    return _after(stage, setting, accuracy=max(accuracy / 100, _FINEST_ACCURACY))


def after_failure(stage: Stage) -> Stage:
    """Something overflowed or diverged, and it is not known which steps were too long."""
    later = _stage(_more_steps(stage, 2).setting, substeps=stage.setting.preset.substeps)
    later.earlier = stage.earlier
    return later


def after_least_squares_failed(stage: Stage) -> Stage:
    """Start afresh from this stage's steps, with a network."""
    return _stage(stage.setting, regressor=NETWORK, effort=1, pairs=1)


def against_long_work(stage: Stage, seconds_ahead: float) -> Stage | None:
    """A search that is nearly done is not worth another start."""
    if seconds_ahead < _SECONDS_FOR_FEW_DIRECTIONS or not (setting := in_few_directions(stage.setting)):
        return None
    return _stage(setting)


def against_bias(stage: Stage, errors: ErrorBudget, width: np.ndarray) -> Stage | None:
    """Mend the largest bias, if the evident ones take too much of the width between them."""
    return _less_bias(stage, errors, width) if excess(errors.bias.evident, width) > _BIAS_SHARE else None


def _less_bias(stage: Stage, errors: ErrorBudget, width: np.ndarray) -> Stage:
    paths, splitting, fits, rounding = (
        excess(bias.evident, width) for bias in (errors.paths, errors.splitting, errors.fits, errors.rounding)
    )
    # Poor fits blur the comparison of time steps, and path steps are the cheapest to add.
    blur = 1 / 4 if stage.setting.preset.regressor == NETWORK else 1
    if fits > _BIAS_SHARE and math.isfinite(paths) and (math.isinf(splitting) or fits > blur * splitting):
        return _more_training(stage)
    if 2 * paths >= max(splitting, fits, rounding):
        return _more_substeps(stage, 2 if paths > 2 else 1)
    if splitting >= max(fits, rounding):
        return _more_steps(stage, 2 if 8 < splitting < math.inf else 1)
    return _more_training(stage) if fits >= rounding else _more_digits(stage)


def against_noisy_changes(stage: Stage, errors: ErrorBudget, seconds_ahead: float) -> Stage | None:
    """On shared noise, a change and its noise both shrink with the step. That may cost less than paths."""
    traits, preset = errors.properties.traits, stage.setting.preset
    if preset.regressor == NETWORK or traits.random or preset.pairs > 1 or traits.rough or traits.stepped:
        return None
    pays = seconds_ahead > _SAMPLING_TO_STEPS * stage.spent and stage.setting.steps < _MOST_STEPS_FOR_NOISE
    return _more_steps(stage, 1) if pays else None


def against_noise(stage: Stage, errors: ErrorBudget, width: np.ndarray, seconds_ahead: float) -> Stage | None:
    """Where much sampling lies ahead, it pays to give noise more room, or to train fits that cut it."""
    spent, preset = stage.spent, stage.setting.preset
    if seconds_ahead > _SAMPLING_TO_STEPS * spent and excess(errors.bias.evident, width) > _BIAS_SHARE / 2:
        with contextlib.suppress(Hopeless):
            return _less_bias(stage, errors, width)
    if not (choice := training.against_noise(stage)):
        return None
    if choice.regressor == LEAST_SQUARES:
        saved, trained = seconds_ahead * training.mendable_share(stage), stage.training + stage.inherited
        # A pilot's few paths forecast too roughly to stake long training on.
        is_sure = trained < max(_BRIEF_TRAINING, sum(stage.work.values()))
        pays = is_sure and saved > _SAMPLING_TO_LEAST_SQUARES * trained
    else:
        ratio = _COSTLY_SAMPLING_TO_TRAINING if preset.precise_fits else _SAMPLING_TO_TRAINING
        pays = seconds_ahead > ratio * spent
    return _retrained(stage, choice) if pays else None


def growth_of_passes(stage: Stage, errors: ErrorBudget, width: np.ndarray) -> dict[measure.Pass, float]:
    """Return the factors on each pass's paths that reach the width with the least work."""
    steps, gaps = errors.splitting + errors.paths, errors.rules.bound - errors.rules.evident
    noises: dict[measure.Pass, np.ndarray] = {
        measure.residuals: errors.noise + gaps,
        measure.curvature: errors.fits.bound - errors.fits.evident - gaps,
        measure.changes: steps.bound - steps.evident,
    }
    room = width - errors.bias.evident
    shares = {kind: min(excess(noises[kind], room), 1e100) for kind in noises if kind in stage.paths}
    # Minimise the sum of work × factor, given that the sum of share / √factor is 1.
    weights = {kind: (share**2 * stage.work[kind]) ** (1 / 3) for kind, share in shares.items()}
    total = sum(weights.values())
    return {kind: (shares[kind] * total / weight) ** 2 if weight else 0 for kind, weight in weights.items()}


def next_paths(stage: Stage, growth: dict[measure.Pass, float]) -> dict[measure.Pass, int]:
    """Go part of the way there, since more paths may show a bias. No pass runs far ahead of the others."""
    largest = max(growth.values())
    pace = min(1, 4 * _MOST_GROWTH / largest)
    return {
        kind: math.ceil((np.clip(1.1 * pace * factor, _LEAST_GROWTH, _MOST_GROWTH) - 1) * stage.paths[kind])
        for kind, factor in growth.items()
        if pace * factor > 1 or factor == largest
    }
