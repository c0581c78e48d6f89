"""v and its slope at any times and places of a line, from a solve that covers them all."""

import dataclasses

import numpy as np

from semilinear.deterministic.domain.survey import survey
from semilinear.deterministic.galerkin.refinement import GridSolution, solutions
from semilinear.deterministic.problem import Problem1D, Unsolved, Values

_COVERED = 4.5
"""A solve from the start resolves the points within this many standard deviations of its paths."""
_MARGIN = 0.1
_AIMS = ((1e-6, 0), (1e-4, 2e5), (np.inf, 6e5))
"""These are pairs of a relative error, as a root mean square, and the work after which it is good enough."""


class LineFunction:
    def __init__(self, line: Problem1D) -> None:
        self._start(line)

    def _start(self, line: Problem1D) -> None:
        with np.errstate(all="ignore"):
            self._paths = survey(line).paths
        self._line, self._pending, self._solved = line, solutions(line), list[GridSolution]()

    def _covers(self, t: np.ndarray, y: np.ndarray) -> bool:
        paths = self._paths
        if region := self._line.region:
            return bool(region[0] <= y.min() and y.max() <= region[1])
        low, high = (np.interp(t, paths.times, paths.at(z)) for z in (-_COVERED, _COVERED))
        slack = 1e-12 * np.abs(y)
        return bool(np.all((low - slack <= y) & (y <= high + slack)))

    def _widen(self, y: np.ndarray) -> None:
        floor, ceiling = self._paths.low.place, self._paths.high.place
        if y.min() < floor or y.max() > ceiling:
            raise Unsolved("a point lies beyond a place that no path from xi can pass")
        wanted = np.concatenate([y, self._line.starts, self._line.region or []])
        low, high = wanted.min(), wanted.max()
        margin = _MARGIN * (high - low)
        region = low - min(margin, (low - floor) / 2), high + min(margin, (ceiling - high) / 2)
        self._start(dataclasses.replace(self._line, region=region))

    def _level(self, level: int) -> GridSolution | None:
        if level == len(self._solved):
            try:
                self._solved.append(next(self._pending))
            except StopIteration:
                return None
            except ValueError:
                self._start(self._line)  # so that the next call fails for the same reason
                raise
        return self._solved[level]

    def __call__(self, t: np.ndarray, y: np.ndarray) -> Values:
        """The error is twice the spread of the last three grids."""
        if not self._covers(t, y):
            self._widen(y)
        found: list[np.ndarray] = []
        work = 0.0
        while solution := self._level(len(found)):
            values, slopes = solution.stepper.history.at(t, y)
            values[t == 0] = solution.function(y[t == 0])
            found.append(values)
            work += solution.stepper.work
            error = 2 * np.ptp(found[-3:], axis=0) + solution.stepper.floor
            sizes = np.maximum(np.linalg.norm(values, axis=0), 0.01 * solution.stepper.size + 1e-300)
            relative = np.max(np.linalg.norm(error, axis=0) / sizes)
            if len(found) >= 3 and any(relative <= aim and work >= after for aim, after in _AIMS):
                break
        return Values(values, slopes, error)
