"""The grids in time of a search."""

import functools

import numpy as np

from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.process.timeline import divided


@functools.lru_cache(maxsize=4)
def _closes_in(equation: Equation) -> bool:
    """At a kink of g the gradient changes at the rate 1 / (T - t), and so does an f that takes it.

    A grid that has times of its own to meet is left as it is.
    """
    properties = properties_of(equation)
    if not properties.traits.uses_slope or properties.traits.dated or properties.traits.fastest_rate:
        return False
    if len(properties.flow_times.knots) > 2 or len(properties.path_times.knots) > 2:
        return False
    return not is_continuous([gradient(root, equation.d) for root in equation.trees.g])


def refined(equation: Equation, grid: np.ndarray, factor: int) -> np.ndarray:
    """Return a grid with that many times the steps. Refining it again keeps its times."""
    if not _closes_in(equation):
        return divided(grid, factor)
    return equation.T * (1 - np.linspace(1, 0, factor * (len(grid) - 1) + 1) ** 2)
