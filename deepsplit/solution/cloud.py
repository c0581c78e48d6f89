"""Where a whole solution is learned: around the paths, and wherever u at those points depends on."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.operators.second_point import some_at_y
from deepsplit.operators.transport import displacement
from deepsplit.regression.bumps import Whitening
from deepsplit.regression.derived.inputs import FEW_COORDINATES
from deepsplit.regression.inputs import inputs
from deepsplit.solution.reach import levels
from deepsplit.solution.snapshots import Snapshots, stretch_of
from deepsplit.solution.walk import Walk

_PROBE = 1024
_WIDE_START = 0.3
"""Half of the paths start up to this many of their final standard deviations away."""
_SILENT_SPREAD = 0.1
"""A coordinate that no noise reaches is spread by this share of its size."""
_NEIGHBOURS = 3
_STRETCHED_SHARE, _STRETCH, _EDGE = 0.4, 2.5, 5.0
"""Some points are pushed outwards, up to an edge this many standard deviations away."""
_FEW_VALUES = 32
_VISITS_TO_Y = 1.5


class Cloud(Walk):
    """Training points that are wider than the paths in three ways.

    The paths start apart, so that the first fits have slopes in every direction. A time's points come from
    the steps around it too, since u between the times is interpolated. And some are pushed into the tails.

    Args:
        plain: The equation's own paths, which give the scales.
        guide: A rougher u. From a random time on, it carries each path as the gradient in f does.
    """

    def __init__(self, plain: Walk, grid: np.ndarray, wanted: int, guide: Snapshots | None) -> None:
        self.plain, self.rougher = plain, guide
        self._stretches: dict[int, tuple[Whitening, Tensor]] = {}
        super().__init__(plain.problem, grid, plain.substeps, wanted)

    @property
    def start_at_one_point(self) -> bool:
        return False

    def _range(self, walk: Walk) -> tuple[Tensor, Tensor]:
        """The formulas are known to be defined only where some path has been."""
        seen = (levels(self.problem, x) for x in [walk.starts[0], *walk.ends])
        low, high = torch.stack([side for x in seen for side in x.aminmax(dim=0)]).aminmax(dim=0)
        return low, high

    def _at_levels(self, points: Tensor, new: Tensor) -> Tensor:
        x = new.exp() if self.problem.motion.diffusion.logarithmic else new
        return self.problem.formulas.with_x(points, self._within_box(x))

    def _within_box(self, x: Tensor) -> Tensor:
        box, tensor = self.problem.equation.box, self.problem.formulas.tensor
        return x.clamp(tensor(box.low), tensor(box.high)) if box else x

    def _origins(self) -> Tensor:
        problem, (low, high) = self.problem, self._range(self.plain)
        points, final = problem.origins(self.count), levels(problem, self.plain.ends[-1])
        start, spread = levels(problem, points), (final - final.mean(0)).abs().mean(0)
        is_silent = spread <= 16 * torch.finfo(final.dtype).eps * final.abs().mean(0)
        size = torch.where(start[0] == 0, 1, start[0].abs())
        room = _SILENT_SPREAD * is_silent * (1 if problem.motion.diffusion.logarithmic else size)
        shares = (2 * problem.uniform(self.count, 1) - 1).clamp(min=0)
        normals = torch.randn(
            start.shape, generator=problem.generator, dtype=start.dtype, device=start.device
        )
        moved = start + shares * (_WIDE_START * spread + room / 2) * normals
        return self._at_levels(points, moved.clamp(low - room, high + room))

    @functools.cached_property
    def _switches(self) -> Tensor:
        """A quarter of the paths are carried from the start, and a quarter never."""
        return (2 * self.problem.uniform(self.count, 1) - 0.5) * self.problem.equation.T

    def _redirected(self, n: int, x: Tensor) -> Tensor:
        problem, times = self.problem, self.grid[n : n + 2]
        if self.rougher:
            u = functools.partial(self.rougher.fits[int(self.rougher.step_of(times.mean()))], problem)
            shifts = [
                displacement(problem, times, part, *with_slope(u, part)) for part in x.split(problem.chunk)
            ]
            x = self._within_box(x + torch.cat(shifts) * (self._switches < times[0]))
        return some_at_y(problem, times[0], x, _VISITS_TO_Y * (times[1] - times[0]) / problem.equation.T)

    def _around(self, n: int, count: int) -> Tensor:
        """Draw from the steps around time n that no date parts from it, the nearest most often."""
        problem, (first, last) = self.problem, stretch_of(self.problem.equation, self.grid, n)
        places = n + _NEIGHBOURS * (problem.uniform(count, 2).sum(1) - 1)
        places = (last - (last - first - (places - first).abs()).abs()).clamp(first, last)  # mirrored inside
        steps = places.floor().clamp(max=last - 1)
        shares = torch.where(problem.uniform(count) < 0.5, places - steps, (places - steps).round())
        points, rows = self.starts[n].new_empty(count, len(problem.start)), self.rows(count)
        for step in steps.unique().int().tolist():
            own = (steps == step).nonzero()[:, 0]
            points[own] = self.starts[step][rows[own]].lerp_(self.ends[step][rows[own]], shares[own, None])
        return points

    def _numbers(self, n: int, points: Tensor) -> Tensor:
        """Return the numbers through which u sees x, and the state that may be moved."""
        problem, state = self.problem, points[:, self.problem.equation.d :][:, self._is_continuous]
        is_few = problem.equation.d <= FEW_COORDINATES
        own = levels(problem, points) if is_few else inputs(problem, self.grid[n], points)
        return torch.cat([own.double(), state.double()], 1)

    @functools.cached_property
    def _is_continuous(self) -> Tensor:
        """Tell for each number of the state whether it takes many values, unlike a flag or a count."""
        states = torch.cat([x[:_PROBE, self.problem.equation.d :] for x in self.ends])
        is_fractional = (states != states.round()).any(0)
        return is_fractional & is_fractional.new_tensor([len(s.unique()) > _FEW_VALUES for s in states.T])

    @functools.cached_property
    def _limits(self) -> tuple[Tensor, Tensor] | None:
        paths = self.problem.properties
        is_signed = paths.dynamics.is_geometric and not self.problem.motion.diffusion.logarithmic
        return self._range(self) if not paths.moves_exactly or paths.equation.box or is_signed else None

    def _stretched(self, n: int, points: Tensor) -> Tensor:
        """Move points along their regression on those numbers. Other directions would carry sums far off."""
        problem, d = self.problem, self.problem.equation.d
        if n not in self._stretches:
            seen = self._numbers(n, probe := self._around(n, _PROBE))
            whitening = Whitening.of(seen, 0, 0)
            probe = torch.cat([levels(problem, probe), probe[:, d:] * self._is_continuous], 1)
            self._stretches[n] = whitening, whitening(seen).to(probe).T @ (probe - probe.mean(0)) / _PROBE
        whitening, slopes = self._stretches[n]
        standard = whitening(self._numbers(n, points)).to(points).clamp(-_EDGE, _EDGE)
        factors = 1 + _STRETCH * problem.uniform(len(points), 1) / math.sqrt(max(1, len(slopes)))
        shift = (_EDGE * (factors * standard / _EDGE).tanh() - standard) @ slopes
        x, state = levels(problem, points), points[:, d:]
        moved, remembered = x + shift[:, :d], state + shift[:, d:]
        if limits := self._limits:
            moved = torch.where((moved >= limits[0]) & (moved <= limits[1]), moved, x)
        keeps_sign = (remembered.sign() == state.sign()).all(1, keepdim=True)  # a formula may rely on it
        stretched = self._at_levels(torch.cat([x, remembered], 1), moved)
        return torch.where(keeps_sign, stretched, points)

    def widened(self, n: int, x: Tensor) -> Tensor:
        return x

    def arriving(self, n: int, count: int) -> Tensor:
        return self.ends[n - 1][self.rows(count)]

    def draw(self, n: int, count: int) -> Tensor:
        problem, t = self.problem, self.grid[n]
        if n == len(self.ends):
            return problem.past_date(t, self.arriving(n, count))
        points, some = self._around(n, count), int(_STRETCHED_SHARE * count) + 1
        problem.counter.spend(20, points.numel() // 2)
        points[:some] = self._stretched(n, points[:some])
        # A non-local flow takes u at y, and with less weight at a y of y.
        return some_at_y(problem, t, some_at_y(problem, t, points, 0.3), 0.3)
