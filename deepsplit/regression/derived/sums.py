"""Inputs from a sum over the coordinates: its mean at the horizon given x, and its variance."""

import functools

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression import pullback
from deepsplit.regression.derived.outlook import Change, Outlook, Step, total
from deepsplit.regression.derived.terms import Summand, is_entrywise
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import Node, apply, leaf

_CELLS_TO_A_DEVIATION = 12
_REACH, _KERNEL_REACH = 8 * _CELLS_TO_A_DEVIATION, 5 * _CELLS_TO_A_DEVIATION
"""A table, and the normal density that smooths it, have this many cells to either side."""


@functools.lru_cache(maxsize=256)
def _derivatives(node: Node, d: int) -> tuple[Node, ...]:
    """Return the gradient, and the Hessian's diagonal if that is all of it."""
    first = gradient(node, d)
    if "x" in first.uses and is_entrywise(first):
        return first, gradient(apply("sum", first), d)
    return (first,)


class AtTheMean:
    """Any number that depends on x, taken at the mean of X."""

    def __init__(self, node: Node, outlook: Outlook) -> None:
        self.node, self.outlook = node, outlook

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        return problem.formulas.evaluate([self.node], self.outlook.t, self.outlook.mean(x))[0]

    def forecast(self, problem: Problem) -> tuple[Tensor, Tensor]:
        """Return roughly what noise adds to its mean by the horizon, and its standard deviation, from ξ."""
        mean = self.outlook.mean(problem.xi)
        variance = self.outlook.variance * (mean.square() if self.outlook.logarithmic else 1)
        first, *second = problem.formulas.evaluate(_derivatives(self.node, len(mean)), self.outlook.t, mean)
        growth = total(second[0] * variance) / 2 if second else torch.zeros_like(mean[:1])
        return growth, problem.motion.noise.variance(first * variance.sqrt()).sqrt()

    def change(self, step: Step) -> Change:
        problem, (linear, quadratic) = step.problem, step.change_of_mean
        roots = _derivatives(self.node, problem.equation.d)
        first, *second = problem.formulas.evaluate(roots, self.outlook.t, self.outlook.mean(step.x))
        amounts = [part * (linear.square() / 2) for part in second]
        amounts += [] if quadratic is None else [first * quadratic]
        problem.counter.spend(1 + 2 * len(amounts), step.x.numel() // 4)
        even = sum((total(amount * step.excess) for amount in amounts), torch.zeros_like(step.z[:, :1]))
        return Change(first * linear, even)


class _Splines:
    """For each of d entries, a quadratic spline on even cells. Places are counted in cells from the first."""

    def __init__(self, values: Tensor) -> None:
        self.values = values.contiguous().flatten()
        self.starts = torch.arange(
            0, values.numel(), values.shape[1], dtype=torch.int32, device=values.device
        )

    def locate(self, places: Tensor) -> tuple[Tensor, Tensor]:
        """Return each place's cell among those of all entries, and how far into that cell it lies."""
        cells = places.detach().floor()
        return cells.int().add_(self.starts).flatten(), places - cells

    def __call__(self, cells: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values and their first two derivatives."""
        left, middle, right = (self.values[i:].index_select(0, cells).view_as(offsets) for i in range(3))
        rise = middle - left
        bend = right.sub_(middle).sub_(rise)
        slope = torch.addcmul(rise, bend, offsets)
        return torch.addcmul(left.add_(rise, alpha=0.5), rise + slope, offsets, value=0.5), slope, bend


class Smoothed:
    """A sum whose entries each depend on one normal variable, so tables give their means and variances.

    The mean is the main input. The harmonics of a summand fade at different rates, which the plain sum cannot
    tell. The variance is what a nonlinear f or g makes of the noise that is still to come. Where entries
    share noise, a third input stands for their covariances, to first order.
    """

    def __init__(self, problem: Problem, summand: Summand, outlook: Outlook) -> None:
        self.argument, self.outlook = summand.argument, outlook
        self.is_mixed = summand.argument is not leaf("x")
        start = Outlook(problem, 0, outlook.horizon)
        self.cell = self._variances(problem, start.variance.sqrt()).sqrt() / _CELLS_TO_A_DEVIATION
        self.cell = torch.where(self.cell > 0, self.cell, 1)
        middle = self._arguments(problem, start.centre(problem.xi))
        self.offset = _REACH - 0.5 - middle / self.cell
        self.remaining = self._variances(problem, outlook.variance.sqrt()) / self.cell.square()
        values = self._profile(problem, summand.profile, middle)
        values = values - values[:, _REACH + _KERNEL_REACH, None]
        mean, square = self._smoothed(values), self._smoothed(values.square())
        self.tables = [_Splines(table.to(middle.dtype)) for table in (mean, square - mean.square())]
        self.is_finite = all(table.values.isfinite().all() for table in self.tables)
        self.shares_noise = self.is_mixed or not problem.properties.dynamics.independent

    def _arguments(self, problem: Problem, centre: Tensor) -> Tensor:
        return problem.formulas.evaluate([self.argument], 0, centre)[0] if self.is_mixed else centre

    def _linear_part(self, problem: Problem, change: Tensor) -> Tensor:
        if not self.is_mixed:
            return change
        return self._arguments(problem, change) - self._arguments(problem, torch.zeros_like(problem.xi))

    def _transposed(self, problem: Problem, weights: Tensor) -> Tensor:
        if not self.is_mixed:
            return weights
        root = _transpose(self.argument, problem.equation.d)
        return problem.formulas.evaluate([root], 0, weights, w=weights)[0]

    def _variances(self, problem: Problem, spread: Tensor) -> Tensor:
        """Return the variance of each argument, when the coordinates move by `spread` times the noise."""
        if not self.is_mixed:
            return spread.square()
        rows = self._transposed(problem, torch.diag(torch.ones_like(spread)))
        return problem.motion.noise.variance(rows * spread)[:, 0]

    def _profile(self, problem: Problem, profile: Node, middle: Tensor) -> Tensor:
        """Tabulate the summand, (d, cells). Reflecting walls fold a Brownian path, and so unfold it."""
        reach = _REACH + _KERNEL_REACH
        points = middle + self.cell * torch.arange(-reach, reach + 1, device=middle.device)[:, None]
        points = problem.motion.domain.folded(points.exp() if self.outlook.logarithmic else points)
        return problem.formulas.evaluate([profile], 0, points)[0].T.double()

    def _smoothed(self, values: Tensor) -> Tensor:
        """Average over the noise to come, less the quarter of a squared cell that the spline adds."""
        cells = torch.arange(-_KERNEL_REACH, _KERNEL_REACH + 1, device=values.device)
        kernel = torch.softmax(
            -cells.square() / (2 * self.remaining.double()[:, None] - 0.5).clamp(min=1e-3), -1
        )
        size = values.shape[1]
        product = torch.fft.rfft(values, 2 * 256) * torch.fft.rfft(kernel, 2 * 256)
        smoothed: Tensor = torch.fft.irfft(product)[:, 2 * _KERNEL_REACH : size]
        return smoothed

    def _places(self, problem: Problem, x: Tensor) -> Tensor:
        arguments = self._arguments(problem, self.outlook.centre(x))
        return torch.addcdiv(self.offset, arguments, self.cell)

    def _locate(self, places: Tensor) -> tuple[Tensor, Tensor]:
        return self.tables[0].locate(places.nan_to_num().clamp(0, 2 * _REACH - 1.001))

    def _inputs(self, problem: Problem, places: Tensor) -> tuple[Tensor, pullback.Pullback]:
        located = self._locate(places)
        (mean, slope, bend), (variance, variance_slope, _) = (table(*located) for table in self.tables)
        columns = [total(mean), total(variance)]
        if self.shares_noise:
            spread, noise = self.outlook.variance.sqrt(), problem.motion.noise
            loadings = noise.loadings(self._transposed(problem, slope / self.cell) * spread)
            columns.append(total(loadings.square()))

        def pull(weights: Tensor) -> Tensor:
            result = torch.addcmul(slope * weights[:, :1], variance_slope, weights[:, 1:2])
            if not self.shares_noise:
                return result
            shared = self._linear_part(problem, noise.mix(loadings) * spread)
            return torch.addcmul(result, shared * bend * (2 / self.cell), weights[:, 2:])

        return torch.cat(columns, -1), pull

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        problem.counter.spend(30 if self.shares_noise else 20, x.numel() // 4)
        return pullback.call(functools.partial(self._inputs, problem), self._places(problem, x))

    def change(self, step: Step) -> Change:
        problem = step.problem
        problem.counter.spend(20, step.x.numel() // 4)
        _, slope, bend = self.tables[0](*self._locate(self._places(problem, step.x)))
        if (key := step.later.t) not in self._of_steps:
            self._of_steps[key] = self._variances(problem, step.spread)
        excess = self._linear_part(problem, step.spread * step.z).square() - self._of_steps[key]
        even = total(bend * excess * (0.5 / self.cell.square()))
        return Change(self._transposed(problem, slope / self.cell) * step.spread, even)

    @functools.cached_property
    def _of_steps(self) -> dict[float, Tensor]:
        """The variances of the arguments, by the end of the step."""
        return {}


@functools.lru_cache(maxsize=256)
def _transpose(argument: Node, d: int) -> Node:
    """Return the transpose of the argument's linear part, applied to the leaf w."""
    return gradient(apply("sum", apply("mul", leaf("w"), argument)), d)
