"""A date: its rule, between the flow of f after it and the flow before it."""

import functools
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Function
from deepsplit.operators.base import Applied, ErrorDraws, Linearised, Moving, Operator, Pointwise, matvec
from deepsplit.problem import Problem
from semilinear.analysis.exercise import only_chooses, sides
from semilinear.errors import not_finite
from semilinear.formula.derivatives import derivative
from semilinear.formula.tree import Node, leaf
from semilinear.parts.dates import Rule

_NUDGE = 1e-9


@functools.lru_cache(maxsize=256)
def _slopes(rule: Rule, d: int) -> tuple[Node, ...]:
    return tuple(derivative(root, leaf("u", j), d) for root in rule.u for j in range(len(rule.u)))


def _nudged(u: Tensor) -> Tensor:
    """Choices are made a little above u, so that a holder does not exercise for nothing at a tie."""
    return u + (_NUDGE * u.abs()).clamp(min=1e-30)


def _with_inner(operator: Operator, problem: Problem, inner: "AtDate", u: Function, x: Tensor) -> Applied:
    """Apply an operator to what another makes of u. An operator asks for u at its source last."""
    seen: list[Applied] = []

    def function(points: Tensor) -> Tensor:
        seen[:] = [inner.apply(problem, u, points)]
        return seen[0].after

    outer = operator.apply(problem, function, x)
    return Applied(seen[0].source, seen[0].before, outer.after, {}, (*seen[0].parts, outer))


@dataclass(frozen=True)
class AtDate:
    """Its `Applied.parts` are those of the later flow, the rule, and the earlier flow if there is one."""

    t: float
    rule: Rule
    later: Operator | None
    """There is none at T."""
    earlier: Operator | None = None
    """There is none at 0."""

    @property
    def _flows(self) -> list[Operator]:
        return [flow for flow in (self.later, self.earlier) if flow]

    @property
    def errors(self) -> Tensor:
        return torch.stack([flow.errors for flow in self._flows]).sum(0)

    def _evaluate(self, problem: Problem, roots: tuple[Node, ...], x: Tensor, **values: Tensor) -> Tensor:
        columns = problem.formulas.evaluate(roots, self.t, x, **values)
        return torch.cat([column.double().expand(*values["u"].shape[:-1], 1) for column in columns], -1)

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied:
        if self.earlier:
            return _with_inner(self.earlier, problem, AtDate(self.t, self.rule, self.later), u, x)
        moved = problem.formulas.moved(self.rule, self.t, x)
        if self.later:
            later = self.later.apply(problem, u, moved)
        else:
            later = Applied(moved, values := u(moved), values, {})
        after = self._evaluate(problem, self.rule.u, x, u=later.after)
        if not after.sum().isfinite():
            raise not_finite(problem.equation, "dates")
        return Applied(later.source, later.before, after, {}, (later, Applied(x, later.after, after, {})))

    def _jacobians(self, problem: Problem, applied: Applied) -> list[Tensor]:
        """Return those of the later flow, the rule and the earlier flow, each (..., k, k)."""
        later, rule, *earlier = applied.parts
        k, roots = problem.equation.k, _slopes(self.rule, problem.equation.d)
        own = self._evaluate(problem, roots, rule.source, u=_nudged(rule.before)).nan_to_num(0, 0, 0)
        identity = torch.eye(k).to(own)
        return [
            self.later.linearise(problem, later).jacobian if self.later else identity,
            own.unflatten(-1, (k, k)),
            self.earlier.linearise(problem, *earlier).jacobian if self.earlier else identity,
        ]

    def linearise(self, problem: Problem, applied: Applied) -> Linearised:
        later, own, earlier = self._jacobians(problem, applied)
        return Linearised(applied.source, applied.before, earlier @ own @ later)

    def response(self, problem: Problem, applied: Applied, changes: Tensor) -> Tensor:
        """Return what changes (2, count, k) in u do to the result, with the flows alone linearised.

        If the rules only choose, the first goes through the rule's lower side and the second its upper side.
        """
        (later, _, earlier), rule = self._jacobians(problem, applied), applied.parts[1]
        formulas = sides(self.rule) if only_chooses(problem.equation) else (self.rule.u, self.rule.u)
        images = [
            self._evaluate(problem, roots, rule.source, u=u, uy=_nudged(rule.before))
            for roots, u in zip(formulas, rule.before + matvec(later, changes), strict=True)
        ]
        return matvec(earlier, torch.stack(images).nan_to_num(0, 0, 0) - rule.after)

    def on_values(self, problem: Problem, x: Tensor, u: Tensor) -> Tensor:
        """This serves to measure the curvature of f. It leaves out the rule, which has `response`."""
        for flow in self._flows:
            u = cast(Pointwise, flow).on_values(problem, x, u)
        return u

    def second_order(
        self, problem: Problem, u: Function, x: Tensor, draw: ErrorDraws, span: np.ndarray
    ) -> Tensor:
        """Likewise for an f with a gradient."""
        moved = problem.formulas.moved(self.rule, self.t, x)
        return cast(Moving, self.later).second_order(problem, u, moved, draw, span)
