"""Where the fits are trained: at the points whose u the value depends on."""

import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.operators.second_point import some_at_y
from deepsplit.paths.leg import Leg
from deepsplit.problem import Problem
from deepsplit.regression.derived.inputs import Inputs
from deepsplit.regression.derived.tails import pushed_out
from deepsplit.splitting.scheme import Scheme

_POOL_NUMBERS = 50_000_000
_FEW = 256
_SPREAD = 0.3
"""A coordinate without noise is spread by this share of its size, to either side."""
_FEW_COORDINATES, _WIDENED_SHARE, _EXTRA_VARIANCE = 8, 0.25, 1.5
_FOR_DATES = 0.4, 2.5
"""With dates there are fewer points, and too few paths to notice a fit that fails in a tail."""
_EVEN_SHARE, _EVEN_MARGIN = 0.4, 3.5
"""This share of the points reaches that many standard deviations beyond the paths, in one dimension."""
_VISITS_TO_Y = 1.5
"""A path goes to y this often from 0 to T, on average."""


class TrainingPoints:
    """Samples at the times of a grid. Paths that take steps are drawn once, and their points used in turn.

    Args:
        guide: Carries the paths as a gradient in f does. Its grid is this one, or nests with it.
    """

    def __init__(
        self, problem: Problem, grid: np.ndarray, substeps: int, wanted: int, guide: Scheme | None = None
    ) -> None:
        self.problem, self.grid, self.substeps, self.guide, self.used = problem, grid, substeps, guide, 0
        self.pool: list[Tensor] = []
        self._inputs: dict[int, Inputs] = {}
        self._arriving: list[Tensor] = []
        traits = problem.traits
        if traits.stepped or traits.moves_points or traits.weighs_paths or traits.sets_points:
            self._fill(min(wanted, max(256, _POOL_NUMBERS // (len(grid) * len(problem.start)))))
        if traits.uses_slope:
            self._spread_what_has_no_noise()
            if len(problem.start) > problem.equation.d:
                self._part_x_from_the_state()

    def _fill(self, count: int) -> None:
        times = max(self.guide.grid, self.grid, key=len) if self.guide else self.grid
        stride = (len(times) - 1) // (len(self.grid) - 1)
        x = self.problem.origins(count)
        for n, (start, end) in enumerate(itertools.pairwise(times)):
            arriving = x
            x = torch.cat([self._carried(n, part) for part in x.split(self.problem.chunk)])
            if n % stride == 0:
                self._keep(arriving, x)
            x = self._survivors(
                start, end, some_at_y(self.problem, start, x, _VISITS_TO_Y * (end - start) / times[-1])
            )
        self._keep(x, self.problem.past_date(times[-1], x))

    def _keep(self, arriving: Tensor, x: Tensor) -> None:
        self._arriving.append(arriving[:_FEW].clone() if self.problem.traits.sets_points else x)
        self.pool.append(x)

    def _part_x_from_the_state(self) -> None:
        """Just after a date x may follow from the state, and a fit could not tell the slope in x alone."""
        motion, times = self.problem.motion, self.grid
        for n, x in enumerate(self.pool[1:], 1):
            self.pool[n] = motion.diffusion.move(times[n - 1], times[n], x, motion.noise.draw(len(x)))

    def _spread_what_has_no_noise(self) -> None:
        """A network knows its slope only in directions in which its sample varies. Signs are kept."""
        problem = self.problem
        few = torch.stack([x[:64] for x in self.pool])
        variance = problem.motion.diffusion.variance(0, problem.equation.T, few)
        variance = variance.expand(*few.shape[:-1], problem.equation.d)
        if not (silent := problem.formulas.padded(variance.amax((0, 1)) == 0)).any():
            return
        keeps_sign, size = (few > 0).all((0, 1)) | (few < 0).all((0, 1)), few.abs().mean((0, 1))
        for n, x in enumerate(self.pool):
            if n or problem.region is not None:
                width = torch.where(keeps_sign, x, torch.where(size > 0, size, 1)) * silent
                self.pool[n] = x + _SPREAD * width * (2 * problem.uniform(*x.shape) - 1)

    def _carried(self, n: int, x: Tensor) -> Tensor:
        if (guide := self.guide) and guide.steps < len(self.grid) - 1:
            nearest, own = round(n * guide.steps / (len(self.grid) - 1)), Scheme(self.grid)
            share = (own.middle(n) - own.middle(n - 1)) / (guide.middle(nearest) - guide.middle(nearest - 1))
            return x.lerp(guide.apply(self.problem, nearest, x).source, share)
        if guide:
            return guide.apply(self.problem, n, x).source
        return self.problem.past_date(self.grid[n], x)

    def _leg(self, start: float, end: float, x: Tensor) -> Leg:
        motion = self.problem.motion
        if motion.jumps and motion.jumps.are_rare:  # a transition makes them common
            step = motion.transition(start, end, x, self.substeps)
            return step.ends.chosen(step.onward)
        return motion.advance(start, end, [x], self.substeps)[0]

    def _survivors(self, start: float, end: float, x: Tensor) -> Tensor:
        """Move the paths to `end`, and resample them by their weights."""
        problem = self.problem
        legs = [self._leg(start, end, part) for part in x.split(problem.chunk)]
        x = torch.cat([leg.x for leg in legs])
        if not (chances := [leg.weight[:, 0] for leg in legs if isinstance(leg.weight, Tensor)]):
            return x
        reached = (torch.cat(chances) + 1e-300).cumsum(0)
        marks = (torch.arange(len(x), device=x.device) + problem.uniform(1).double()) * (reached[-1] / len(x))
        return x[torch.searchsorted(reached, marks).clamp_(max=len(x) - 1)]

    def widened(self, n: int, x: Tensor) -> Tensor:
        """Give a share of the points more noise, so that a fit also holds in the tails of the paths."""
        problem, paths = self.problem, self.problem.motion.diffusion
        if not n or problem.equation.box or problem.traits.stepped:
            return x
        share, variance = _FOR_DATES if problem.traits.dated else (_WIDENED_SHARE, _EXTRA_VARIANCE)
        if problem.equation.d > _FEW_COORDINATES:
            if n not in self._inputs:
                self._inputs = {n: Inputs(problem, self.grid[n])}
            count = max(2, round(share * len(x)))
            return torch.cat([pushed_out(problem, self._inputs[n], x[:count], variance), x[count:]])
        z = problem.motion.noise.draw(len(x)) * (problem.uniform(len(x), 1) < share)
        noise = problem.formulas.padded(z * (variance * paths.variance(0, self.grid[n], x)).sqrt())
        return x * noise.exp() if paths.logarithmic else x + noise

    def evened(self, n: int, x: Tensor) -> Tensor:
        """Space a share of the points evenly. In a gap, a fit without noise could swing widely."""
        if not n:
            return x
        margin = _EVEN_MARGIN * self.problem.motion.diffusion.variance(0, self.grid[n], x).sqrt()
        shares = torch.linspace(0, 1, round(_EVEN_SHARE * len(x))).to(x)[:, None]
        return torch.cat([torch.lerp(x.min() - margin, x.max() + margin, shares), x[len(shares) :]])

    @property
    def start_at_one_point(self) -> bool:
        return self.problem.region is None

    def arriving(self, n: int, count: int) -> Tensor:
        """Return up to that many points just before any date at time n."""
        return self._arriving[n][:count] if self.problem.traits.sets_points else self.draw(n, count)

    def draw(self, n: int, count: int) -> Tensor:
        if not self.pool:
            return self.problem.sample(self.grid[: n + 1], count)
        rows = torch.arange(self.used, self.used + count, device=self.problem.xi.device)
        self.used += count
        x = self.pool[n][rows % len(self.pool[n])]
        # A non-local flow takes u at y, and with less weight at a y of y.
        return some_at_y(self.problem, self.grid[n], some_at_y(self.problem, self.grid[n], x, 0.3), 0.3)
