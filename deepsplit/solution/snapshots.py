"""u at any time, from its fits at the times of a grid."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Function
from deepsplit.operators.date import AtDate
from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from deepsplit.solution.reach import Reach, Snapshot
from semilinear import Equation
from semilinear.formula.arrays import operations
from semilinear.formula.tree import evaluate_system
from semilinear.process.timeline import timeline

_STENCIL, _ROUNDING = 4, 1e-12


def is_date(equation: Equation, times: np.ndarray) -> np.ndarray:
    return np.isin(times, equation.dates.times if equation.dates else [])


def stretch_of(equation: Equation, grid: np.ndarray, n: int) -> tuple[int, int]:
    """Return the places in the grid of the dates, or the ends, between which step n lies."""
    marks = np.union1d([0, len(grid) - 1], np.flatnonzero(is_date(equation, grid)))
    after = np.searchsorted(marks, n, "right")
    return int(marks[after - 1]), int(marks[after])


@functools.lru_cache(maxsize=4)
def _knots(equation: Equation) -> np.ndarray:
    """Return the times at which the formulas change their course, and u may have a kink in t."""
    properties = properties_of(equation)
    return timeline(equation, (*properties.flow_roots, *properties.path_roots)).knots


def _lagrange(nodes: np.ndarray, t: np.ndarray) -> list[np.ndarray]:
    return [
        np.prod([(t - other) / (node - other) for other in nodes if other != node], axis=0) for node in nodes
    ]


@dataclass(frozen=True)
class Snapshots:
    """Between the times of the grid u is a cubic in t, through fits that no date or knot parts.

    g and the rules may leave kinks and jumps, which a cubic would spread. So the grid takes short steps just
    before T and each date, and u is linear in t over the last of them.
    """

    grid: np.ndarray
    fits: list[Snapshot]
    """There is one for each time but T. Under an obstacle it is the value of going on."""
    reaches: list[Reach]
    """There is one for each fit, if they are known."""

    def _after(self, problem: Problem, n: int) -> Function:
        return functools.partial(self.fits[n], problem) if n < len(self.fits) else problem.g

    def _before(self, problem: Problem, n: int, x: Tensor) -> Tensor:
        u, t = self._after(problem, n), float(self.grid[n])
        rule = problem.properties.rule_at(t)
        return AtDate(t, rule, None).apply(problem, u, x).after if rule else u(x)

    def _between(self, problem: Problem, n: int, x: Tensor, t: np.ndarray) -> Tensor:
        first, last = stretch_of(problem.equation, self.grid, n)
        if n + 1 == last:
            places = [n, last]
        else:
            bends = self.step_of(_knots(problem.equation) + _ROUNDING * self.grid[-1])
            low, high = max([first, *bends[bends <= n]]), min([last - 1, *bends[bends > n]])
            start = max(low, min(n - 1, high + 1 - _STENCIL))
            places = list(range(start, min(start + _STENCIL, high + 1)))
        u = x.new_zeros((), dtype=torch.float64)
        for place, weights in zip(places, _lagrange(self.grid[places], t), strict=True):
            values = self._before(problem, last, x) if place == last else self.fits[place](problem, x)
            u = u + values * u.new_tensor(weights[:, None])
        if not (obstacle := problem.equation.dates and problem.equation.dates.obstacle):
            return u
        leaves = problem.formulas.leaves(x) | {"t": x.new_tensor(t[:, None]), "u": u}
        bounded: Tensor = evaluate_system(obstacle.u, leaves, operations(torch, x.dtype, x.device))
        return bounded.double()

    def step_of(self, t: np.ndarray) -> np.ndarray:
        return np.asarray(np.searchsorted(self.grid, t, "right") - 1)

    def __call__(self, problem: Problem, x: Tensor, t: np.ndarray) -> Tensor:
        """Return u (m, k) at the points x and their times t. At a date it is the value just before it."""
        steps = self.step_of(t)
        pieces = 2 * steps + (t > self.grid[steps])
        u = x.new_zeros(len(x), problem.equation.k, dtype=torch.float64)
        for piece in np.unique(pieces).tolist():
            (n, is_between), rows = divmod(piece, 2), np.flatnonzero(pieces == piece)
            own = (
                self._between(problem, n, x[rows], t[rows])
                if is_between
                else self._before(problem, n, x[rows])
            )
            u[rows] = own.double()
        return u

    def covers(self, problem: Problem, x: Tensor, t: np.ndarray) -> np.ndarray:
        """Tell for each point whether u was learned near it. At T nothing needs to be."""
        steps, is_near = self.step_of(t), np.ones(len(t), bool)
        for n in np.unique(steps[steps < len(self.reaches)]).tolist():
            points, at_node = x[steps == n], t[steps == n] == self.grid[n]
            if at_node.any():
                points[at_node] = problem.past_date(self.grid[n], points[at_node])
            is_near[steps == n] = self.reaches[n].holds(problem, self.fits[n], points).cpu().numpy()
        return is_near
