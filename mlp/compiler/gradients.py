"""How a model's gradient is estimated: along the paths, by their scores, or by a difference quotient."""

import numpy as np

from mlp.compiler.model import Model, stepped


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


def with_gradient(model: Model) -> Model:
    """Without scores, f's gradient is a difference, whose error must shrink with the steps to be seen."""
    return stepped(model) if model.takes_gradient and not has_scores(model) else model
