"""Where each coordinate of a path from ξ ends, jumps and walls aside."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from mlp.compiler.model import Model
from semilinear.formula.tree import evaluate


class EndLaw(NamedTuple):
    """X is median + deviation·Z, or median·exp(deviation·Z) if geometric. Both are (d,)."""

    median: np.ndarray
    deviation: np.ndarray
    """It has the sign with which the correlated normal Z enters."""
    geometric: bool


def end_law(model: Model) -> EndLaw:
    """Return the exact law, or for stepped paths a rough one with the volatility at ξ and no drift."""
    dynamics, T, start = model.dynamics, model.equation.T, model.start
    if model.stepped:
        at_xi = {"t": np.array([T / 2])} | model.leaves(start)
        volatility = evaluate([model.volatility], at_xi)[0] if model.volatility else 1.0
        return EndLaw(start, np.nan_to_num(volatility, posinf=0, neginf=0) * np.full(model.d, T**0.5), False)
    if model.terms:
        growth, shift, variance = (part[0] for part in model.terms.between(np.array([0, T])))
        deviation = model.terms.sign * np.sqrt(variance)
    elif model.geometric:
        growth, shift, deviation = 0.0, (dynamics.b - dynamics.s**2 / 2) * T, dynamics.s * math.sqrt(T)
    else:
        growth = dynamics.b * T
        shift, deviation = dynamics.a * T * exprel(growth), dynamics.s * np.sqrt(T * exprel(2 * growth))
    median = start * np.exp(shift) if model.geometric else start * np.exp(growth) + shift
    return EndLaw(median, np.broadcast_to(deviation, model.d), model.geometric)
