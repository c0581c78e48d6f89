"""An equation's coefficients as functions of NumPy arrays or torch tensors."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from semilinear.formula.arrays import Operations, operations
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, substitute, uses
from semilinear.reading.diffusion import correlation_root

if TYPE_CHECKING:
    from semilinear.equation import Equation
    from semilinear.parts.dates import Dates

_LAST_AXES = {"t": "", "x": "d", "w": "d", "y": "d", "u": "k", "uy": "k", "grad": "kd"}


class Functions:
    """What `Equation.functions` returns.

    Batches go on leading axes, which broadcast. t is a number, or a batch of shape (...) or (..., 1).
    If the equation has a state, its s numbers follow the d coordinates in every x, which is (..., d + s).
    Results have the precision and the device of x, and in torch they are differentiable.
    """

    def __init__(self, equation: Equation, xp: ModuleType) -> None:
        operations(xp)  # refuses any other library
        self._equation, self._xp = equation, xp
        self._tables: dict[tuple[Any, Any], Operations] = {}

    def g(self, x: Any) -> Any:
        """x (..., d) gives (..., k)."""
        return self._values(self._equation.trees.g, self._equation.k, x=x)

    def f(self, t: Any, x: Any, u: Any, grad: Any = None, *, y: Any = None, uy: Any = None) -> Any:
        """x (..., d) and u (..., k) give (..., k).

        If f uses them, grad (..., k, d) is the gradient of u in x, y (..., d) a draw of the
        non-local point, and uy (..., k) the value of u there.
        """
        roots, optional = self._equation.trees.f, {"grad": grad, "y": y, "uy": uy}
        if missing := [name for name, value in optional.items() if value is None and uses(roots, name)]:
            raise ValueError(f"f of {self._equation.name} needs {' and '.join(missing)}")
        given = {name: value for name, value in optional.items() if value is not None}
        return self._values(roots, self._equation.k, x=x, u=u, t=t, **given)

    def mu(self, t: Any, x: Any) -> Any:
        """x (..., d) gives (..., d)."""
        return self._values([self._equation.trees.mu], self._equation.d, x=x, t=t)

    def sigma(self, t: Any, x: Any, w: Any) -> Any:
        """Return the noise (..., d) that independent increments w (..., d) cause, with the correlation."""
        return self._values([self._noise], self._equation.d, x=x, w=w, t=t)

    def y(self, t: Any, x: Any, w: Any) -> Any:
        """Return the non-local point (..., d) that independent standard normals w (..., d) give."""
        if (law := self._equation.y) is None:
            raise ValueError(f"{self._equation.name} has no non-local term y")
        a, b = law.parameters
        if law.law == "normal":
            offset = apply("mul", b, leaf("w"))
        else:
            offset = apply("mul", apply("sub", b, a), apply("ndtr", leaf("w")))
        return self._values([apply("add", a, offset)], self._equation.d, x=x, w=w, t=t)

    def move(self, t: float, x: Any) -> Any:
        """Return the points (..., d + s) just after the date t, from the points x just before it."""
        rule, d = self._dates.rule_at(float(t)), self._equation.d
        parts = [self._values([rule.x or leaf("x")], d, x=x, t=t)]
        if rule.state:
            parts.append(self._values(rule.state, len(rule.state), x=x, t=t))
        return self._xp.concatenate(parts, -1)

    def rule(self, t: float, x: Any, u: Any) -> Any:
        """Return u (..., k) at x just before the date t, from u just after it at the points `move(t, x)`."""
        return self._values(self._dates.rule_at(float(t)).u, self._equation.k, x=x, u=u, t=t)

    def obstacle(self, t: Any, x: Any, u: Any) -> Any:
        """Return u (..., k) within the bounds that `at: always` sets. Without such an entry it stays."""
        dates, k = self._equation.dates, self._equation.k
        roots = dates.obstacle.u if dates and dates.obstacle else [leaf("u", c) for c in range(k)]
        return self._values(roots, k, x=x, u=u, t=t)

    @property
    def _dates(self) -> Dates:
        if self._equation.dates is None:
            raise ValueError(f"{self._equation.name} has no dates")
        return self._equation.dates

    @functools.cached_property
    def _noise(self) -> Node:
        mixed = correlated(leaf("w"), self._equation.correlation, self._equation.d)
        return substitute([self._equation.trees.noise], {leaf("w"): mixed})[0]

    def _array(self, value: Any, like: Any = None) -> Any:
        xp = self._xp
        if xp is np:
            array = np.asarray(value)
            own = array.dtype if array.dtype.kind == "f" else np.float64
            return array.astype(own if like is None else like.dtype, copy=False)
        tensor = value if xp.is_tensor(value) else xp.tensor(np.asarray(value))
        if like is not None:
            return tensor.to(like)
        return tensor if tensor.is_floating_point() else tensor.double()

    def _leaves(self, given: dict[str, Any]) -> dict[str, Any]:
        x = self._array(given["x"])
        leaves = {name: self._array(value, x) for name, value in given.items()}
        state = self._split_off_state(leaves)
        for name, array in leaves.items():
            axes = _LAST_AXES[name]
            sizes = tuple(getattr(self._equation, axis) for axis in axes)
            if axes and tuple(array.shape[-len(axes) :]) != sizes:
                known = " and ".join(f"{axis} = {size}" for axis, size in zip(axes, sizes, strict=True))
                wanted = f"(..., {', '.join(axes)}) with {known}"
                raise ValueError(f"{name} must have the shape {wanted}, got {tuple(array.shape)}")
        if "t" in leaves:
            t, most = leaves["t"], max(array.ndim - (name == "grad") for name, array in leaves.items())
            is_column = t.ndim == most and t.shape[-1] == 1
            leaves["t"] = t if is_column else t[..., None]
        return leaves | state

    def _split_off_state(self, leaves: dict[str, Any]) -> dict[str, Any]:
        """Leave the d coordinates in x, and return the leaf for the state, if there is one."""
        d, dates, x = self._equation.d, self._equation.dates, leaves["x"]
        if dates is None or not dates.names:
            return {}
        if tuple(x.shape[-1:]) != (d + len(dates.names),):
            raise ValueError(
                f"x must have the shape (..., {d + len(dates.names)}), with d = {d} coordinates and then "
                f"the state ({', '.join(dates.names)}), got {tuple(x.shape)}"
            )
        leaves["x"] = x[..., :d]
        return {"state": x[..., d:]}

    def _values(self, roots: Sequence[Node], width: int, **given: Any) -> Any:
        leaves = self._leaves(given)
        batches = {name: tuple(a.shape[: -2 if name == "grad" else -1]) for name, a in leaves.items()}
        try:
            batch = np.broadcast_shapes(*batches.values())
        except ValueError:
            shapes = ", ".join(f"{name} {shape}" for name, shape in batches.items())
            raise ValueError(f"the leading axes do not broadcast: {shapes}") from None
        kind = leaves["x"].dtype, leaves["x"].device
        if kind not in self._tables:
            self._tables[kind] = operations(self._xp, *kind)
        ops = self._tables[kind]
        shape = *batch, width // len(roots)
        return ops["stack"](*(self._xp.broadcast_to(v, shape) for v in evaluate(roots, leaves, ops)))


def correlated(w: Node, correlation: float | np.ndarray, d: int) -> Node:
    """Return the symmetric root of the correlation times w."""
    if isinstance(correlation, np.ndarray):
        return apply("matvec", w, value=correlation_root(correlation, d))
    if not correlation:
        return w
    own = math.sqrt(1 - correlation)
    common = (math.sqrt(max(0, 1 + (d - 1) * correlation)) - own) / d
    return apply("add", apply("mul", const(own), w), apply("mul", const(common), apply("sum", w)))
