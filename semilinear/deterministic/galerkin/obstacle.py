"""Time steps under an obstacle, by the operator splitting of Ikonen and Toivanen.

The obstacle pushes on v where it touches. Each step takes that push from the step before, and then
corrects both. The error of this is of a low order, and no step can see it, so the level sets the steps.
"""

import numpy as np

from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin import radau
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.galerkin.time_stepping import TimeStepper

_STEPS = 50
"""The first level has this many steps over T, and each further one twice as many."""


class ObstacleStepper(TimeStepper):
    def __init__(self, grid: Semidiscrete, survey: Survey, tolerance: float, level: int) -> None:
        super().__init__(grid, survey, tolerance, level)
        self._count, self._to_a_piece = _STEPS * 2**level, 2 ** (level + 1)
        self._events = {self.T, *survey.events.switches, *grid.line.rules}
        self._since, self._push, self._limit = self.T, np.zeros_like(self.v), np.inf

    def _bounded(self, t: float, v: np.ndarray) -> np.ndarray:
        line = self.grid.line
        assert line.obstacle is not None
        return line.ruled(line.obstacle, t, self.grid.points(t), v)

    def _try_step(self, start: float, knot: float) -> None:
        if is_fresh := self.t in self._events:
            self._since, self._push = self.t, np.zeros_like(self.v)
        # The place of contact moves as the root of the time since an event, so the steps are even in that.
        age = np.sqrt((self._since - self.t) / self.T)
        self._h = min(self.T * (2 * age + 1 / self._count) / self._count, self._limit)
        h, times, end = self._plan(start, knot)
        if is_fresh:
            self.v = self._bounded(times[0], self.v)
        cells = self._cells(h)
        if (step := self._step(times, h, cells, self._push)) is None:
            if h <= self._shortest:
                raise self._stalled()
            self._limit = h / 3
            return
        free = step.end - h * self._push
        v = self._bounded(times[-1], free)
        self._push, self._limit = (v - free) / h, 1.5 * self._limit
        self._accept(step.nodes + radau.NODES[:, None, None] * (v - step.end), end, cells)
