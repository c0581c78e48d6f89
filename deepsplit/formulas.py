"""An equation's formulas in torch. Each part is computed no more often than what it depends on changes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deepsplit.parallel.work import WorkCounter
from semilinear import Equation, EquationError
from semilinear.errors import not_finite
from semilinear.formula.arrays import operations
from semilinear.formula.tree import Node, evaluate, evaluate_system, leaf, substitute, walk
from semilinear.parts.dates import Rule

Function = Callable[[Tensor], Tensor]
"""x (..., d) -> (..., k)"""
Driver = Callable[[float, Tensor], Tensor]
"""(t, u) -> f, at points that are held."""
MATRIX_SPEED = 32
"""Terms of a matrix product that cost as much as one other operation on one number."""


class Unstable(EquationError):
    """A failure that shorter steps may mend."""


class _Split:
    """Formulas, with their largest parts that use only `names` taken out and replaced by leaves."""

    def __init__(self, roots: tuple[Node, ...], names: frozenset[str]) -> None:
        def taken(node: Node) -> bool:
            return bool(node.uses) and node.uses <= names

        self.parts = tuple(node for node in walk(roots, lambda node: not taken(node)) if taken(node))
        self.names = [f"{'.'.join(sorted(names))}:{i}" for i in range(len(self.parts))]
        self.rest = substitute(roots, dict(zip(self.parts, map(leaf, self.names), strict=True)))

    def leaves(self, values: Sequence[Tensor]) -> dict[str, Tensor]:
        return dict(zip(self.names, values, strict=True))


@functools.lru_cache(maxsize=64)
def _split(roots: tuple[Node, ...], *names: str) -> _Split:
    return _Split(roots, frozenset(names))


@functools.lru_cache(maxsize=256)
def _operation_counts(roots: tuple[Node, ...]) -> tuple[float, int]:
    """On vectors, and on single numbers."""
    nodes = [node for node in walk(roots) if node.args and node.op != "at"]
    on_vectors = sum(node.vector or node.args[0].vector for node in nodes)
    products = sum(len(node.value) / MATRIX_SPEED for node in nodes if node.op == "matvec")
    return on_vectors + products, len(nodes) - on_vectors + 2


class Formulas:
    """Points are (..., d + s) in `dtype`, with any state last. Values of u are (..., k) in float64."""

    def __init__(
        self, equation: Equation, dtype: torch.dtype, device: torch.device, counter: WorkCounter
    ) -> None:
        self.equation, self.dtype, self.device, self.counter = equation, dtype, device, counter
        self._state_size = len(equation.dates.names) if equation.dates else 0
        self._ops = operations(torch, dtype, device)
        any_constant = self._ops["const"]
        number = functools.cache(any_constant)
        self._ops["const"] = lambda value: number(value) if isinstance(value, float) else any_constant(value)

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.atleast_1d(values), dtype=self.dtype, device=self.device)

    def leaves(self, points: Tensor) -> dict[str, Tensor]:
        """Return x, and the state if the points have one."""
        d = self.equation.d
        if not self._state_size or points.shape[-1] <= d:
            return {"x": points}
        return {"x": points[..., :d], "state": points[..., d:]}

    def with_x(self, points: Tensor, x: Tensor) -> Tensor:
        """Return points at x, which may have more leading axes, that keep the state of these."""
        if (state := self.leaves(points).get("state")) is None:
            return x
        return torch.cat([x, state.expand(*x.shape[:-1], -1)], -1)

    def padded(self, change: Tensor) -> Tensor:
        """Return a change in x as a change in a point."""
        return torch.nn.functional.pad(change, (0, self._state_size)) if self._state_size else change

    def moved(self, rule: Rule, t: float, points: Tensor) -> Tensor:
        """Return the points just after a date."""
        if not rule.moves:
            return points
        x, *state = self.evaluate([rule.x or leaf("x"), *rule.state], t, points)
        shape = points.shape[:-1]
        moved = torch.cat([x.expand(*shape, self.equation.d), *(s.expand(*shape, 1) for s in state)], -1)
        if not moved.sum().isfinite():
            raise not_finite(self.equation, "dates")
        return moved

    def _spend(self, roots: tuple[Node, ...], points: Tensor) -> None:
        on_vectors, on_numbers = _operation_counts(roots)
        count = points.numel() // points.shape[-1]
        self.counter.spend(on_vectors, count * self.equation.d)
        self.counter.spend(on_numbers, 2 * count)

    def _at_time(self, split: _Split, t: float) -> dict[str, Tensor]:
        """In float64, since float32 cannot tell on which side of a switch a time lies."""
        values = evaluate(split.parts, {"t": np.array([t])}) if split.parts else []
        return split.leaves([self.tensor(value) for value in values])

    def evaluate(self, roots: Sequence[Node], t: float, x: Tensor, **leaves: Tensor) -> list[Tensor]:
        timed = _split(tuple(roots), "t")
        self._spend(timed.rest, x)
        return evaluate(timed.rest, self._at_time(timed, t) | leaves | self.leaves(x), self._ops)

    def g(self, x: Tensor) -> Tensor:
        self._spend(self.equation.trees.g, x)
        values: Tensor = evaluate_system(self.equation.trees.g, self.leaves(x), self._ops).double()
        if not values.sum().isfinite():
            raise not_finite(self.equation, "g")
        return values

    def driver(self, x: Tensor, carried: Tensor | None = None, **leaves: Tensor) -> Driver:
        """f at these points, less `carried`. It does not check that its values are finite.

        `leaves` are what else f sees: grad (..., k, d), y (..., d) and uy (..., k).
        """
        without_u = _split(self.equation.trees.f, "t", "x", "state", *leaves)
        timed = _split(without_u.parts, "t")
        held = _split(timed.rest, "x", "state", *leaves)
        self._spend(held.parts, x)
        of_x = held.leaves(evaluate(held.parts, self.leaves(x) | leaves, self._ops))

        @functools.lru_cache(maxsize=1)
        def sources(t: float) -> dict[str, Tensor]:
            self._spend(held.rest, x)
            return without_u.leaves(evaluate(held.rest, of_x | self._at_time(timed, t), self._ops))

        def f(t: float, u: Tensor) -> Tensor:
            self._spend(without_u.rest, u)
            values = evaluate(without_u.rest, sources(t if timed.parts else 0.0) | {"u": u}, self._ops)
            columns = [value.double().expand(*u.shape[:-1], 1) for value in values]
            whole = columns[0] if len(columns) == 1 else torch.cat(columns, -1)
            return whole if carried is None else whole - carried

        return f


def raw_slope(function: Function, x: Tensor) -> tuple[Tensor, Tensor]:
    """The values (..., k) at x, and their gradients (..., k, d). Within another such call, they nest."""
    nested = torch.is_grad_enabled() and x.requires_grad
    with torch.enable_grad():
        x = x.view_as(x) if nested else x.detach().requires_grad_()
        values = function(x)
        if not values.requires_grad:
            return values, x.new_zeros(*values.shape, x.shape[-1])
        rows = [
            torch.autograd.grad(part.sum(), x, retain_graph=True, create_graph=nested, materialize_grads=True)
            for part in values.unbind(-1)
        ]
    return values if nested else values.detach(), torch.stack([row for (row,) in rows], -2)


def with_slope(function: Function, x: Tensor) -> tuple[Tensor, Tensor]:
    """As `raw_slope`, with 0 where a gradient is undefined, as that of sqrt(maximum(x, 0)) is below 0."""
    values, slopes = raw_slope(function, x)
    return values, slopes.nan_to_num(0, 0, 0)
