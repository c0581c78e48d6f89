"""How far the sample of a fit extends. Beyond it, the fit may say anything."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression.fit import Predictor
from deepsplit.regression.linear import LinearFit

Snapshot = LinearFit | Predictor
"""u at one time of a grid, just after any date there."""

_MARGIN = 0.03
"""A range is extended by this share of itself. Of many coordinates some stray further, and matter less."""
_RADIUS_MARGIN, _ROUNDING = 1.25, 1e-5


def levels(problem: Problem, points: Tensor) -> Tensor:
    """Return the coordinates in which the noise is additive, which are log x for geometric paths."""
    x = points[:, : problem.equation.d]
    return x.clamp(min=torch.finfo(x.dtype).tiny).log() if problem.motion.diffusion.logarithmic else x


def _measures(problem: Problem, fit: Snapshot, points: Tensor) -> Tensor:
    """Return the coordinates, the state and the fit's own inputs."""
    if isinstance(fit, LinearFit):
        inputs = fit.whitening(fit.inputs(problem, points))
    else:
        inputs = fit.basis.standard_inputs(problem, fit.t, points)
    return torch.cat([levels(problem, points), points[:, problem.equation.d :], inputs.to(points)], 1)


def _radii(measures: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Return how far all the measures together lie from the middle of their ranges."""
    return ((measures - (low + high) / 2) / (high - low)).square().mean(1).sqrt()


class Reach(NamedTuple):
    low: Tensor
    high: Tensor
    radius: Tensor

    @classmethod
    def of(cls, problem: Problem, fit: Snapshot, sample: Tensor) -> "Reach":
        measures, d = _measures(problem, fit, sample), problem.equation.d
        low, high = measures.aminmax(dim=0)
        margin = _MARGIN * (high - low) + _ROUNDING * high.abs() + torch.finfo(low.dtype).tiny
        margin[:d] *= 1 + 2 * math.log2(d)
        low, high = low - margin, high + margin
        return cls(low, high, _RADIUS_MARGIN * _radii(measures, low, high).max())

    def holds(self, problem: Problem, fit: Snapshot, points: Tensor) -> Tensor:
        """Tell for each point whether the fit's sample came near it."""
        measures = _measures(problem, fit, points)
        is_inside = ((measures >= self.low) & (measures <= self.high)).all(1)
        return is_inside & (_radii(measures, self.low, self.high) <= self.radius)
