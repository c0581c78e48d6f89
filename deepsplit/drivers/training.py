"""Which regressor a search trains next, and with what effort.

Least squares comes first. If more effort leaves its misfit as it was, its inputs do not determine u, and the
network, which sees all of x, gets a turn. The one with the smaller misfit goes on.
"""

from typing import NamedTuple

import numpy as np

from deepsplit.drivers.stage import Stage
from deepsplit.presets import LEAST_SQUARES, NETWORK

_MOST_EFFORT = {LEAST_SQUARES: 64, NETWORK: 256}
_MOST_EFFORT_FOR_NOISE = 16
_STALLED = 0.6
"""Four times the effort must cut the misfit to this share."""
_WORTH_MENDING = 0.2
"""Better fits cannot cut the noise if the misfit is below this share of the residuals' mean square."""


class Training(NamedTuple):
    regressor: str
    effort: int


def _misfit(stage: Stage) -> np.ndarray:
    moments = stage.measured["misfit"]
    return np.asarray(moments.mean[0].clip(0) + moments.stderr[0])


def _tried(stage: Stage, regressor: str) -> list[Stage]:
    return [other for other in (*stage.earlier, stage) if other.setting.preset.regressor == regressor]


def _has_stalled(stage: Stage) -> bool:
    """Whether the misfit evidently stayed. It falls with the length of a step, and is scaled by that."""
    if len(tried := _tried(stage, LEAST_SQUARES)) < 2:
        return False
    before, now = tried[-2], stage.measured["misfit"]
    evident = (now.mean[0] - 2 * now.stderr[0]) * stage.setting.steps
    return bool(np.any(evident > _STALLED * _misfit(before) * before.setting.steps))


def against_bias(stage: Stage) -> Training | None:
    """Return what to train next, unless both regressors have had their most."""
    preset, networks = stage.setting.preset, _tried(stage, NETWORK)
    if preset.regressor == LEAST_SQUARES and not networks and _has_stalled(stage):
        return Training(NETWORK, min(preset.effort, _MOST_EFFORT_FOR_NOISE))
    if preset.effort < _MOST_EFFORT[preset.regressor]:
        return Training(preset.regressor, 4 * preset.effort)
    effort = 4 * networks[-1].setting.preset.effort if networks else _MOST_EFFORT_FOR_NOISE
    return Training(NETWORK, effort) if effort <= _MOST_EFFORT[NETWORK] else None


def mendable_share(stage: Stage) -> float:
    """Return the share of the residuals' mean square that perfect fits would remove, if it was measured."""
    if "misfit" not in stage.measured:
        return 1.0
    misfit, whole = stage.measured["misfit"].mean
    return float(np.max(misfit / whole.clip(1e-300)))


def against_noise(stage: Stage) -> Training | None:
    """Return what to train next, if that may cut the noise."""
    if stage.setting.preset.regressor == LEAST_SQUARES and mendable_share(stage) <= _WORTH_MENDING:
        return None
    chosen = against_bias(stage)
    return chosen if chosen and chosen.effort <= _MOST_EFFORT_FOR_NOISE else None


def is_on_trial(stage: Stage) -> bool:
    """Whether it is the first network after least squares, on the same grid."""
    if not stage.earlier or _tried(stage, NETWORK) != [stage]:
        return False
    return stage.earlier[-1].setting.steps == stage.setting.steps


def winner(stage: Stage) -> Stage:
    """Return the network that is on trial, or the stage before it if that fitted better."""
    before = stage.earlier[-1]
    if np.any(_misfit(stage) < _misfit(before)):
        return stage
    before.earlier, stage.earlier = (*before.earlier, stage), ()
    return before
