"""What each operation of a tree does to arrays, in NumPy and in torch.

The library is handed in, so that this package imports no torch. The last axis of every array runs
over coordinates, and has length 1 for a single number.
"""

import importlib
import math
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

Operations = dict[str, Callable[..., Any]]

ARITHMETIC: Operations = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "neg", "pow", "mod")
}
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
REDUCTIONS = ("sum", "max", "min", "prod")
_IN_BOTH = (
    "exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "abs",
    "log1p", "expm1", "sinh", "cosh", "tan", "floor",
)  # fmt: skip
FUNCTIONS = (*_IN_BOTH, "erf", "erfc", "ndtr", "sigmoid")
"""Of one number, and applied to each coordinate of a vector."""


def operations(xp: ModuleType, dtype: Any = None, device: Any = None) -> Operations:
    """The table that `tree.evaluate` takes, for xp = numpy or torch.

    A formula's constants get `dtype`, float64 by default. Keep a torch table for as long as
    its formulas are in use: it copies each constant array to the device once.
    """
    if xp is np:
        own = _numpy(np.float64 if dtype is None else dtype)
    elif isinstance(xp, ModuleType) and xp.__name__ == "torch":
        own = _torch(xp, xp.float64 if dtype is None else dtype, device)
    else:
        raise ValueError(f"xp must be the module numpy or torch, got {xp!r}")
    return ARITHMETIC | {name: getattr(xp, name) for name in (*_IN_BOTH, "minimum", "maximum")} | own


def segments(table: np.ndarray) -> np.ndarray:
    """An `interp` table's knots and values, and the slope to the right of each knot."""
    width, rise = np.diff(table)
    slopes = np.divide(rise, width, out=np.zeros_like(rise), where=width > 0)
    return np.vstack([table, np.append(slopes, 0)])


def _special(name: str) -> Callable[[Any], Any]:
    # SciPy takes half a second to import, which most formulas need not pay.
    return lambda a: getattr(importlib.import_module("scipy.special"), name)(a)


def _numpy(dtype: Any) -> Operations:
    def indicator(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda a, b: test(a, b).astype(np.result_type(a, b))

    def reduction(function: Callable[..., Any]) -> Callable[[Any], Any]:
        return lambda a: function(a, axis=-1, keepdims=True)

    return {
        **{name: indicator(getattr(operator, name)) for name in COMPARISONS},
        **{name: reduction(getattr(np, name)) for name in REDUCTIONS},
        **{name: _special(name) for name in ("erf", "erfc", "ndtr")},
        "sigmoid": _special("expit"),
        "const": lambda value: np.atleast_1d(np.asarray(value, dtype)),
        "where": lambda test, a, b: np.where(test != 0, a, b),
        "stack": lambda *entries: np.concatenate(np.broadcast_arrays(*entries), axis=-1),
        "take": lambda a, places: a[..., places],
        "matvec": lambda a, matrix: a @ matrix.astype(a.dtype, copy=False).T,
        "interp": lambda a, table: np.interp(a, *table.astype(a.dtype)).astype(a.dtype),
    }


def _torch(torch: Any, dtype: Any, device: Any) -> Operations:
    copies: dict[tuple[int, Any], tuple[np.ndarray, Any]] = {}

    def copied(array: np.ndarray, kind: Any, prepare: Callable[[Any], Any] = np.asarray) -> Any:
        key = id(array), kind
        if key not in copies:  # the array is kept too, so that its id is not used again
            with torch.inference_mode(False):
                copies[key] = array, torch.tensor(prepare(array), dtype=kind, device=device)
        return copies[key][1]

    def const(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim and not value.flags.writeable:
            return copied(value, dtype)
        return torch.tensor(np.atleast_1d(value), dtype=dtype, device=device)

    def indicator(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        return lambda a, b: test(a, b).to(torch.result_type(a, b))

    def interp(a: Any, table: np.ndarray) -> Any:
        knots, values, slopes = copied(table, a.dtype, segments)
        left = (torch.searchsorted(knots, a.detach().contiguous(), right=True) - 1).clamp(min=0)
        return values[left] + slopes[left] * (a.clamp(knots[0], knots[-1]) - knots[left])

    return {
        **{name: indicator(getattr(operator, name)) for name in COMPARISONS},
        **{name: getattr(torch, name) for name in ("erf", "erfc", "sigmoid")},
        # torch's own ndtr goes through erf, and has no digits in the left tail.
        "ndtr": lambda a: 0.5 * torch.erfc(a * -math.sqrt(0.5)),
        "sum": lambda a: a.sum(-1, keepdim=True),
        "max": lambda a: a.amax(-1, keepdim=True),
        "min": lambda a: a.amin(-1, keepdim=True),
        "prod": lambda a: a.prod(-1, keepdim=True),
        "const": const,
        "where": lambda test, a, b: torch.where(test != 0, a, b),
        "stack": lambda *entries: torch.cat(torch.broadcast_tensors(*entries), dim=-1),
        "take": lambda a, places: a.index_select(-1, copied(places, torch.int64)),
        "matvec": lambda a, matrix: a @ copied(matrix, a.dtype).T,
        "interp": interp,
    }
