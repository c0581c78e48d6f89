"""The least-squares regressor: one linear solve on Gaussian bumps of the derived inputs, with no training.

The fit's own second derivatives tell how much of a step's noise each target holds. So it is solved a few
times, each time with less noise.
"""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from deepsplit.formulas import Unstable
from deepsplit.moments import Moments
from deepsplit.problem import Problem
from deepsplit.regression.bumps import Bumps, Surface, Whitening
from deepsplit.regression.derived.inputs import Inputs, Noise, nodes_of, remembered
from deepsplit.regression.fit import Effort, Fitted, Sampler, batches
from semilinear import Equation
from semilinear.formula.tree import uses

_MOST_NODES, _MOST_COMPONENTS = 8, 8
_MOST_POINTS = 32_768
_ROUNDS = 3
_CLEARLY_BETTER = 0.8
_LEAST_RIDGE, _RIDGE_TO_NOISE = 1e-8, 3.0
_LONGEST_STEP = 2.0
"""A residual counts as no larger than this in logarithms, where one outlier would be raised to a power."""
_MARGIN = 0.3
"""A fit may leave the range of its targets by this share of it."""
_SKEWED = 3.0
"""Logarithms are tried on positive targets if the largest is this many times the smallest."""


def suits(equation: Equation) -> bool:
    """Whether the formulas see x through few enough numbers, and u needs none of the network's envelopes.

    With a gradient in f, the envelope is too steep at an absorbing wall to be of use.
    """
    absorbs = equation.box is not None and equation.box.wall is not None
    reaches_the_tails = equation.y is not None and equation.y.law == "normal"
    if reaches_the_tails or (absorbs and not uses(equation.trees.f, "grad")):
        return False
    return len(nodes_of(equation) + remembered(equation)) <= _MOST_NODES and equation.k <= _MOST_COMPONENTS


