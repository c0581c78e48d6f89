"""The flow of an f that holds a gradient: du/ds = f(x, u, ∇u), along its characteristics.

Take p = ∇u(x) from the network, and b = ∂f/∂p. Then f(∇u) = f(p) + b·(∇u - p) but for a square of
∇u - p. The term b·∇u carries u along a straight line, so over a time h the flow starts from u at
x + h b, and follows the ODE du/ds = f(p) - b·p at the middle of that line. The error is of third order
in h, and of second order in the network's error in p. A line that meets a wall stops there.

In a system b is the mean of the components' own velocities. Unless that is all there is to ∂f/∂p, p
is taken in the middle of the flow, from an Euler step, which keeps the order in h.
"""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Function, with_slope
from deepsplit.operators.base import Applied, ErrorDraws, Linearised, around, bend, integral, matvec
from deepsplit.operators.pointwise import Flow, make_flow
from deepsplit.problem import Problem
from deepsplit.properties import between, middles
from semilinear import Equation
from semilinear.formula.derivatives import derivative
from semilinear.formula.tree import Node, leaf, walk


@functools.lru_cache(maxsize=4)
def velocities(equation: Equation) -> tuple[Node, ...]:
    """Differentiate each component of f in that component's own gradient."""
    return tuple(derivative(root, leaf("grad", i), equation.d) for i, root in enumerate(equation.trees.f))


@functools.lru_cache(maxsize=4)
def has_one_velocity(equation: Equation) -> bool:
    """Whether each component sees its own gradient alone, and all are carried alike."""
    seen = [{node.value for node in walk([root]) if node.op == "grad"} for root in equation.trees.f]
    return all(own == {i} for i, own in enumerate(seen)) and len(set(velocities(equation))) == 1


def displacement(problem: Problem, pieces: np.ndarray, x: Tensor, u: Tensor, grad: Tensor) -> Tensor:
    """Integrate b over these times. It is 0 where b is undefined, as for |p| at 0."""
    roots, total = velocities(problem.equation), torch.zeros_like(grad[..., 0, :])
    for t, length in middles(pieces):
        for velocity in problem.formulas.evaluate(roots, t, x, u=u.to(x.dtype), grad=grad):
            total = total.add(velocity.nan_to_num(0, 0, 0), alpha=length / len(roots))
    return total


@dataclass(frozen=True)
class _Line:
    pieces: np.ndarray
    slope: Tensor | None
    """(k, d): stands for ∇u where u was learned at a single point, and so has no gradient."""

    def _with_slope(self, problem: Problem, u: Function, x: Tensor) -> tuple[Tensor, Tensor]:
        if self.slope is not None:
            return u(x), self.slope[:, : problem.equation.d].expand(*x.shape[:-1], -1, -1)
        problem.counter.spend(30, x.numel() // x.shape[-1] * (x.shape[-1] + 60) // 4)
        values, grad = with_slope(u, x)
        return values, grad[..., : problem.equation.d]

    def _halfway(self, problem: Problem, u: Function, x: Tensor) -> Tensor:
        values, grad = self._with_slope(problem, u, x)
        f = problem.formulas.driver(x, grad=grad)
        return values + sum(f(t, values) * (length / 2) for t, length in middles(self.pieces))

    def follow(self, problem: Problem, u: Function, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the far end of the line from x, and what the ODE holds fixed."""
        values, grad = self._with_slope(problem, u, x)
        shift = displacement(problem, self.pieces, x, values, grad)
        whole, confined = problem.formulas.padded(shift), problem.motion.domain.confined
        middle = confined(x.add(whole, alpha=0.5))
        if not has_one_velocity(problem.equation):
            _, grad = self._with_slope(problem, functools.partial(self._halfway, problem, u), middle)
        problem.counter.spend(8, x.numel())
        carried = (grad * shift.unsqueeze(-2)).sum(-1).double() / (self.pieces[-1] - self.pieces[0])
        return confined(x + whole), {"x": middle, "grad": grad, "carried": carried}


@dataclass(frozen=True)
class Transport:
    line: _Line
    along: Flow

    @property
    def errors(self) -> Tensor:
        return self.along.errors

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied:
        source, held = self.line.follow(problem, u, x)
        before = u(source)
        return Applied(source, before, self.along(problem, u=before, **held), held)

    def linearise(self, problem: Problem, applied: Applied) -> Linearised:
        source, before, after, held = applied[:4]
        return Linearised(source, before, self.along.jacobian(problem, u=before, result=after, **held))

    def second_order(
        self, problem: Problem, u: Function, x: Tensor, draw: ErrorDraws, span: np.ndarray
    ) -> Tensor:
        (values, grad), (errors, slopes) = with_slope(u, x), draw(x, True)
        grad, slopes = grad[..., : problem.equation.d], slopes[..., : problem.equation.d]
        f = problem.formulas.driver(x, grad=around(grad, *slopes))
        term = bend(integral(f, span, around(values, *errors)))
        if has_one_velocity(problem.equation):
            return term
        # The paths follow one velocity. What the gradients do beyond it is an error of first order.
        images = integral(f, span, values.expand(4, -1, -1))
        followed = matvec(slopes.mean(0), displacement(problem, span, x, values, grad))
        return term + ((images[0] - images[1]) / 2 - followed).nan_to_num(0, 0, 0)


def make_transport(
    problem: Problem, start: float, end: float, u: Function, x: Tensor, accuracy: float, slope: Tensor | None
) -> Transport:
    """Make the flow back from `start` to `end` on the sample x. See `_Line` for `slope`."""
    line = _Line(between(problem.properties.flow_times, end, start), slope)
    source, held = line.follow(problem, u, x)
    return Transport(line, make_flow(problem, start, end, u=u(source), accuracy=accuracy, **held))
