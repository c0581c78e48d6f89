"""A scheme's value with fewer time steps, and with fewer path steps, each free of the networks' error.

Both functions return samples (count, k) for each scheme, and for each count of substeps, the finest first.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from deepsplit.operators.pointwise import Flow, times
from deepsplit.paths.walls import Leg
from deepsplit.problem import Problem
from deepsplit.splitting.forward import corrected, identity, product
from deepsplit.splitting.scheme import Scheme

LEVELS = 3
"""Step counts that are compared, each half the one before."""


class _Pathwise:
    """A scheme's value along pairs of paths, with each flow linearised about what was learned."""

    def __init__(self, problem: Problem, scheme: Scheme, x: Tensor) -> None:
        self.problem, self.scheme, self.x = problem, scheme, x
        self.weight = identity(problem)
        self.value = torch.zeros_like(self.weight[0])
        self.visit(0)
        self.x = self.x.expand(2, -1, -1)

    def move(self, leg: Leg) -> None:
        self.x, wall = leg.x, self.problem.motion.wall
        if leg.survival is not None and wall is not None:
            self.value = self.value + (1 - leg.survival) * times(self.weight, wall)
            self.weight = self.weight * leg.survival.unsqueeze(-1)

    def _zero(self, x: Tensor) -> Tensor:
        return x.new_zeros(*x.shape[:-1], self.problem.equation.k, dtype=torch.float64)

    def visit(self, n: int) -> None:
        flow, last = self.scheme.flows[n], n == self.scheme.steps
        needs_no_network = isinstance(flow, Flow) and flow.shared and not last
        u = self._zero if needs_no_network else self.scheme.before_flow(self.problem, n)
        crossing = flow.cross(self.problem, u, self.x)
        self.value = self.value + times(self.weight, crossing.after)
        if not last:
            self.x, before, jacobian = flow.response(self.problem, crossing)
            self.weight = product(self.weight, jacobian)
            self.value = self.value - times(self.weight, before)


def on_shared_noise(
    problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> tuple[list[Tensor], list[Tensor]]:
    grid, origins = schemes[0].grid, problem.origins(count)
    by_steps = [_Pathwise(problem, scheme, origins) for scheme in schemes]
    coarser = [
        _Pathwise(problem, schemes[0], origins) for _ in range((LEVELS - 1) * problem.analysis.stepped)
    ]
    apart = problem.analysis.has_gradient  # each scheme then carries the paths in its own way
    for n in range(1, len(grid)):
        finest = torch.stack([pathwise.x for pathwise in by_steps]) if apart else by_steps[0].x
        states = [finest, *(pathwise.x for pathwise in coarser)]
        (leg, *others), _ = problem.motion.advance(grid[n - 1], grid[n], states, substeps, paired=True)
        for level, pathwise in enumerate(by_steps):
            pathwise.move(Leg(leg.x[level]) if apart else leg)
            if n % 2**level == 0:
                pathwise.visit(n // 2**level)
        for pathwise, other in zip(coarser, others, strict=True):
            pathwise.move(other)
            pathwise.visit(n)
    values = [pathwise.value.mean(0) for pathwise in by_steps]
    return values, values[:1] + [pathwise.value.mean(0) for pathwise in coarser]


def independently(
    problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> tuple[list[Tensor], list[Tensor]]:
    """For paths that go to y at times of their own. The networks take out the noise instead."""
    origins = problem.origins(count)
    values = [
        corrected(problem, scheme, substeps * 2**level, origins) for level, scheme in enumerate(schemes)
    ]
    fewer = [substeps >> level for level in range(1, LEVELS) if problem.analysis.stepped]
    return values, values[:1] + [corrected(problem, schemes[0], own, origins) for own in fewer]
