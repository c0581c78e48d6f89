"""The flow of a non-local f: du/ds = E f(x, u, y, u(y)), by the midpoint rule with one y to each f.

The Euler half steps at x and at y draw points of their own. Sharing one would correlate f with its
argument, and cost an order.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Function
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
from deepsplit.operators.second_point import draw_y, driver_at
from deepsplit.problem import Problem
from deepsplit.properties import between, middles

_FLOOR = 0.01
"""This share of the size of u is added to it: where u is zero, its error need not be."""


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
        def f(t: float, drawn_at: float, place: int, u: Tensor, other: int, uy: Tensor) -> Tensor:
            return driver_at(problem, drawn_at, points[..., place, :], points[..., other, :], uy)(t, u)

        known, nodes = values.unbind(-2), middles(self.pieces)[::-1]
        u = known[0]
        for i, (t, length) in enumerate(nodes):
            y, beside_x, beside_y = range(3 * i + 1, 3 * i + 4)
            half_x = u + length / 2 * f(t, t, 0, u, beside_x, known[beside_x])
            half_y = known[y]
            for s, span in [*nodes[:i], (t, length / 2)]:
                half_y = half_y + span * f(s, t, y, known[y], beside_y, known[beside_y])
            u = u + length * f(t, t, 0, half_x, y, half_y)
        return u

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied:
        points = self._points(problem, x)
        values = u(points)
        after = self._after(problem, points, values)
        if not after.sum().isfinite():
            raise problem.f_not_finite()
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
        f = driver_at(problem, float(span.mean()), x, y, around(uy, *share * at_y))
        return bend(integral(f, span, around(ux, *share * at_x)), share)


def make_nonlocal_flow(problem: Problem, start: float, end: float, u: Function, x: Tensor) -> NonlocalFlow:
    """Make the flow back from `start` to `end` on the sample x."""
    pieces = between(problem.properties.flow_times, end, start)
    applied = NonlocalFlow(pieces, torch.ones(())).apply(problem, u, x)
    return NonlocalFlow(pieces, positive((applied.before.abs() + applied.after.abs()).mean(0)))
