"""What is known at time t of X at a later time, and how one step's noise changes it."""

import functools
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from deepsplit.paths.diffusion import ExactPaths
from deepsplit.problem import Problem


class Outlook:
    """X at `horizon`, seen from time t. Where paths are stepped, X is taken to stay where it is."""

    def __init__(self, problem: Problem, t: float, horizon: float) -> None:
        self.t, self.horizon, paths = t, horizon, problem.motion.diffusion
        self.is_exact = isinstance(paths, ExactPaths)
        self.logarithmic = paths.logarithmic
        zero = torch.zeros_like(problem.xi)
        self.factor: Tensor | None = None
        self.shift, self.variance = zero, zero
        """The variance is that of each coordinate, or of its logarithm."""
        if isinstance(paths, ExactPaths) and t < horizon:
            factor, shift, spread = paths.coefficients(t, horizon)
            self.variance = spread.square() + zero
            if paths.geometric:
                self.factor = (shift + self.variance / 2).exp()
            else:
                self.factor, self.shift = factor, shift + zero

    def mean(self, x: Tensor) -> Tensor:
        return x if self.factor is None else torch.addcmul(self.shift, x, self.factor)

    def centre(self, x: Tensor) -> Tensor:
        """Return the mean of X, or of log X, whichever is normal."""
        return (
            self.mean(x).clamp(min=torch.finfo(x.dtype).tiny).log() - self.variance / 2
            if self.logarithmic
            else self.mean(x)
        )


class Step:
    """One step of the paths from the points x, with the standard normal noise z."""

    def __init__(self, problem: Problem, outlook: Outlook, later: Outlook, x: Tensor, z: Tensor) -> None:
        self.problem, self.outlook, self.later, self.x, self.z = problem, outlook, later, x, z

    def _moved(self, x: Tensor, noise: float) -> Tensor:
        z = torch.full_like(self.problem.xi, noise)
        return self.problem.motion.diffusion.move(self.outlook.t, self.later.t, x, z)

    @functools.cached_property
    def excess(self) -> Tensor:
        """This is z² - 1."""
        return self.z.square().sub_(1)

    @functools.cached_property
    def spread(self) -> Tensor:
        """(d,): on exact paths, `Outlook.centre` moves by this times z."""
        paths = self.problem.motion.diffusion
        assert isinstance(paths, ExactPaths)
        spread = paths.coefficients(self.outlook.t, self.later.t)[2] + torch.zeros_like(self.problem.xi)
        return spread if paths.geometric or self.later.factor is None else spread * self.later.factor

    @functools.cached_property
    def change_of_mean(self) -> tuple[Tensor, Tensor | None]:
        """`Outlook.mean` moves by about a·z + b·(z² - 1). These are a and b, or None for a b of zero."""
        if self.outlook.logarithmic:
            first = self.outlook.mean(self.x) * self.spread
            return first, first * (self.spread / 2)
        paths = self.problem.motion.diffusion
        if isinstance(paths, ExactPaths) and not paths.geometric:
            return self.spread, None
        high, middle, low = (self.later.mean(self._moved(self.x, noise)) for noise in (1, 0, -1))
        return (high - low) / 2, (high + low) / 2 - middle


class Change(NamedTuple):
    """An input moves by about slope·z + even in one step."""

    slope: Tensor
    """(count, d) or (d,)"""
    even: Tensor
    """(count, 1): the part of second order in z. Its mean is exactly zero, however rough the rest is."""


class Source(Protocol):
    """One main input, and any minor ones that refine it."""

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        """Return (count, 1 + minor inputs)."""

    def change(self, step: Step) -> Change:
        """Expand the main input in the step's noise."""


def total(vector: Tensor) -> Tensor:
    return vector.sum(-1, keepdim=True)
