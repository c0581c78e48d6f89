"""The forward pass: fresh paths through a learned scheme, which correct its value.

Let r be a fit's residual, and W the derivative of the value in that fit's output: the product of the
operators' Jacobians and the legs' weights along the path so far. The sum of E[W r] over the steps is the
error that the fits cause, to first order, however poor they are. An operator may also move the path to
the point whose u it depends on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.operators.base import Applied, Linearised, matvec
from deepsplit.paths.leg import Leg
from deepsplit.problem import Problem
from deepsplit.splitting.even_steps import expectation
from deepsplit.splitting.scheme import Scheme


class Visit(NamedTuple):
    """Paths at time n of the grid, before the last."""

    n: int
    x: Tensor
    weight: Tensor
    """The operator's result at x has this weight in the value."""
    operator: Linearised
    onward: Tensor
    """The fit at `operator.source` has this weight."""
    residual: Tensor
    """This is a sample of the error that the step adds to the fit."""
    leg: Leg
    applied: Applied


def scaled(matrix: Tensor, factor: Tensor | float) -> Tensor:
    return matrix * (factor.unsqueeze(-1) if isinstance(factor, Tensor) else factor)


def residual_step(
    problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int
) -> tuple[Tensor, Leg, Applied]:
    """Return a residual of fit n at x, the leg of the path that goes on, and the next operator at its end."""
    start, end = scheme.grid[n : n + 2]
    step = problem.motion.transition(start, end, x, substeps)
    if scheme.pairs > 1:
        leg, expected = step.leg(), expectation(problem, scheme, n, x, substeps, scheme.pairs)
        return expected - scheme.fits[n](problem, x), leg, scheme.apply(problem, n + 1, leg.x)
    applied = scheme.apply(problem, n + 1, step.ends.x)
    predicted = scheme.fits[n].predict_with_controls(problem, x, end, step.z)
    return step.mean(applied.after) - predicted, step.leg(), applied.chosen(step.onward)


class ForwardPass:
    """Paths from the points x, which meet an operator and move along a leg in turn.

    `plain` and `corrected` are samples (..., k) of the value with one mean, once the paths have reached T.
    The first follows single paths. The second is set by `visits`, and has the fits' help against noise.
    """

    def __init__(self, problem: Problem, scheme: Scheme, x: Tensor) -> None:
        self.problem, self.scheme, self.x = problem, scheme, x
        identity = torch.eye(problem.equation.k, dtype=torch.float64, device=x.device)
        self.weight = identity.expand(len(x), -1, -1)
        self.plain = self.corrected = torch.zeros_like(self.weight[:, 0])

    def meet(self, n: int, applied: Applied) -> Linearised | None:
        """Pass the operator at time n, linearised about what was learned. At T nothing is left to weigh."""
        self.plain = self.plain + matvec(self.weight, applied.after)
        if n == self.scheme.steps:
            return None
        self.x, before, jacobian = linearised = self.scheme.operators[n].linearise(self.problem, applied)
        self.weight = self.weight * jacobian if jacobian.shape[-1] == 1 else self.weight @ jacobian
        self.plain = self.plain - matvec(self.weight, before)
        return linearised

    def move(self, leg: Leg) -> None:
        if isinstance(leg.payment, Tensor):
            self.plain = self.plain + matvec(
                self.weight, leg.payment.expand(*leg.x.shape[:-1], self.plain.shape[-1])
            )
        self.x, self.weight = leg.x, scaled(self.weight, leg.weight)

    def visits(self, substeps: int, n: int = 0) -> Iterator[Visit]:
        """Run from time n of the grid to T, on fresh noise."""
        applied = self.scheme.apply(self.problem, n, self.x)
        x, weight, self.corrected = self.x, self.weight, matvec(self.weight, applied.after)
        while linearised := self.meet(n, applied):
            residual, leg, arriving = residual_step(self.problem, self.scheme, n, self.x, substeps)
            self.corrected = self.corrected + matvec(self.weight, residual)
            yield Visit(n, x, weight, linearised, self.weight, residual, leg, applied)
            self.move(leg)
            n, x, weight, applied = n + 1, self.x, self.weight, arriving


def corrected(problem: Problem, scheme: Scheme, substeps: int, x: Tensor) -> Tensor:
    """Sample u(0, x) for each point, free of the fits' error of first order."""
    forward = ForwardPass(problem, scheme, x)
    for _ in forward.visits(substeps):
        pass
    return forward.corrected
