"""The law of X_T where its coordinates are independent, and the test that a quadrature has settled."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from semilinear.analysis.dynamics import classify
from semilinear.deterministic.problem import Unsolved
from semilinear.equation import Equation

Quadrature = Callable[[], tuple[float, float]]
"""A call computes log E exp(h(X_T)) and its error."""
_SETTLED, _ROUNDING = 1e-9, 1e-12


class TerminalLaw(NamedTuple):
    """Each coordinate of X_T is normal with this mean and deviation, or its logarithm is."""

    mean: np.ndarray
    deviation: np.ndarray
    logarithmic: bool


def terminal_law(equation: Equation) -> TerminalLaw | None:
    paths, T, xi = classify(equation), equation.T, equation.xi
    if equation.box or paths.kind == "general" or not paths.independent or not np.all(paths.s):
        return None
    size = np.abs(paths.s) * np.sqrt(T) * np.ones(equation.d)
    if paths.kind == "linear":
        mean = xi * np.exp(paths.b * T) + paths.a * T * exprel(paths.b * T)
        return TerminalLaw(mean, size * np.sqrt(exprel(2 * paths.b * T)), logarithmic=False)
    return (
        TerminalLaw(np.log(xi) + paths.b * T - size**2 / 2, size, logarithmic=True) if xi.min() > 0 else None
    )


def settled(rules: Iterable[float]) -> tuple[float, float]:
    """Take the values of finer and finer rules until three agree, and return the last with its error."""
    values = []
    with np.errstate(all="ignore"):
        for value in rules:
            values.append(value)
            spread, size = np.ptp(values[-3:]), 1 + abs(value)
            if len(values) >= 3 and spread < _SETTLED * size:
                return value, float(2 * spread + _ROUNDING * size)
    raise Unsolved("the quadrature after the Cole-Hopf transform does not settle")
