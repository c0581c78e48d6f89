"""The time-step bias of derivatives in ξ, for a solver that can measure that of its values alone.

The bias is drawn at ξ and to either side of it, and differenced like the value.
"""

from collections.abc import Callable

import numpy as np

from semilinear.equation import Equation
from semilinear.sensitivities.bias import STEPS, Finding, findings
from semilinear.sensitivities.hessian import spreads

_ONE_BY_ONE = 3
_REACH = 0.3
"""The points lie this share of the paths' spread from ξ."""

Measure = Callable[[Equation], np.ndarray]
"""An equation -> replicates (REPLICATES, k) of the bias of its value."""


def _moves(equation: Equation, together: np.ndarray) -> np.ndarray:
    """Move a few coordinates one by one, and many all at once, each the way that its sign says."""
    reach = _REACH * spreads(equation)
    if box := equation.box:
        reach = np.minimum(reach, np.minimum(equation.xi - box.low, box.high - equation.xi) / 2)
    reach = np.where(equation.xi > 0, np.minimum(reach, np.maximum(equation.xi / 2, reach / 8)), reach)
    moves = (
        np.diag(reach)
        if equation.d <= _ONE_BY_ONE
        else (np.copysign(reach, together) / equation.d**0.5)[None]
    )
    return np.asarray(moves[moves.any(axis=1)])


def _sides(equation: Equation, measure: Measure, move: np.ndarray) -> list[np.ndarray]:
    return [measure(equation.replace(xi=equation.xi + side * move)) for side in (1, -1)]


def in_gradient(equation: Equation, measure: Measure, value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
    """Judge the gradient (k, d) along each move, scaled to have the size of one entry."""
    found = []
    for move in _moves(equation, value[0]):
        (up, down), length = _sides(equation, measure, move), np.abs(move).sum()
        unit = move / length
        found += findings({STEPS: (up - down) / (2 * length)}, value @ unit, stderr @ np.abs(unit))
    return found


def in_hessian(equation: Equation, measure: Measure, value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
    """Judge the Hessian (k, d, d) in the same way."""
    found, centre = [], measure(equation)
    for move in _moves(equation, value[0, np.abs(value[0].diagonal()).argmax()]):
        (up, down), length = _sides(equation, measure, move), np.abs(move).sum()
        unit, bias = move / length, (up - 2 * centre + down) / length**2
        found += findings({STEPS: bias}, value @ unit @ unit, stderr @ np.abs(unit) @ np.abs(unit))
    return found
