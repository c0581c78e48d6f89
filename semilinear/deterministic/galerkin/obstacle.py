"""Time steps under an obstacle.

A step holds v on the obstacle at the points of contact, and is repeated until they are those of its own end.
Its error is of a low order, and no step can see it, so the level sets the steps.
"""

import numpy as np

from semilinear.deterministic.domain.spread import Cells
from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.galerkin.time_stepping import Rates, TimeStepper
from semilinear.deterministic.problem import Unsolved

_STEPS = 16
"""The first level has this many steps over T, and each further one twice as many."""
_HOLD = 1e9
"""At a point of contact, v returns to the obstacle at this rate, times the steps in a unit of time."""
_MOST_PASSES = 8
_RIPPLE = 1e-9
"""A change of contact does not count if it moves v by less than this share of its size."""


class ObstacleStepper(TimeStepper):
    def __init__(self, grid: Semidiscrete, survey: Survey, tolerance: float, level: int) -> None:
        super().__init__(grid, survey, tolerance, level)
        self._count, self._to_a_piece = _STEPS * 2**level, 2 ** (level + 1)
        self._events = {self.T, *survey.events.switches, *grid.line.rules}
        self._since, self._limit = self.T, np.inf
        self._contact = np.zeros_like(self.v)
        """It is -1 where v lies on the lower bound, 1 where on the upper one, and 0 elsewhere."""

    def _bounds(self, times: np.ndarray) -> np.ndarray:
        """Return the lower and the upper bound, each (times, points, k)."""
        line, y = self.grid.line, self.grid.points(times)
        assert line.obstacle is not None
        extremes = np.full((2, 1, 1, self.grid.k), np.inf) * [[[[-1]]], [[[1]]]]
        bounds = line.ruled(line.obstacle, times[:, None], y, extremes)
        if np.isnan(bounds).any():
            raise Unsolved("the obstacle gives a NaN")
        return bounds

    def _try_step(self, start: float, knot: float) -> None:
        if is_fresh := self.t in self._events:
            self._since = self.t
        # The place of contact moves as the root of the time since an event, so the steps are even in that.
        age = np.sqrt((self._since - self.t) / self.T)
        self._h = min(self.T * (2 * age + 1 / self._count) / self._count, self._limit)
        h, times, end = self._plan(start, knot)
        cells, (low, high) = self._cells(h), self._bounds(times)
        if is_fresh:
            self._contact = 1.0 * (self.v > high[0]) - (self.v < low[0])
            self.v = self.v.clip(low[0], high[0])
        nodes = self._held_step(times, h, cells, low, high)
        if nodes is not None:
            self._limit *= 1.5
            self._accept(nodes.clip(low, high), end, cells)
        elif h <= self._shortest:
            raise self._stalled()
        else:
            self._limit = h / 3

    def _held_step(
        self, times: np.ndarray, h: float, cells: Cells, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray | None:
        """Return v at the nodes of the step, or None if Newton's iteration fails."""
        free, jacobian = self._system(times, cells)
        middle, contact = jacobian.shape[1] // 2, self._contact
        stiffness = (1 / h + np.abs(jacobian[:, middle])).reshape(contact.shape)
        ripple = _RIPPLE * np.repeat(self._weigh(self.v, cells)[1], self.basis.order, axis=0)
        for _ in range(_MOST_PASSES):
            is_held, target = contact != 0, np.where(contact < 0, low, high)
            is_held &= np.isfinite(target).all(axis=0)
            held = np.where(is_held.reshape(-1, 1), 0, jacobian)
            held[is_held.ravel(), middle] = -_HOLD / h
            step = self._step(_holding(free, is_held, target, _HOLD / h), held, h, cells)
            self.work += self.grid.cost / 2
            if step is None:
                return None
            # Where v would go if it were let go: beyond the obstacle, wherever that has to push.
            let_go = step.end + is_held * free(step.nodes)[-1] / stiffness
            slack = np.where(is_held, -ripple, ripple)
            before, contact = contact, 1.0 * (let_go > high[-1] + slack) - (let_go < low[-1] - slack)
            if np.array_equal(before, contact):
                break
        self._contact = contact
        assert step is not None
        return step.nodes


def _holding(free: Rates, is_held: np.ndarray, target: np.ndarray, rate: float) -> Rates:
    return lambda v: np.where(is_held, rate * (target - v), free(v))
