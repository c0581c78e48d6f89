"""The solve on a line, on finer and finer grids until the value settles."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from semilinear.deterministic.domain.survey import survey
from semilinear.deterministic.galerkin.elements import Basis, Elements
from semilinear.deterministic.galerkin.mesh import Density, learn, mesh
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.galerkin.time_stepping import OF_TOLERANCE, TimeStepper
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.errors import EquationError


class Level(NamedTuple):
    order: int
    fineness: float
    sigmas: float
    tolerance: float


# All four change from level to level, so that the differences between levels show every source of error.
LEVELS = (
    Level(7, 1.0, 7.0, 1e-4),
    Level(8, 1.1, 7.3, 2e-5),
    Level(9, 1.3, 7.6, 4e-6),
    Level(10, 1.6, 7.9, 1e-6),
    Level(10, 2.3, 8.2, 3e-7),
    Level(10, 3.4, 8.5, 1e-7),
    Level(10, 5.0, 8.8, 3e-8),
)
_AIMS = ((4e-9, 0), (1e-7, 1e5), (1e-6, 2e5), (np.inf, 6e5))
"""These are pairs of a relative error and the work after which that error is good enough."""
_ROUNDING, _NO_ANSWER = 3e-11, 0.1


class GridSolution(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    stepper: TimeStepper


def solve(line: Problem1D, level: int, until: float = 0.0, learnt: Density | None = None) -> GridSolution:
    """Solve for v(until, ·), good where the paths are."""
    order, fineness, sigmas, tolerance = LEVELS[level]
    with np.errstate(all="ignore"):
        found = survey(line)
        ends, walls = mesh(line, found, sigmas, fineness, learnt), line.walls
        wanted = line.starts - found.frame.offset(0.0)
        if np.ptp(wanted) and not ends[0] <= wanted.min() <= wanted.max() <= ends[-1]:
            raise Unsolved("the noise ends between the starts of two coordinates")
        absorbs = walls.value is not None
        absorbing = (
            absorbs and ends[0] == walls.low and not found.paths.low.repels,
            absorbs and ends[-1] == walls.high and not found.paths.high.repels,
        )
        elements = Elements(ends, Basis(order), absorbing)
        stepper = TimeStepper(Semidiscrete(line, found, elements), found, tolerance, level)
        stepper.run(until)
    return GridSolution(lambda y: elements.interpolate(stepper.v, y - found.frame.offset(until)), stepper)


def _solutions(line: Problem1D) -> Iterator[GridSolution]:
    """Solve on each level in turn. After three, one that fails only ends the list."""
    learnt = None
    for level, settings in enumerate(LEVELS):
        try:
            solution = solve(line, level, learnt=learnt)
        except EquationError:
            if level < 3:
                raise
            return
        yield solution
        stepper = solution.stepper
        learnt = learn(stepper.grid.elements.ends, settings.order, stepper.roughness, settings.fineness)


def refine(line: Problem1D) -> tuple[np.ndarray, np.ndarray]:
    """Return v(0, ·) at the starts, (starts, k), on the finest grid needed, and its error.

    The error is twice the spread of the last three grids, and what rounding and Newton's iteration leave.
    """
    values, work = [], 0.0
    for function, stepper in _solutions(line):
        values.append(function(line.starts))
        work += stepper.work
        error = (
            2 * np.ptp(values[-3:], axis=0) + (_ROUNDING + OF_TOLERANCE * stepper.tolerance) * stepper.size
        )
        relative = np.max(error / np.maximum(np.abs(values[-1]), 0.01 * stepper.size + 1e-300))
        if len(values) >= 3 and any(relative <= aim and work >= after for aim, after in _AIMS):
            break
    # A value that cancels to nothing is still known beside the size that v had on the way.
    if np.any((error > _NO_ANSWER * stepper.size) & (error > 1e-9 * stepper.peak)):
        worst = np.argmax(error / (stepper.size + 1e-300))
        raise Unsolved(f"its last three grids give {', '.join(f'{v.flat[worst]:.4g}' for v in values[-3:])}")
    # The mean over a jump is rounded alike on all grids, and the rate multiplies that.
    of_jumps = 4 * np.finfo(float).eps * line.jumps.rate * line.equation.T if line.jumps else 0
    return values[-1], error + (stepper.survey.rounding + of_jumps) * stepper.size
