"""The flow of a non-local f: du/ds = E f(x, u, y, u(y)), by the midpoint rule with one y to each f.

The Euler half steps at x and at y draw points of their own. Sharing one would correlate f with its
argument, and cost an order.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Function, Unstable
from deepsplit.operators.base import (
    Applied,
    ErrorDraws,
    Linearised,
    around,
    bend,
    differences,
    integral,
    matvec,
    positive,
)
from deepsplit.problem import Problem
from deepsplit.properties import between, middles
from semilinear import EquationError
from semilinear.equation import not_finite

_FLOOR = 0.01
"""This share of the size of u is added to it: where u is zero, its error need not be."""


def draw_y(problem: Problem, t: float, x: Tensor, paired: bool = False) -> Tensor:
    """If `paired`, the first axis of x holds antithetic pairs, and their points y are antithetic too."""
    kernel = problem.equation.y
    assert kernel is not None
    first, second = problem.formulas.evaluate(kernel.parameters, t, x)
    problem.counter.spend(6, x.numel())
    shape = x[::2].shape if paired else x.shape
    if kernel.law == "normal":
        spread, rule = second, "the standard deviation must not be negative"
        draws = torch.randn(shape, generator=problem.generator, dtype=x.dtype, device=x.device)
        mirrored = -draws
    else:
        spread, rule = second - first, "uniform(a, b) needs a <= b"
        draws = problem.uniform(*shape)
        mirrored = 1 - draws
    if paired:
        draws = torch.stack([draws, mirrored], 1).flatten(0, 1)
    if not (spread >= 0).all():
        raise EquationError(f"{problem.equation.name}: y: {rule}, wherever the paths go")
    return first + spread * draws


def some_at_y(problem: Problem, t: float, x: Tensor, share: float) -> Tensor:
    """Move that share of the points to a y of theirs, if the equation has one."""
    if problem.equation.y is None:
        return x
    return torch.where(problem.uniform(len(x), 1) < share, draw_y(problem, t, x), x)


@dataclass(frozen=True)
class NonlocalFlow:
    """Its `points` are (..., 1 + 3·pieces, d): x, and for each piece y and the half steps' two points."""

    pieces: np.ndarray
    size: Tensor

    @property
    def errors(self) -> Tensor:
        """The rule's error shrinks with the time step, and so counts as the splitting's."""
        return 0 * self.size.expand(2, -1)

    def _points(self, problem: Problem, x: Tensor) -> Tensor:
        points, paired = [x], x.dim() == 3  # the ends of a `Transition`
        for t, _ in reversed(middles(self.pieces)):
            y = draw_y(problem, t, x, paired)
            points += [y, draw_y(problem, t, x, paired), draw_y(problem, t, y, paired)]
        return torch.stack(points, -2)

    def _after(self, problem: Problem, points: Tensor, values: Tensor) -> Tensor:
        def f(t: float, place: int, u: Tensor, other: int, uy: Tensor) -> Tensor:
            return problem.formulas.driver(points[..., place, :], y=points[..., other, :], uy=uy)(t, u)

        known, nodes = values.unbind(-2), middles(self.pieces)[::-1]
        u = known[0]
        for i, (t, length) in enumerate(nodes):
            y, beside_x, beside_y = range(3 * i + 1, 3 * i + 4)
            half_x = u + length / 2 * f(t, 0, u, beside_x, known[beside_x])
            half_y = known[y]
            for s, span in [*nodes[:i], (t, length / 2)]:
                half_y = half_y + span * f(s, y, known[y], beside_y, known[beside_y])
            u = u + length * f(t, 0, half_x, y, half_y)
        return u

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied:
        points = self._points(problem, x)
        values = u(points)
        after = self._after(problem, points, values)
        if not after.sum().isfinite():
            raise Unstable(str(not_finite(problem.equation, "f")))
        return Applied(x, values[..., 0, :], after, {"points": points, "values": values})

    def linearise(self, problem: Problem, applied: Applied) -> Linearised:
        """A change in u acts from each of the points. One is drawn, by the size of its part."""
        points, values = applied.held["points"], applied.held["values"]
        count, places, k = values.shape

        def after(flat: Tensor) -> Tensor:
            return self._after(problem, points, flat.unflatten(-1, (places, k)))

        whole = differences(after, values.flatten(1), applied.after, self.size.repeat(places))
        jacobians = whole.unflatten(-1, (places, k)).transpose(1, 2)
        sizes = (matvec(jacobians.abs(), values.abs() + _FLOOR * self.size) / self.size).sum(-1) + 1e-300
        chances = sizes / sizes.sum(1, keepdim=True)
        place = (chances.cumsum(1)[:, :-1] < problem.uniform(count, 1)).sum(1)
        drawn = torch.arange(count, device=place.device), place
        return Linearised(points[drawn], values[drawn], jacobians[drawn] / chances[drawn][:, None, None])

    def second_order(
        self, problem: Problem, u: Function, x: Tensor, draw: ErrorDraws, span: np.ndarray
    ) -> Tensor:
        y, safe_share = draw_y(problem, float(span.mean()), x), problem.motion.domain.safe_share
        at_x, at_y = draw(torch.cat([x, y]), False)[0].chunk(2, dim=1)
        ux, uy = u(x), u(y)
        share = torch.minimum(safe_share(ux, at_x.abs().sum(0)), safe_share(uy, at_y.abs().sum(0)))
        f = problem.formulas.driver(x, y=y, uy=around(uy, *share * at_y))
        return bend(integral(f, span, around(ux, *share * at_x)), share)


def make_nonlocal_flow(problem: Problem, start: float, end: float, u: Function, x: Tensor) -> NonlocalFlow:
    """Make the flow back from `start` to `end` on the sample x."""
    pieces = between(problem.properties.flow_times, end, start)
    _, before, after, _ = NonlocalFlow(pieces, torch.ones(())).apply(problem, u, x)
    return NonlocalFlow(pieces, positive((before.abs() + after.abs()).mean(0)))
