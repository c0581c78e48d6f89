"""How a model's gradient is estimated: along the paths, by their scores, or by a difference quotient."""

import numpy as np

from mlp.compiler.model import Model, stepped
from mlp.compiler.precision import rough_paths
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import evaluate

_PIECES, _PILOT_NUMBERS = 64, 100_000
_MOST_MISSED = 1e-3


def has_scores(model: Model) -> bool:
    """Whether paths are exact, with a density that is smooth in their start."""
    dynamics, d = model.dynamics, model.d
    if model.stepped or (model.geometric and not model.start.all()):
        return False
    if not all(part.keeps_scores for part in model.parts):
        return False
    terms = model.terms
    volatilities = terms.between(terms.timeline.grid(16)).variance if terms else dynamics.s
    if isinstance(dynamics.mixing, np.ndarray):
        regular = np.linalg.cond(dynamics.mixing) < 1e3
    else:
        regular = min(1 - dynamics.mixing, 1 + (d - 1) * dynamics.mixing) > 1e-6
    return bool(regular and np.all(volatilities))


def _has_steep_front(model: Model) -> bool:
    """Whether g changes between the ends of paths by more than its slopes at nearby points can explain.

    Samples would seldom fall on such a front, so a derivative along the paths would miss it.
    """
    ends = list(rough_paths(model, np.random.default_rng(0)))[-1][: _PILOT_NUMBERS // (_PIECES * model.d) + 2]
    piece = np.diff(ends, axis=0) / _PIECES
    x = ends[:-1] + np.arange(_PIECES + 1)[:, None, None] * piece
    for root in model.g:
        values, slopes = evaluate([root, gradient(root, model.d)], {"x": x})
        changes = np.diff(np.broadcast_to(values, (*x.shape[:2], 1))[..., 0], axis=0)
        expected = np.sum(np.broadcast_to(slopes, x.shape) * piece, axis=-1)
        # Across a kink, the change lies between what the slopes at the two ends would give.
        missed = np.abs(changes - (expected[1:] + expected[:-1]) / 2) - np.abs(np.diff(expected, axis=0))
        if np.nansum(missed.clip(0)) > _MOST_MISSED * np.nansum(np.abs(changes)):
            return True
    return False


def is_pathwise(model: Model) -> bool:
    """Whether g can be differentiated along the paths, which has less noise than their scores."""
    positive = ["x"] if model.geometric and np.all(model.start > 0) else []
    if model.weighted or not has_scores(model) or not is_continuous(model.g, "x", positive=positive):
        return False
    with np.errstate(all="ignore"):
        return not _has_steep_front(model)


def with_gradient(model: Model) -> Model:
    """Without scores, f's gradient is a difference, whose error must shrink with the steps to be seen."""
    return stepped(model) if model.takes_gradient and not has_scores(model) else model