@dataclass(frozen=True)
class LinearFit:
    """x -> E[target | x] at time t, as `constant + surface` or as the exponential of that."""

    t: float
    inputs: Inputs
    whitening: Whitening
    surface: Surface
    constant: Tensor
    logarithmic: bool
    limits: Tensor
    """(2, k): on the sum, before any exponential."""
    amounts: Tensor
    """(k, controls)"""
    targets: Moments

    @property
    def is_positive(self) -> bool:
        """Whether it keeps above zero, as all its targets did."""
        return self.logarithmic or bool((self.limits[0] > 0).all())

    def standard_inputs(self, problem: Problem, x: Tensor) -> Tensor:
        return self.whitening(self.inputs(problem, x))[:, : max(1, self.whitening.main)]

    def _whitened(self, problem: Problem, x: Tensor) -> Tensor:
        points = x.reshape(-1, x.shape[-1])
        problem.counter.spend(15, len(points) * (self.surface.bumps.size + 20) // 20)
        return self.whitening(self.inputs(problem, points))

    def _link(self, surface: Tensor) -> Tensor:
        values = (surface + self.constant).clamp(*self.limits)
        return values.exp() if self.logarithmic else values

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        return self._link(self.surface(self._whitened(problem, x))).view(*x.shape[:-1], -1)

    def with_controls(self, y: Tensor, heights: Tensor, noise: Noise) -> tuple[Tensor, Tensor]:
        """Return the fit (count, k) and its controls (count, k, any), relative if it is logarithmic."""
        values, slopes, hessians = self.surface.expansion(y, heights, self.whitening.main)
        if self.logarithmic:
            hessians = hessians + slopes[..., None] * slopes[..., None, :]
        own = [(hessians * noise.products[:, None]).sum((2, 3)) / 2, (slopes * noise.even[:, None]).sum(2)]
        plain = torch.cat([noise.even, noise.products.diagonal(0, 1, 2)], 1)
        return self._link(values), torch.cat(
            [torch.stack(own, 2), plain[:, None].expand(-1, values.shape[1], -1)], 2
        )

    def predict_with_controls(self, problem: Problem, x: Tensor, end: float, z: Tensor) -> Tensor:
        y = self._whitened(problem, x)
        problem.counter.spend(30, len(x) * (1 + self.whitening.main) ** 2 // 2)
        values, controls = self.with_controls(
            y, self.surface.bumps.heights(y), _noise(problem, self.inputs, self.whitening, x, (end, z))
        )
        explained = (controls * self.amounts).sum(2)
        return values * (1 + explained) if self.logarithmic else values + explained


def _noise(
    problem: Problem, inputs: Inputs, whitening: Whitening, x: Tensor, step: tuple[float, Tensor] | None
) -> Noise:
    """Expand the whitened main inputs over a step."""
    if (main := whitening.main) and step:
        return inputs.noise(problem, x, *step, whitening.matrix[: len(inputs.sources), :main].to(x.dtype))
    return Noise(x.new_zeros(len(x), main), x.new_zeros(len(x), main, main), x.new_zeros(len(x), main))


class _Solver:
    """One sample. If the fit `keeps_shape`, only its constant and its controls' amounts are solved for."""

    def __init__(
        self, problem: Problem, start: LinearFit, y: Tensor, targets: Tensor, noise: Noise, keeps_shape: bool
    ) -> None:
        self.problem, self.start, self.y, self.targets, self.noise = problem, start, y, targets, noise
        self.heights, self.keeps_shape = start.surface.bumps.heights(y), keeps_shape
        self.columns = (
            y.new_ones(len(y), 1) if keeps_shape else start.surface.bumps.columns(y, self.heights)
        ).double()
        self.gram = self.columns.T @ self.columns
        problem.counter.spend(1, self.columns.numel() * (100 + len(self.gram)) // 80)

    def _projected(self, fit: LinearFit, response: Tensor, ridge: float) -> LinearFit:
        r, penalty, centre = self.y.shape[1], torch.full_like(self.gram[0], ridge), response.mean(0)
        penalty[: 1 + r] = 1e-9
        solution = torch.linalg.solve_ex(
            self.gram + penalty.diag(), self.columns.T @ (response - centre)
        ).result
        if not solution.isfinite().all():
            raise self.problem.diverged("a fit is not finite")
        if self.keeps_shape:
            return dataclasses.replace(fit, constant=centre - fit.surface(self.y).double().mean(0))
        linear, weights = solution[1:].to(self.y.dtype).tensor_split([r])
        return dataclasses.replace(
            fit, surface=Surface(fit.surface.bumps, linear, weights), constant=centre + solution[0]
        )

    def solve(self, logarithmic: bool) -> tuple[float, LinearFit]:
        """Return the fit, after a measure of what it leaves unexplained that outliers do not rule."""
        targets = self.targets
        response = targets.log() if logarithmic else targets
        limits = _log_limits(response) if logarithmic else _limits(response)
        if self.keeps_shape and logarithmic == self.start.logarithmic:  # one point's targets span too little
            limits = torch.stack(torch.cat([limits, self.start.limits]).aminmax(dim=0))
        fit = dataclasses.replace(self.start, logarithmic=logarithmic, limits=limits)
        left = 1e-2
        for _ in range(_ROUNDS):
            self.problem.counter.spend(
                60, len(targets) * ((1 + fit.whitening.main) ** 2 + len(self.gram) // 20) // 2
            )
            fit = self._projected(fit, response, max(_LEAST_RIDGE * len(targets), _RIDGE_TO_NOISE * left))
            values, controls = fit.with_controls(self.y, self.heights, self.noise)
            # In logarithms this is a step of Gauss-Newton, which fits the mean and not the geometric mean.
            residuals = targets / values - 1 if logarithmic else targets - values
            amounts = _amounts(controls.double(), residuals)
            residuals = residuals - (controls * amounts).sum(2)
            response = (
                residuals.clamp(-_LONGEST_STEP, _LONGEST_STEP) + values.log()
                if logarithmic
                else residuals + values
            )
            left = _share(residuals, response)
            fit = dataclasses.replace(fit, amounts=amounts)
        fit = self._projected(fit, response, max(_LEAST_RIDGE * len(targets), _RIDGE_TO_NOISE * left))
        misses, spread = residuals * values if logarithmic else residuals, targets - targets.mean(0)
        return float((misses.abs().mean(0) / spread.abs().mean(0).clamp(min=1e-300)).square().mean()), fit


def _share(residuals: Tensor, values: Tensor) -> float:
    size = values.abs().amax(0).clamp(min=1e-300)
    return float(
        ((residuals / size).square().mean(0) / (values / size).var(0).clamp(min=1e-30)).clamp(max=1e6).mean()
    )


def _amounts(controls: Tensor, residuals: Tensor) -> Tensor:
    """Regress each component's residuals (count, k) on its controls (count, k, any)."""
    size = controls.abs().amax(0).clamp(min=1e-150)
    columns = (controls / size).transpose(0, 1)
    gram = columns.mT @ columns
    gram = gram + torch.diag_embed(1e-6 * gram.diagonal(0, 1, 2) + 1e-12)
    amounts: Tensor = torch.linalg.solve_ex(gram, columns.mT @ residuals.T[:, :, None]).result[..., 0] / size
    return amounts.nan_to_num(0, 0, 0)


def _limits(response: Tensor) -> Tensor:
    """Far from its sample a fit may say anything. It keeps the targets' sign, as f may be steep at 0."""
    low, high = response.aminmax(dim=0)
    least, most = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    least = torch.where(low >= 0, torch.maximum(least, low / 2), least)
    most = torch.where(high <= 0, torch.minimum(most, high / 2), most)
    return torch.stack([least, most])


def _log_limits(response: Tensor) -> Tensor:
    low, high = response.aminmax(dim=0)
    return torch.stack([2 * low - high, high + (high - low).clamp(max=1)])


def _tried_links(solver: _Solver, links: list[bool]) -> tuple[float, LinearFit]:
    """Logarithms can overflow where the targets come close to zero, and are then left out."""
    found = [solver.solve(links[0])]
    with contextlib.suppress(Unstable):
        found += [solver.solve(link) for link in links[1:]]
    return min(found, key=lambda pair: pair[0])


def fit_linear(
    problem: Problem, t: float, sampler: Sampler, effort: Effort, later: Fitted | None
) -> LinearFit:
    """Take narrower bumps for as long as they fit clearly better.

    A sample at a single point borrows the shape of the later fit, for its slopes and its controls.
    """
    inputs = Inputs(problem, t)
    samples = list(batches(problem, sampler, min(effort.correction, _MOST_POINTS)))
    seen, targets = (
        torch.cat([inputs(problem, s.x) for s in samples]),
        torch.cat([s.targets for s in samples]),
    )
    whitening, moments = Whitening.of(seen, inputs.main_count, inputs.linear_count), Moments.of(targets)
    is_alike = isinstance(later, LinearFit) and later.whitening.mean.shape == whitening.mean.shape
    lender = cast(LinearFit, later) if is_alike and not whitening.matrix.numel() else None
    whitening = lender.whitening._replace(mean=whitening.mean) if lender else whitening
    noises = [_noise(problem, inputs, whitening, s.x, s.step) for s in samples]
    y, noise = whitening(seen), Noise(*map(torch.cat, zip(*noises, strict=True)))
    low, high = targets.aminmax(dim=0)
    is_positive = bool((low > 0).all())
    if lender:
        start = dataclasses.replace(lender, t=t, inputs=inputs, whitening=whitening, targets=moments)
        solver = _Solver(problem, start, y, targets, noise, keeps_shape=True)
        return solver.solve(lender.logarithmic and is_positive)[1]
    links = [False, True] if is_positive and (high > _SKEWED * low).any() else [False]
    least, best, k = math.inf, None, targets.shape[1]
    for bumps in Bumps.over(y, whitening, effort.width, noise.first.square().mean(0).sqrt()):
        flat = Surface(bumps, y.new_zeros(len(bumps.scale), k), y.new_zeros(len(bumps.centres), k))
        start = LinearFit(t, inputs, whitening, flat, low, False, targets[:2], targets[:0], moments)
        left, fit = _tried_links(_Solver(problem, start, y, targets, noise, keeps_shape=False), links)
        if best and not left < _CLEARLY_BETTER * least:
            break
        least, best, links = left, fit, [False, True] if fit.logarithmic else [False]
    assert best
    return best
