"""An equation's coefficients as functions of NumPy arrays or torch tensors."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from semilinear.formula.arrays import Operations, operations
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, substitute

if TYPE_CHECKING:
    from semilinear.equation import Equation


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

    def f(self, t: Any, x: Any, u: Any, grad: Any = None) -> Any:
        """x (..., d) and u (..., k) give (..., k). grad, (..., k, d), is the gradient of u in x."""
        return self._values(self._equation.trees.f, self._equation.k, x=x, u=u, t=t)

    def mu(self, t: Any, x: Any) -> Any:
        """x (..., d) gives (..., d)."""
        return self._values([self._equation.trees.mu], self._equation.d, x=x, t=t)

    def sigma(self, t: Any, x: Any, w: Any) -> Any:
        """The noise (..., d) that independent increments w (..., d) cause, the correlation included."""
        return self._values([self._noise], self._equation.d, x=x, w=w, t=t)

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
            size, symbol = (self._equation.k, "k") if name == "u" else (self._equation.d, "d")
            if name != "t" and tuple(array.shape[-1:]) != (size,):
                raise ValueError(
                    f"{name} must have the shape (..., {symbol}) with {symbol} = {size}, "
                    f"got {tuple(array.shape)}"
                )
        if "t" in leaves:
            t, axes = leaves["t"], max(array.ndim for array in leaves.values())
            is_column = t.ndim == axes and t.shape[-1] == 1
            leaves["t"] = t if is_column else t[..., None]
        return leaves

    def _values(self, roots: Sequence[Node], width: int, **given: Any) -> Any:
        leaves = self._leaves(given)
        try:
            batch = np.broadcast_shapes(*(array.shape[:-1] for array in leaves.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {tuple(array.shape[:-1])}" for name, array in leaves.items())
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
