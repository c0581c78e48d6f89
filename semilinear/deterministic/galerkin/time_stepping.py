"""Back in time on one grid, in steps that adapt to the error and end on every event."""

from collections.abc import Callable

import numpy as np

from semilinear.deterministic.domain.spread import Cells
from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin import radau
from semilinear.deterministic.galerkin.history import History
from semilinear.deterministic.galerkin.semidiscrete import Semidiscrete
from semilinear.deterministic.problem import Unsolved
from semilinear.errors import EquationError, not_finite

Rates = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS, _AND_FOR_EACH_KNOT = 2000, 20
_MAX_WORK = 4e6
# Shares of T.
_FIRST_STEP, _INSIDE = 1e-4, 2e-14
_GROWTH = 4
_FIRST_BY_LEVEL = 0.6
"""Levels that began with one step would go on alike, and share their errors at the times between steps."""
_ROUNDING = 3e-11
_OF_TOLERANCE = 1e-4
"""Newton's iteration goes this much further, as the steps are that much better than their estimate."""


class TimeStepper:
    """It starts from g at T, and `resume` gives it another grid and other values at a date."""

    def __init__(self, grid: Semidiscrete, survey: Survey, tolerance: float, level: int) -> None:
        self.grid, self.survey, self.tolerance = grid, survey, tolerance
        self.basis = grid.elements.basis
        self.T = self.t = grid.line.equation.T
        self.v = grid.terminal()
        self.steps, self.work = 0, 0.0
        """The work is a stand-in for the time taken, so that limits on it give the same result anywhere."""
        self.history = History(survey.frame)
        self.history.begin(grid.elements, self.t, self.v)
        self.size = self.peak = np.zeros(grid.k)
        """These are roughly the mean of |v| over the paths: when they were last spread out, and at most."""
        self.ends, self.roughness = grid.elements.ends, np.zeros(grid.elements.count)
        """This is the share of v that each element of the first grid leaves out, in the mean over time."""
        self._shortening = _FIRST_BY_LEVEL**level
        self._h, self._shortest = self._shortening * _FIRST_STEP * self.T, (1e-13 + 1e-6 * tolerance) * self.T
        # Where the tolerance alone would leave the steps as they were, these shorten them by level.
        self._tick, self._to_a_piece = 1 / (3 + 2 * level), 1 + level // 2
        self._knots = np.union1d(survey.events.knots, survey.frame.times)

    def resume(self, grid: Semidiscrete, v: np.ndarray, first_step: float) -> None:
        self.grid, self.v, self._h = grid, v, min(self._h, self._shortening * first_step)
        self.history.begin(grid.elements, self.t, v)

    def run(self, until: float) -> None:
        allowed = self.steps + _MAX_STEPS + _AND_FOR_EACH_KNOT * len(self._knots)
        for knot in [*self._knots[(self._knots > until) & (self._knots < self.t)][::-1], until]:
            start = self.t
            while self.t > knot:
                self.steps, self.work = self.steps + 1, self.work + self.grid.cost
                if self.steps > allowed:
                    raise self._stalled()
                if self.work > _MAX_WORK:
                    raise Unsolved("its formulas need too many points in space and time")
                self._try_step(start, knot)

    @property
    def floor(self) -> np.ndarray:
        """This is the error that rounding and Newton's iteration leave, alike on all grids."""
        line = self.grid.line
        of_jumps = 4 * np.finfo(float).eps * line.jumps.rate * self.T if line.jumps else 0
        return (_ROUNDING + _OF_TOLERANCE * self.tolerance + self.survey.rounding + of_jumps) * self.size

    def _stalled(self) -> EquationError:
        t = self.t - _INSIDE * self.T
        f = self.grid.line.f(np.array([t]), self.grid.points(t), self.v)
        if self.t == self.T and not np.isfinite(f).all():
            return not_finite(self.grid.line.equation, "f")
        causes = "The solution may blow up there, or f may jump or be undefined"
        if self.grid.line.has_gradient:
            causes += ", or the gradient in f may steepen u into a front that is too thin for the mesh"
        return Unsolved(f"the solve stalls at t = {self.t:.4g}. {causes}")

    def _longest(self) -> float:
        """A step that crossed many elements would carry errors from where they do not count to the paths."""
        times, clock = self.survey.paths.times, self.survey.clock
        return float(self.t - np.interp(np.interp(self.t, times, clock) - self._tick, clock, times))

    def _cells(self, h: float) -> Cells:
        """Return the cells for the paths at either end of the step."""
        paths, ends = self.survey.paths, self.grid.elements.ends
        earlier, later = np.searchsorted(paths.times[1:-1], [self.t - h, self.t]) + [0, 1]
        both = [paths.cells(i, ends + self.grid.frame.offset(paths.times[i])) for i in (earlier, later)]
        return Cells(*np.max(both, axis=0))

    def _plan(self, start: float, knot: float) -> tuple[float, np.ndarray, float]:
        """Return the next step's length, the times of its nodes, and the time at which it ends."""
        wanted = min(self._h, self._longest(), (start - knot) / self._to_a_piece)
        count = np.ceil((self.t - knot) / wanted * (1 - 1e-9))
        h = (self.t - knot) / count
        # On a knot itself a formula may have the other side's value.
        inside = min(_INSIDE * self.T, (start - knot) / 4)
        times = np.clip(self.t - h * radau.NODES, knot + inside, start - inside)
        return h, times, knot if count == 1 else self.t - h

    def _try_step(self, start: float, knot: float) -> None:
        """Try a step within the piece of time from `start` back to `knot`."""
        h, times, end = self._plan(start, knot)
        cells, is_shortest = self._cells(h), self._h <= self._shortest
        step = self._step(*self._system(times, cells), h, cells)
        if step is None:
            if is_shortest:
                raise self._stalled()
            self._h = h / 3
            return
        error = self._relative(step.error, step.end, cells)[0] / self.tolerance
        factor = np.clip(0.85 * (error + 1e-30) ** (-1 / 6), 0.1, _GROWTH if step.iterations < 9 else 1)
        cut_short = end == knot and factor == _GROWTH
        self._h = max(h * factor, self._shortest, self._h if cut_short else 0)
        if error <= 1 or is_shortest:
            self._accept(step.nodes, end, cells)

    def _system(self, times: np.ndarray, cells: Cells) -> tuple[Rates, np.ndarray]:
        """Return the rates of change at the nodes of a step, and their Jacobian."""
        factors, middle = self.grid.factors(times), radau.STAGES // 2 + 1
        scales = self._weigh(self.v, cells)[1]
        return self.grid.rates(times, factors), self.grid.jacobian(
            times[middle], factors[:, middle], self.v, scales
        )

    def _step(self, rates: Rates, jacobian: np.ndarray, h: float, cells: Cells) -> radau.Step | None:
        def settled(change: np.ndarray, end: np.ndarray) -> float:
            mean, most = self._relative(change, end, cells)
            return mean / (_OF_TOLERANCE * self.tolerance) + most / 0.01

        return radau.step(rates, jacobian, self.v, h, settled)

    def _weigh(self, end: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        heights = self.basis.heights(np.maximum(np.abs(self.v), np.abs(end)))
        return cells.weigh(heights, least=1e-6 * self.survey.source_size)

    def _relative(self, change: np.ndarray, end: np.ndarray, cells: Cells) -> tuple[float, float]:
        """Measure the change against v: in the mean, and at most."""
        shares, scales = self._weigh(end, cells)
        ratios = self.basis.heights(change) / scales
        return (shares * ratios).sum(axis=0).max(), ratios.max()

    def _accept(self, nodes: np.ndarray, t: float, cells: Cells) -> None:
        """Move on to t, by a step with these values at its nodes."""
        paths, end, ends = self.survey.paths, nodes[-1], self.grid.elements.ends
        shares, scales = self._weigh(end, cells)
        left_out = (self.t - t) / self.T * (shares * self.basis.tails(end) / scales).max(axis=1)
        np.add.at(self.roughness, np.searchsorted(self.ends[1:-1], (ends[1:] + ends[:-1]) / 2), left_out)
        self.peak = np.maximum(self.peak, cells.mean(scales) / 2)
        if self.t >= paths.times[paths.noisy_from]:
            self.size = cells.mean(self.basis.heights(end))
        self.t, self.v = t, end
        self.history.add(t, nodes)
