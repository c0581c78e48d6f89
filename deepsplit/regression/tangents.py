"""A fit of one input that goes on along its tangents beyond its sample.

Bumps that fit targets without noise cancel each other, and swing widely where the points end. An f that takes
the gradient would feed those swings into the next targets.
"""

import dataclasses
from dataclasses import dataclass

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression.fit import Effort, Fitted, Sampler
from deepsplit.regression.linear import LinearFit, fit_linear

_INSET, _CHORD = 0.12, 0.03
"""As shares of the centres' range: where the tangents start, and the chord that gives their slopes."""


@dataclass(frozen=True)
class FitWithTangents(LinearFit):
    edges: Tensor
    """(2, 1): in the whitened input."""
    slopes: Tensor
    """(2, k)"""

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        y = self._whitened(problem, x)
        inside = y.clamp(*self.edges)
        beyond = (y - inside) * torch.where(y < inside, self.slopes[0], self.slopes[1])
        return self._link(self.surface(inside) + beyond).view(*x.shape[:-1], -1)


def fit_with_tangents(
    problem: Problem, t: float, sampler: Sampler, effort: Effort, later: Fitted | None
) -> LinearFit:
    fit = fit_linear(problem, t, sampler, effort, later)
    bumps = fit.surface.bumps
    if isinstance(fit, FitWithTangents) or bumps.centres.shape[1] != 1:
        return fit
    low, high = bumps.centres[[0, -1]] / bumps.scale
    inward = torch.stack([high - low, low - high])
    edges = torch.stack([low, high]) + _INSET * inward
    slopes = (fit.surface(edges + _CHORD * inward) - fit.surface(edges)) / (_CHORD * inward)
    parts = {field.name: getattr(fit, field.name) for field in dataclasses.fields(fit)}
    return FitWithTangents(**parts, edges=edges, slopes=slopes)
