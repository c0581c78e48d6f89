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

if TYPE_CHECKING:
    from semilinear.equation import Equation

_LAST_AXES = {"t": "", "x": "d", "w": "d", "y": "d", "u": "k", "uy": "k", "grad": "kd"}


class Functions:
    """What `Equation.functions` returns.

    Batches go on leading axes, which broadcast. t is a number, or a batch of shape (...) or (..., 1).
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
        """The noise (..., d) that independent increments w (..., d) cause, the correlation included."""
        return self._values([self._noise], self._equation.d, x=x, w=w, t=t)

    def y(self, t: Any, x: Any, w: Any) -> Any:
        """The point (..., d) of the non-local term that independent standard normals w (..., d) give."""
        if (kernel := self._equation.y) is None:
            raise ValueError(f"{self._equation.name} has no non-local term y")
        a, b = kernel.parameters
        if kernel.law == "normal":
            offset = apply("mul", b, leaf("w"))
        else:
            offset = apply("mul", apply("sub", b, a), apply("ndtr", leaf("w")))
        return self._values([apply("add", a, offset)], self._equation.d, x=x, w=w, t=t)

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
        return leaves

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
    """The symmetric root of the correlation, which singular matrices have too, times w."""
    if isinstance(correlation, np.ndarray):
        values, vectors = np.linalg.eigh(correlation)
        return apply("matvec", w, value=(vectors * np.sqrt(values.clip(0))) @ vectors.T)
    if not correlation:
        return w
    own = math.sqrt(1 - correlation)
    common = (math.sqrt(max(0, 1 + (d - 1) * correlation)) - own) / d
    return apply("add", apply("mul", const(own), w), apply("mul", const(common), apply("sum", w)))
