"""The solve on a line, on finer and finer grids until the value settles."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from semilinear.deterministic.domain.survey import Survey, survey
from semilinear.deterministic.galerkin.dates import Date
from semilinear.deterministic.galerkin.elements import Basis, Elements
from semilinear.deterministic.galerkin.mesh import Density, learn, mesh, with_traps
from semilinear.deterministic.galerkin.obstacle import ObstacleStepper
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.galerkin.time_stepping import TimeStepper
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
_NO_ANSWER = 0.1
_AFTER_A_DATE = 0.03
"""The first step that is tried after a date is this share of the time to the next."""


class GridSolution(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    stepper: TimeStepper


def _grid(line: Problem1D, found: Survey, order: int, ends: np.ndarray) -> Semidiscrete:
    ends, walls = with_traps(line, found, ends), line.walls
    absorbing = (
        walls.values[0] is not None and ends[0] == walls.low and not found.paths.low.repels,
        walls.values[1] is not None and ends[-1] == walls.high and not found.paths.high.repels,
    )
    return Semidiscrete(line, found, Elements(ends, Basis(order), absorbing))


def solve(line: Problem1D, level: int, until: float = 0.0, learnt: Density | None = None) -> GridSolution:
    """Solve for v(until, ·), good where the paths are."""
    order, fineness, sigmas, tolerance = LEVELS[level]
    with np.errstate(all="ignore"):
        found = survey(line)
        ends, grid = mesh(line, found, sigmas, fineness, learnt), functools.partial(_grid, line, found, order)
        wanted = line.starts - found.frame.offset(0.0)
        if np.ptp(wanted) and not ends[0] <= wanted.min() <= wanted.max() <= ends[-1]:
            raise Unsolved("the noise ends between the starts of two coordinates")
        stepper = (ObstacleStepper if line.obstacle else TimeStepper)(grid(ends), found, tolerance, level)
        dates = [t for t in reversed(line.rules) if t >= until]
        for t, earlier in itertools.pairwise([*dates, until]):
            stepper.run(t)
            date = Date(stepper.grid, found, t, stepper.v)
            before = grid(date.mesh(ends, fineness, t - earlier))
            stepper.resume(before, date.terminal(before), _AFTER_A_DATE * (t - earlier))
        stepper.run(until)
    if until in dates:  # a start may lie just where the rule jumps
        return GridSolution(date.before, stepper)
    elements = stepper.grid.elements
    return GridSolution(lambda y: elements.interpolate(stepper.v, y - found.frame.offset(until)), stepper)


def solutions(line: Problem1D) -> Iterator[GridSolution]:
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
        learnt = learn(stepper.ends, settings.order, stepper.roughness, settings.fineness)


def refine(line: Problem1D) -> tuple[np.ndarray, np.ndarray]:
    """Return v(0, ·) at the starts, (starts, k), on the finest grid needed, and its error.

    The error is twice the spread of the last three grids, and what rounding and Newton's iteration leave.
    """
    values, work = [], 0.0
    for function, stepper in solutions(line):
        values.append(function(line.starts))
        work += stepper.work
        error = 2 * np.ptp(values[-3:], axis=0) + stepper.floor
        relative = np.max(error / np.maximum(np.abs(values[-1]), 0.01 * stepper.size + 1e-300))
        if len(values) >= 3 and any(relative <= aim and work >= after for aim, after in _AIMS):
            break
    # A value that cancels to nothing is still known beside the size that v had on the way.
    if np.any((error > _NO_ANSWER * stepper.size) & (error > 1e-9 * stepper.peak)):
        worst = np.argmax(error / (stepper.size + 1e-300))
        raise Unsolved(f"its last three grids give {', '.join(f'{v.flat[worst]:.4g}' for v in values[-3:])}")
    return values[-1], error
