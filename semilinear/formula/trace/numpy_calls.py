"""NumPy's and SciPy's functions on symbols, with the signatures that they have there."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from semilinear.formula.matrices import side
from semilinear.formula.trace.arithmetic import einsum, function, infix, matmul, negative, reduction, spread
from semilinear.formula.trace.layout import as_array, getitem, literal, move, moved, replaced, symbol
from semilinear.formula.trace.symbol import ATOM, NUMPY_CALLS, NUMPY_METHODS, Symbol, Untraceable

_INFIX = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "remainder": "%", "floor_divide": "//",
    "power": "**", "float_power": "**",
    "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!=",
    "bitwise_and": "&", "logical_and": "&", "bitwise_or": "|", "logical_or": "|",
}  # fmt: skip
_RENAMED = {"arctan": "atan", "absolute": "abs", "fabs": "abs", "expit": "sigmoid"}
_RENAMED |= {"fmax": "maximum", "fmin": "minimum", "rint": "round"}
_SAME_NAME = (
    "exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "square", "sin", "cos", "tan", "sinh", "cosh",
    "tanh", "erf", "erfc", "ndtr", "sign", "heaviside", "floor", "ceil", "minimum", "maximum",
    "arcsin", "arccos", "arctan2",
)  # fmt: skip
_MOVES = (
    "reshape", "ravel", "squeeze", "expand_dims", "transpose", "swapaxes", "moveaxis", "roll", "flip", "tile",
    "repeat", "broadcast_to", "atleast_1d", "atleast_2d", "take", "delete", "diagonal", "split", "hsplit",
    "copy",
)  # fmt: skip
_JOINS = ("concatenate", "stack", "hstack", "vstack", "column_stack")


def _total(name: str) -> Callable[..., Symbol]:
    def total(a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Symbol:
        return reduction(name, a, axis, keepdims)

    return total


def _extreme(name: str, of: Callable[[Any], Any] = symbol) -> Callable[..., Symbol]:
    return lambda a, axis=None, *, keepdims=False: reduction(name, of(a), axis, keepdims)


def number(a: Any) -> Symbol:
    """Take true and false as 1 and 0."""
    return symbol(a).but(boolean=False)


def _truth(a: Any) -> Symbol:
    return symbol(a) if symbol(a).boolean else infix("!=", a, 0)


def _truncated(a: Any) -> Symbol:
    return function("where", infix("<", a, 0), function("ceil", a), function("floor", a))


def _astype(a: Any, dtype: Any, copy: bool = True) -> Symbol:
    kind = np.dtype(dtype).kind
    if kind == "b":
        return _truth(a)
    return _truncated(a) if kind in "iu" and not symbol(a).boolean else number(a)


def _filled(a: Any, fill_value: Any, dtype: Any = None) -> Symbol:
    filled = move(lambda numbers: np.broadcast_to(numbers, symbol(a).shape), fill_value)
    return _astype(filled, dtype or (bool if symbol(a).boolean else float))


def vector_norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Symbol:
    if ord in (None, 2, "fro"):
        return function("sqrt", reduction("sum", infix("**", x, 2), axis, keepdims))
    size = function("abs", number(x))
    if abs(ord) == math.inf:
        return reduction("max" if ord > 0 else "min", size, axis, keepdims)
    if ord in (0, 1):
        return reduction("sum", size if ord else _truth(x), axis, keepdims)
    return infix("**", reduction("sum", infix("**", size, ord), axis, keepdims), 1 / ord)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Symbol:
    of_matrix = symbol(x).ndim > 1 if axis is None else np.size(axis) > 1
    if of_matrix and ord not in (None, "fro"):
        raise Untraceable("this norm of a matrix is not traced. For a batch of vectors, give axis=1")
    return vector_norm(x, ord, axis, keepdims)


def variance(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Symbol:
    mean = reduction("mean", a, axis, keepdims=True)
    count = math.prod(symbol(a).shape) / math.prod(mean.shape)
    return infix("/", reduction("sum", infix("-", a, mean) ** 2, axis, keepdims), count - ddof)


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Symbol:
    if weights is None:
        return reduction("mean", a, axis, keepdims)
    weights = number(weights) + _filled(number(a), 0)
    return infix(
        "/", reduction("sum", weights * a, axis, keepdims), reduction("sum", weights, axis, keepdims)
    )


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Symbol:
    result = symbol(a)
    for name, bound in ("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max):
        result = result if bound is None else function(name, result, bound)
    return result


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Symbol:
    if isinstance(xp, Symbol) or isinstance(fp, Symbol):
        raise Untraceable("np.interp needs a table of constants")
    knots, values = (as_array(row).astype(float) for row in (xp, fp))
    result = function("interp", x, constants=[literal(knots), literal(values)])
    for sign, end, beyond in ("<", knots[0], left), (">", knots[-1], right):
        result = result if beyond is None else function("where", infix(sign, x, end), beyond, result)
    return result


def rounded(a: Any, decimals: int = 0) -> Symbol:
    return function("round", a, constants=[str(decimals)] if decimals else [])


def searchsorted(a: Any, v: Any, side: str = "left") -> Symbol:
    if isinstance(a, Symbol):
        raise Untraceable("searchsorted needs a table of constants")
    knots, v = as_array(a).astype(float), number(v)
    if side == "right":  # all knots but those above v
        return infix("-", len(knots), searchsorted(-knots[::-1], negative(v)))
    return v.but(text=f"searchsorted({literal(knots)}, {v.text})", precedence=ATOM, cells=None)


def sort(a: Any, axis: int | None = -1) -> Symbol:
    a = number(move(np.ravel, a) if axis is None else a)
    along = normalize_axis_index(axis or 0, a.ndim) - a.ndim
    if along not in a.axes:
        return a
    if len(a.axes) > 1:
        raise Untraceable("sorting a matrix is not traced")
    return function("sort", a)


def _dot(a: Any, b: Any) -> Symbol:
    a, b = symbol(a), symbol(b)
    if a.ndim > 1 and b.ndim > 2:
        raise Untraceable("np.dot of a stack of matrices is not traced; write a @ b")
    return matmul(a, b) if a.ndim and b.ndim else infix("*", a, b)


def _outer(a: Any, b: Any) -> Symbol:
    return infix("*", move(np.ravel, a)[:, None], move(np.ravel, b))


def diagonal_matrix(a: Any) -> Symbol:
    """Return the matrix that has the last axis on its diagonal."""
    a = spread(symbol(a), [-1])
    shape = *a.shape, side(a.shape[-1])
    if shape[-1] == 1:
        return a.but(shape=shape)
    if a.axes != (-1,):
        raise Untraceable("it makes a stack of different matrices")
    return Symbol(f"diag({a.text})", shape, (-2, -1), boolean=a.boolean)


def _diag(v: Any, k: int = 0) -> Any:
    if symbol(v).ndim != 1:
        return move(lambda numbers: np.diagonal(numbers, k), v)
    if not k:
        return diagonal_matrix(v)
    size = side(len(v) + abs(k))
    return Symbol(f"diag({spread(symbol(v), [-1]).text}, {k})", (size, size), (-2, -1))


def _diff(a: Any, n: int = 1, axis: int = -1) -> Symbol:
    a = symbol(a)
    before = (slice(None),) * normalize_axis_index(axis, a.ndim)
    for _ in range(n):
        a = infix("!=" if a.boolean else "-", a[*before, 1:], a[*before, :-1])
    return a


def _cumsum(a: Any, axis: int | None = None) -> Symbol:
    a = number(move(np.ravel, a) if axis is None else a)
    axis = normalize_axis_index(axis or 0, a.ndim) - a.ndim
    if a.shape[axis] > 1 and (a := spread(a, [axis])).axes != (axis,):
        raise Untraceable("np.cumsum of a matrix is not traced")
    return function("cumsum", a) if a.shape[axis] > 1 else a


def _log_add_exp(a: Any, b: Any) -> Symbol:
    gap = function("abs", infix("-", a, b))
    return infix("+", function("maximum", a, b), function("log1p", function("exp", -gap)))


def log_sum_exp(a: Any, axis: Any = None, *, keepdims: bool = False) -> Symbol:
    shifted = function("exp", infix("-", a, reduction("max", a, axis, keepdims=True)))
    total = function("log", reduction("sum", shifted, axis, keepdims))
    return infix("+", reduction("max", a, axis, keepdims), total)


def _select(tests: Any, choices: Any, default: Any = 0) -> Symbol:
    result = symbol(default)
    for test, choice in reversed(list(zip(tests, choices, strict=True))):
        result = function("where", test, choice, result)
    return result


def _mover(name: str) -> Callable[..., Any]:
    return lambda a, *args, **options: move(lambda numbers: getattr(np, name)(numbers, *args, **options), a)


def _joiner(name: str) -> Callable[..., Any]:
    return lambda parts, *args, **options: moved(lambda n: getattr(np, name)(n, *args, **options), parts)


def _method(name: str) -> Callable[..., Any]:
    return lambda a, *args, **options: move(lambda numbers: getattr(numbers, name)(*args, **options), a)


NUMPY_CALLS.update(
    {
        **{name: functools.partial(infix, sign) for name, sign in _INFIX.items()},
        **{name: functools.partial(function, _RENAMED.get(name, name)) for name in (*_SAME_NAME, *_RENAMED)},
        **{name: _total(name) for name in ("sum", "mean", "prod")},
        **{name: _extreme(name[-3:]) for name in ("max", "min", "amax", "amin")},
        **{name: _mover(name) for name in _MOVES},
        **{name: _joiner(name) for name in _JOINS},
        **dict.fromkeys(("invert", "logical_not"), lambda a: infix("==", a, 0)),
        **dict.fromkeys(("bitwise_xor", "logical_xor"), lambda a, b: infix("!=", _truth(a), _truth(b))),
        **dict.fromkeys(("zeros_like", "empty_like"), lambda a, dtype=None: _filled(a, 0, dtype)),
        **dict.fromkeys(("positive", "real", "conjugate"), symbol),
        "ones_like": lambda a, dtype=None: _filled(a, 1, dtype),
        "full_like": _filled,
        "negative": negative,
        "reciprocal": lambda a: infix("/", 1, a),
        "exp2": lambda a: infix("**", 2, a),
        "hypot": lambda a, b: function("sqrt", infix("**", a, 2) + infix("**", b, 2)),
        "logaddexp": _log_add_exp,
        "logsumexp": log_sum_exp,
        "fmod": lambda a, b: function("sign", a) * infix("%", function("abs", a), function("abs", b)),
        "select": _select,
        "trunc": _truncated,
        "where": lambda test, a, b: function("where", test, a, b),
        "clip": clip,
        "interp": _interp,
        "searchsorted": searchsorted,
        "sort": sort,
        **dict.fromkeys(("round", "around"), rounded),
        "astype": _astype,
        "any": _extreme("max", _truth),
        "all": _extreme("min", _truth),
        "count_nonzero": _extreme("sum", _truth),
        "norm": _norm,
        "vector_norm": vector_norm,
        "var": variance,
        "std": lambda *args, **options: function("sqrt", variance(*args, **options)),
        "average": _average,
        "diff": _diff,
        "cumsum": _cumsum,
        "matmul": matmul,
        "dot": _dot,
        "inner": lambda a, b: _dot(a, symbol(b).T if symbol(a).ndim else b),
        "vdot": lambda a, b: matmul(move(np.ravel, a), move(np.ravel, b)),
        "outer": _outer,
        "einsum": einsum,
        "diag": _diag,
        "trace": lambda a: reduction("sum", move(np.diagonal, a), -1),
        "append": lambda a, values, axis=None: moved(lambda n: np.append(n[0], n[1], axis), [a, values]),
        "shape": lambda a: a.shape,
        "ndim": lambda a: a.ndim,
        "size": lambda a, axis=None: math.prod(a.shape) if axis is None else a.shape[axis],
        "getitem": getitem,
        "replaced": replaced,
    }
)
_METHODS = (
    "sum",
    "mean",
    "prod",
    "max",
    "min",
    "any",
    "all",
    "var",
    "std",
    "cumsum",
    "clip",
    "dot",
    "astype",
    "round",
)
NUMPY_METHODS.update(
    {
        # On an array of objects, np.exp calls each one's .exp(), and so on.
        **{name: NUMPY_CALLS[name] for name in (*_METHODS, *_SAME_NAME, *_RENAMED, "conjugate")},
        **{name: _method(name) for name in ("reshape", "ravel", "flatten", "squeeze", "transpose", "repeat")},
        "copy": lambda a: a.but(),
        "item": lambda a: a.reshape(()),
    }
)
