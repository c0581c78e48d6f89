"""v just before a date, on a mesh that has an end wherever the rule makes it jump or kink."""

import functools

import numpy as np

from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin.mesh import PROBE, followed, graded, halve, too_rough
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.problem import Unsolved
from semilinear.formula.algebra import breaks
from semilinear.formula.tree import Node, apply, const, evaluate_system, leaf, substitute, walk
from semilinear.parts.dates import Rule

_RIPPLE = 1e-7
"""A formula that stays below this share of the size of v has not changed sign."""
_NEAREST = 0.25
"""An end that lies within this share of its element from a switch gives way to it."""
_OF_SMOOTHING = 1.0
"""An element at a switch spans this many standard deviations of the noise until the next date."""
_SECTIONS, _ROUNDS = 64, 8


class Date:
    def __init__(self, grid: Semidiscrete, survey: Survey, t: float, v: np.ndarray) -> None:
        """v holds the values on the grid just after the date t."""
        self.line, self.elements, self.survey, self.t, self.v = grid.line, grid.elements, survey, t, v
        self.rule = self.line.rules[t]
        if obstacle := self.line.obstacle:
            ruled = {leaf("u", c): root for c, root in enumerate(self.rule.u)}
            self.rule = Rule(self.rule.x, (), substitute(obstacle.u, ruled))
        self._cells = functools.partial(survey.paths.cells, int(np.searchsorted(survey.paths.times, t)))

    def _after(self, y: np.ndarray) -> np.ndarray:
        """Return v just after the date, where it moves the points y to."""
        moved, walls = self.line.moved(self.rule, self.t, y), self.line.walls
        v = self.elements.interpolate(self.v, np.where(np.isnan(moved), y, moved))
        for is_beyond, value in zip((moved < walls.low, moved > walls.high), walls.values, strict=True):
            v[is_beyond] = v[is_beyond] if value is None else value
        return v

    def before(self, y: np.ndarray) -> np.ndarray:
        return self.line.ruled(self.rule, self.t, y, self._after(y))

    def terminal(self, grid: Semidiscrete) -> np.ndarray:
        values = self.before(grid.points(self.t))
        if not np.isfinite(values).all():
            raise Unsolved(f"the rule at the date {self.t:g} gives a NaN or overflows")
        return values

    def mesh(self, ends: np.ndarray, fineness: float, duration: float) -> np.ndarray:
        """Refine the ends for v just before the date, and for how it smooths out over the duration."""
        known = self.survey.of_dates[self.t]
        switches = np.union1d(known.switches, self._crossings())
        switches = switches[(switches > ends[0]) & (switches < ends[-1])]
        switches = switches[np.diff(switches, prepend=-np.inf) > 1e-12 * np.abs(switches)]
        ends = followed(
            self._with(ends, switches), [(known.knots, fineness * np.arange(len(known.knots)) / 2.5)]
        )

        def is_rough(ends: np.ndarray) -> np.ndarray:
            return too_rough(self.before(PROBE.points(ends)), self._cells(ends), fineness)

        if switches.size:
            ends = halve(ends, functools.partial(self._near, switches, fineness, duration), most_times=10)
        return graded(halve(ends, is_rough, most_times=8))

    def _with(self, ends: np.ndarray, switches: np.ndarray) -> np.ndarray:
        """Add the switches. Ends close to one would leave slivers, and go unless they mark an event."""
        widths = np.minimum(np.diff(ends)[1:], np.diff(ends)[:-1])
        distances = np.abs(ends[1:-1, None] - switches).min(axis=1, initial=np.inf)
        events = np.concatenate([found.switches for found in self.survey.breakpoints])
        near = np.where(np.isin(ends[1:-1], events), 1e-9, _NEAREST) * widths
        return np.union1d(np.concatenate([ends[[0, -1]], ends[1:-1][distances > near]]), switches)

    def _near(self, switches: np.ndarray, fineness: float, duration: float, ends: np.ndarray) -> np.ndarray:
        """Choose the elements that are long beside their distance from the way that a switch drifts."""
        drift, variance = self.line.coefficients(np.array([self.t - duration / 2]), switches)
        low, high = np.sort([switches, switches - drift * duration], axis=0)
        distances = np.maximum(0, np.maximum(low - ends[1:, None], ends[:-1, None] - high))
        smoothing = np.maximum(_OF_SMOOTHING * np.sqrt(variance * duration), (high - low) / 30)
        return np.asarray(np.diff(ends) * fineness > (smoothing + distances).min(axis=1)) & (duration > 0)

    def _crossings(self) -> np.ndarray:
        """Return the switches that depend on u, or on where the date moves a path."""
        gaps = [
            gap
            for node in walk(self.rule.u)
            if "u" in node.uses or self.line.obstacle
            for gap in breaks(node)
        ]
        y = np.union1d(self.elements.ends, self.elements.points)
        size = self._cells(self.elements.ends).mean(self.elements.basis.heights(self.v)).max()
        found = [self._roots(gap, y, _RIPPLE * size * ("u" in gap.uses)) for gap in dict.fromkeys(gaps)]
        for wall in self.line.walls[:2]:
            if self.rule.x is not None and np.isfinite(wall):
                found.append(self._roots(apply("sub", self.rule.x, const(wall)), y, 0))
        return np.concatenate([np.empty(0), *found])

    def _roots(self, gap: Node, y: np.ndarray, ripple: float) -> np.ndarray:
        def values(y: np.ndarray) -> np.ndarray:
            leaves = {"t": np.array([self.t]), "x": y[:, None], "u": self._after(y)}
            return np.asarray(evaluate_system([gap], leaves)[:, 0])

        first = values(y)
        changes = np.diff(first > 0) & (np.maximum(np.abs(first[1:]), np.abs(first[:-1])) > ripple)
        low, high, rows = y[:-1][changes], y[1:][changes], np.arange(changes.sum())
        for _ in range(_ROUNDS if changes.any() else 0):
            between = np.linspace(low, high, _SECTIONS + 1, axis=1)
            place = np.diff(values(between.ravel()).reshape(between.shape) > 0).argmax(axis=1)
            low, high = between[rows, place], between[rows, place + 1]
        return np.asarray(high)
