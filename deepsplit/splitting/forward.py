"""Fresh paths through a learned scheme, with each fit's residual and its weight in the value.

Let r be a fit's residual, and W the derivative of the value in that fit's output: the product of the
flows' Jacobians along the path so far. The sum of E[W r] over the steps is the error that the networks
cause, to first order, however poor they are. Where f holds a gradient or is non-local, a flow also
moves the path to the point whose u it depends on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.operators.pointwise import Crossing, times
from deepsplit.paths.motion import Step
from deepsplit.problem import Problem
from deepsplit.regression.inputs import controls
from deepsplit.splitting.scheme import Scheme


def product(a: Tensor, b: Tensor) -> Tensor:
    return a * b if a.shape[-1] == 1 else a @ b


def identity(problem: Problem) -> Tensor:
    return torch.eye(problem.equation.k, dtype=torch.float64, device=problem.xi.device)


class Visit(NamedTuple):
    """Paths at time n of the grid."""

    n: int
    x: Tensor
    after: Tensor
    """u at x, after the flow."""
    weight: Tensor
    """Of `after` in the value."""
    source: Tensor
    before: Tensor
    """u at `source`, before the flow."""
    jacobian: Tensor
    """Of `after` in `before`."""
    residual: Tensor
    """A sample of the error in `before` that this step adds."""
    kept: Tensor | float = 1.0
    absorbed: Tensor | float = 0.0
    """`Step.shares` of the step that follows."""

    @property
    def onward(self) -> Tensor:
        """The weight of `before`."""
        return product(self.weight, self.jacobian)


def scaled(matrix: Tensor, factor: Tensor | float) -> Tensor:
    return matrix * (factor.unsqueeze(-1) if isinstance(factor, Tensor) else factor)


def step_from(
    problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int
) -> tuple[Tensor, Step, Crossing]:
    """A residual of fit n at x, the step that it was drawn on, and the next flow where the path goes on."""
    start, end = scheme.grid[n : n + 2]
    step = problem.motion.step(start, end, x, substeps)
    crossing = scheme.cross(problem, n + 1, step.ends.x)
    fit = scheme.fits[n]
    place = x if fit.only_point is None else fit.only_point
    explained = fit.explain(problem, x, controls(problem, start, end, place, step.z))
    return step.mean(crossing.after) - explained, step, crossing.chosen(step.onward)


def walk(problem: Problem, scheme: Scheme, substeps: int, x: Tensor, first: int = 0) -> Iterator[Visit]:
    """From the points x (count, d) at time `first` of the grid."""
    crossing, weight = scheme.cross(problem, first, x), identity(problem).expand(len(x), -1, -1)
    for n in range(first, scheme.steps + 1):
        source, before, jacobian = scheme.flows[n].response(problem, crossing)
        here = n, x, crossing.after, weight, source, before, jacobian
        if n == scheme.steps:
            yield Visit(*here, 0 * before)
            return
        residual, step, crossing = step_from(problem, scheme, n, source, substeps)
        yield (visit := Visit(*here, residual, *step.shares()))
        x, weight = step.leg().x, scaled(visit.onward, visit.kept)


def corrected(problem: Problem, scheme: Scheme, substeps: int, x: Tensor) -> Tensor:
    """A sample of u(0, x) for each point, free of the networks' error of first order."""
    visits = walk(problem, scheme, substeps, x)
    first = next(visits)
    value = first.after + times(first.onward, first.residual)
    for visit in visits:
        value = value + times(visit.onward, visit.residual)
    return value
