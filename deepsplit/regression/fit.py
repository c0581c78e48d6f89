"""A fit as frozen data, and the least squares that a network ends with."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from deepsplit.moments import Moments
from deepsplit.problem import Problem
from deepsplit.regression.envelope import envelope
from deepsplit.regression.inputs import controls


class Sample(NamedTuple):
    x: Tensor
    targets: Tensor
    step: tuple[float, Tensor] | None = None
    """If the targets are means over an antithetic pair, this is the end of their step, and its noise."""

    def controls(self, problem: Problem, t: float) -> Tensor:
        """Return (count, any) variates of mean zero given x, which account for some of the targets' noise."""
        if self.step is None:
            return torch.zeros_like(self.targets[:, :1])
        return controls(problem, t, self.step[0], self.x, self.step[1])


Sampler = Callable[[int], Sample]


class Effort(NamedTuple):
    """What one fit may spend. `training` points choose the basis, and `correction` fresh ones its weights."""

    width: int
    iterations: int
    training: int
    correction: int
    precise: bool = False
    """Whether the fit must be right point by point, and not only on average."""


class Fitted(Protocol):
    """What a scheme needs of x -> E[target | x], whichever regressor learned it."""

    @property
    def targets(self) -> Moments: ...

    def __call__(self, problem: Problem, x: Tensor) -> Tensor: ...

    def predict_with_controls(self, problem: Problem, x: Tensor, end: float, z: Tensor) -> Tensor:
        """Predict the target of a step to `end` with the noise z. The mean over z is the fit."""

    def standard_inputs(self, problem: Problem, x: Tensor) -> Tensor:
        """Return its main inputs at x, which had mean 0 and variance 1 on its sample."""


class Basis(Protocol):
    """Functions of x, of which a fit is a linear combination."""

    def __call__(self, problem: Problem, t: float, x: Tensor) -> Tensor: ...

    def standard_inputs(self, problem: Problem, t: float, x: Tensor) -> Tensor:
        """Return its inputs at x, which had mean 0 and variance 1 on the sample that it was made for."""

    def control_columns(self, values: Tensor, controls: Tensor) -> Tensor:
        """Return columns of mean zero given x, from the functions' values and the controls."""

    def state(self) -> dict[str, Tensor]:
        """Return all that a call needs, for a file."""


@dataclass(frozen=True)
class Predictor:
    """A learned function of x at time t."""

    t: float
    basis: Basis
    enveloped: bool
    constant: Tensor
    weights: Tensor
    limits: Tensor
    """(2, k): far from its sample a basis may say anything, and f would make more of it."""

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        return self._dressed(problem, x, self.combine(self.basis(problem, self.t, x)))

    def combine(self, values: Tensor) -> Tensor:
        return (values.double() @ self.weights).add_(self.constant).clamp_(*self.limits)

    def _dressed(self, problem: Problem, x: Tensor, learned: Tensor) -> Tensor:
        return envelope(problem, self.t, x).dress(learned) if self.enveloped else learned


@dataclass(frozen=True)
class Fit(Predictor):
    """x -> E[target | x], with what its sample showed of the targets' noise."""

    control_weights: Tensor
    only_point: Tensor | None
    """It is set if the sample is one point. The control weights then hold for the controls of that point."""
    targets: Moments

    def predict_with_controls(self, problem: Problem, x: Tensor, end: float, z: Tensor) -> Tensor:
        variates = controls(problem, self.t, end, x if self.only_point is None else self.only_point, z)
        values = self.basis(problem, self.t, x)
        noise = self.basis.control_columns(values, variates).double() @ self.control_weights
        return self._dressed(problem, x, self.combine(values) + noise)

    def standard_inputs(self, problem: Problem, x: Tensor) -> Tensor:
        return self.basis.standard_inputs(problem, self.t, x)


Regressor = Callable[[Problem, float, Sampler, Effort, Fitted | None], Fitted]
"""(problem, t, sampler, effort, the next later fit) -> a fit."""


def batches(problem: Problem, sampler: Sampler, count: int) -> Iterator[Sample]:
    """Yield at least `count` points: in whole chunks, unless that would double them."""
    size = count if 2 * count <= problem.chunk else problem.chunk
    return (sampler(size) for _ in range(math.ceil(count / size)))


def least_squares(
    problem: Problem, t: float, sampler: Sampler, effort: Effort, basis: Basis, enveloped: bool
) -> Fit:
    """Solve on a fresh sample. The constant makes the mean residual zero, which is what u(0, ξ) feels."""
    k, centre, products = problem.equation.k, None, problem.xi.new_zeros((), dtype=torch.float64)
    moments, extremes = [], []
    for sample in batches(problem, sampler, effort.correction):
        x, targets, variates = sample.x, sample.targets, sample.controls(problem, t)
        values, y = basis(problem, t, x), envelope(problem, t, x).strip(targets) if enveloped else targets
        centre = y.mean(0) if centre is None else centre
        columns = [torch.ones_like(values[:, :1]), values, basis.control_columns(values, variates)]
        table = torch.cat([torch.cat(columns, -1).double(), y - centre], -1)
        problem.counter.spend(30, table.numel() // 8)
        products = products + table.T @ table
        moments.append(Moments.of(targets))
        extremes += [y.amin(0), y.amax(0)]
    solution = _solve(problem, products[:-k, :-k], products[:-k, -k:])
    weights, control_weights = solution[1:].tensor_split([values.shape[1]])
    low, high = torch.stack(extremes).aminmax(dim=0)
    limits, only_point = (
        torch.stack([2 * low - high, 2 * high - low]),
        x[:1].clone() if is_one_point(x) else None,
    )
    assert centre is not None
    constant, pooled = solution[0] + centre, sum(moments[1:], moments[0])
    fit = Fit(t, basis, enveloped, constant, weights, limits, control_weights, only_point, pooled)
    # Keeping the sign spoils the mean residual of zero, so it is for fits whose error is corrected.
    return _with_sign_kept(fit, low, high, values) if effort.precise else fit


def is_one_point(x: Tensor) -> bool:
    return bool(((x - x[0]).abs().amax(0) <= 4 * torch.finfo(x.dtype).eps * x[0].abs()).all())


def _solve(problem: Problem, gram: Tensor, right: Tensor) -> Tensor:
    ridge = torch.full_like(gram[0], 1e-7) * gram[0, 0]
    ridge[0] = 0
    solution: Tensor = torch.linalg.solve_ex(gram + torch.diag(ridge), right).result
    if not solution.isfinite().all():
        raise problem.diverged("a fit is not finite")
    return solution


def _with_sign_kept(fit: Fit, low: Tensor, high: Tensor, values: Tensor) -> Fit:
    """Keep the targets' sign, since f may be steep at zero. Under an envelope, keep well off zero."""
    ends = fit.combine(values).quantile(low.new_tensor([0.01, 0.99]), dim=0) if fit.enveloped else (low, high)
    least = torch.where(low >= 0, ends[0].clamp(min=0) / 2, fit.limits[0])
    most = torch.where(high <= 0, ends[1].clamp(max=0) / 2, fit.limits[1])
    return dataclasses.replace(fit, limits=torch.stack([least, most]))
