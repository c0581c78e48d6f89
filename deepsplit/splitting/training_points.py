"""Where the networks are trained: at the points whose u the value depends on."""

import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.operators.nonlocal_term import draw_y
from deepsplit.paths.walls import Leg
from deepsplit.presets import has_rare_jumps
from deepsplit.problem import Problem
from deepsplit.splitting.scheme import Scheme

_POOL_NUMBERS = 50_000_000
_SPREAD = 0.3
"""Of the size of a coordinate, to either side."""
_VISITS_TO_Y = 1.5
"""That a path pays from 0 to T, on average."""


class Starts:
    """Samples at the times of a grid. Paths that take steps are drawn once, and their points used in turn.

    Args:
        guide: Carries the paths as a gradient in f does. Its grid is this one, or a finer one.
    """

    def __init__(
        self, problem: Problem, grid: np.ndarray, substeps: int, wanted: int, guide: Scheme | None = None
    ) -> None:
        self.problem, self.grid, self.substeps, self.guide, self.used = problem, grid, substeps, guide, 0
        self.pool: list[Tensor] = []
        analysis = problem.analysis
        if analysis.stepped or analysis.needs_correction:
            self._fill(min(wanted, max(256, _POOL_NUMBERS // (len(grid) * problem.equation.d))))
        if analysis.has_gradient:
            self._spread_what_has_no_noise()

    def _fill(self, count: int) -> None:
        times = self.guide.grid if self.guide else self.grid
        stride = (len(times) - 1) // (len(self.grid) - 1)
        x = self.problem.origins(count)
        for n, (start, end) in enumerate(itertools.pairwise(times)):
            x = torch.cat([self._carried(n, part) for part in x.split(self.problem.chunk)])
            if n % stride == 0:
                self.pool.append(x)
            x = self._survivors(
                start, end, self._some_at_y(start, x, _VISITS_TO_Y * (end - start) / times[-1])
            )
        self.pool.append(x)

    def _spread_what_has_no_noise(self) -> None:
        """A network knows its slope only in directions in which its sample varies. Signs are kept."""
        problem = self.problem
        few = torch.stack([x[:64] for x in self.pool])
        variance = problem.paths.variance(0, problem.equation.T, few).expand_as(few)
        if not (silent := variance.amax((0, 1)) == 0).any():
            return
        keeps_sign, size = (few > 0).all((0, 1)) | (few < 0).all((0, 1)), few.abs().mean((0, 1))
        for n, x in enumerate(self.pool):
            if n or problem.region is not None:
                width = torch.where(keeps_sign, x, torch.where(size > 0, size, 1)) * silent
                self.pool[n] = x + _SPREAD * width * (2 * problem.uniform(*x.shape) - 1)

    def _carried(self, n: int, x: Tensor) -> Tensor:
        return self.guide.cross(self.problem, n, x).source if self.guide else x

    def _some_at_y(self, t: float, x: Tensor, share: float) -> Tensor:
        if self.problem.equation.y is None:
            return x
        return torch.where(self.problem.uniform(len(x), 1) < share, draw_y(self.problem, t, x), x)

    def _leg(self, start: float, end: float, x: Tensor) -> Leg:
        motion = self.problem.motion
        if has_rare_jumps(self.problem.equation):  # a step makes them common
            return motion.step(start, end, x, self.substeps).leg()
        return motion.advance(start, end, [x], self.substeps)[0][0]

    def _survivors(self, start: float, end: float, x: Tensor) -> Tensor:
        """At `end`. Paths that a wall absorbs are replaced by copies of others."""
        problem = self.problem
        legs = [self._leg(start, end, part) for part in x.split(problem.chunk)]
        x = torch.cat([leg.x for leg in legs])
        if not (chances := [leg.survival[:, 0] for leg in legs if leg.survival is not None]):
            return x
        reached = (torch.cat(chances) + 1e-300).cumsum(0)
        marks = (torch.arange(len(x), device=x.device) + problem.uniform(1).double()) * (reached[-1] / len(x))
        return x[torch.searchsorted(reached, marks).clamp_(max=len(x) - 1)]

    def draw(self, n: int, count: int) -> Tensor:
        if not self.pool:
            return self.problem.sample(min(n, 1), self.grid[n], count)
        rows = torch.arange(self.used, self.used + count, device=self.problem.xi.device)
        self.used += count
        x = self.pool[n][rows % len(self.pool[n])]
        # A non-local flow takes u at y, and with less weight at a y of y.
        return self._some_at_y(self.grid[n], self._some_at_y(self.grid[n], x, 0.3), 0.3)
