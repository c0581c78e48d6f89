"""A grid in time that follows a bump of T, of a date or of a switch, and keeps its number of steps."""

from collections.abc import Iterable

import numpy as np

from semilinear.equation import Equation
from semilinear.formula.tree import Node
from semilinear.process.timeline import timeline

_SAME_TIME = 1e-9


def anchors(equation: Equation, roots: Iterable[Node]) -> np.ndarray:
    """Return the times that a grid for these formulas must hold: the ends, the dates and the knots."""
    dates = np.union1d(equation.dates.times if equation.dates else [], [0, equation.T])
    knots = timeline(equation, roots).knots
    nearest = dates[np.searchsorted((dates[:-1] + dates[1:]) / 2, knots)]
    return np.union1d(dates, knots[np.abs(knots - nearest) > _SAME_TIME * equation.T])


def stretched(grid: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
    """Move the grid with its anchors. Return None if they do not match one to one."""
    if len(old) != len(new):
        return None
    return (
        grid if np.array_equal(old, new) else np.interp(grid, old.astype(grid.dtype), new).astype(grid.dtype)
    )
