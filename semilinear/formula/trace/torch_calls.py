"""torch's functions and the methods of its tensors, on symbols. Nothing here imports torch."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from semilinear.formula.trace.arithmetic import einsum, function, infix, matmul, reduction
from semilinear.formula.trace.layout import is_tensor, move, moved, symbol
from semilinear.formula.trace.numpy_calls import (
    clip,
    diagonal_matrix,
    log_sum_exp,
    number,
    rounded,
    searchsorted,
    sort,
    variance,
    vector_norm,
)
from semilinear.formula.trace.symbol import NUMPY_CALLS, TORCH_CALLS, Symbol, Untraceable

_SAME_NAME = (
    "exp", "expm1", "exp2", "log", "log1p", "log2", "log10", "sqrt", "square", "sin", "cos", "tan", "sinh",
    "cosh", "tanh", "arctan", "erf", "erfc", "ndtr", "expit", "sign", "heaviside", "floor", "ceil", "trunc",
    "minimum", "maximum", "reciprocal", "hypot", "logaddexp", "where", "remainder", "matmul", "dot", "inner",
    "outer", "diag", "trace", "hstack", "vstack", "column_stack", "logical_and", "logical_or", "logical_not",
    "add", "divide", "multiply", "subtract", "negative", "absolute", "fmod", "arcsin", "arccos", "arctan2",
)  # fmt: skip
_RENAMED = {
    "sub": "subtract", "mul": "multiply", "div": "divide", "true_divide": "divide", "pow": "power",
    "neg": "negative", "abs": "absolute", "atan": "arctan", "sigmoid": "expit", "t": "transpose",
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal",
    "asin": "arcsin", "acos": "arccos", "atan2": "arctan2",
    "eq": "equal", "ne": "not_equal",
    "__and__": "logical_and", "__or__": "logical_or", "__eq__": "equal",
    "mm": "matmul", "mv": "matmul", "bmm": "matmul",
}  # fmt: skip


class _Extreme(NamedTuple):
    values: Symbol
    indices: None = None


def _reduction(name: str) -> Callable[..., Symbol]:
    def reduce(a: Any, dim: Any = None, keepdim: bool = False, **options: Any) -> Symbol:
        return reduction(name, a, options.get("axis", dim), options.get("keepdims", keepdim))

    return reduce


def _extreme(name: str) -> Callable[..., Any]:
    """torch.max(a), torch.max(a, b) and torch.max(a, dim) are three functions."""

    def extreme(a: Any, *args: Any, **options: Any) -> Any:
        if args and (isinstance(args[0], Symbol) or is_tensor(args[0])):
            return function(name + "imum", a, *args)
        result = _reduction(name)(a, *args, **options)
        return _Extreme(result) if args or options else result

    return extreme


def _sort(a: Any, dim: int = -1, descending: bool = False, stable: bool = False) -> _Extreme:
    return _Extreme(move(lambda n: np.flip(n, dim), sort(a, dim)) if descending else sort(a, dim))


def _topk(a: Any, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> _Extreme:
    return _Extreme(move(lambda n: n.take(range(k), dim), _sort(a, dim, largest).values))


def _kthvalue(a: Any, k: int, dim: int = -1, keepdim: bool = False) -> _Extreme:
    return _Extreme(move(lambda n: n.take([k - 1] if keepdim else k - 1, dim), sort(a, dim)))


def _searchsorted(knots: Any, a: Any, right: bool = False, side: str = "left") -> Symbol:
    return searchsorted(knots, a, "right" if right else side)


def _norm(a: Any, p: Any = None, dim: Any = None, keepdim: bool = False, **options: Any) -> Symbol:
    axis, keepdims = options.get("axis", dim), options.get("keepdims", keepdim)
    return vector_norm(a, options.get("ord", p), axis, keepdims)


def _variance(
    a: Any, dim: Any = None, unbiased: bool = True, keepdim: bool = False, **options: Any
) -> Symbol:
    return variance(a, dim, ddof=options.get("correction", unbiased), keepdims=keepdim)


def _softplus(a: Any, beta: float = 1, threshold: float = 20) -> Symbol:
    return (
        function("softplus", a) if beta == 1 else infix("/", function("softplus", infix("*", beta, a)), beta)
    )


def _linear(a: Any, weight: Any, bias: Any = None) -> Symbol:
    product = matmul(a, symbol(weight).T)
    return product if bias is None else infix("+", product, bias)


def _converted(a: Symbol, *args: Any, **options: Any) -> Symbol:
    """Trace .to(...) and its kin, which take a device, a type or a tensor to be like."""
    wanted = [str(getattr(given, "dtype", given)) for given in (*args, *options.values())]
    if any("int" in kind or "bool" in kind for kind in wanted):
        raise Untraceable("conversions to whole numbers are not traced; write torch.floor")
    return number(a) if any("float" in kind for kind in wanted) else a


def _sizes(sizes: tuple[Any, ...]) -> tuple[int, ...]:
    """Sizes may be given one by one, or as a tuple."""
    return tuple(np.ravel(sizes).astype(int).tolist())


def _squeeze(a: Symbol, dim: int | None = None) -> Any:
    return move(lambda n: n.squeeze(dim) if dim is None or n.shape[dim] == 1 else n, a)


def _expand(a: Symbol, *sizes: Any) -> Any:
    shape = [a.shape[axis] if n == -1 else n for axis, n in enumerate(_sizes(sizes), -len(_sizes(sizes)))]
    return move(lambda numbers: np.broadcast_to(numbers, shape), a)


def _joiner(join: Callable[..., Any]) -> Callable[..., Symbol]:
    return lambda parts, dim=0, axis=None: moved(lambda n: join(n, dim if axis is None else axis), parts)


def _like(value: float) -> Callable[..., Any]:
    return lambda a, **options: NUMPY_CALLS["full_like"](number(a), value)


TORCH_CALLS.update(
    {
        **{name: NUMPY_CALLS[_RENAMED.get(name, name)] for name in (*_SAME_NAME, *_RENAMED)},
        **{name: _reduction(name.removeprefix("a")) for name in ("sum", "mean", "prod", "amax", "amin")},
        **{name: _extreme(name) for name in ("max", "min")},
        **dict.fromkeys(("norm", "vector_norm"), _norm),
        **dict.fromkeys(("clamp", "clip", "clamp_min"), clip),
        **dict.fromkeys(("cat", "concat", "concatenate"), _joiner(np.concatenate)),
        **dict.fromkeys(("to", "type", "type_as"), _converted),
        **dict.fromkeys(("float", "double"), number),
        **dict.fromkeys(("clone", "contiguous", "detach", "cpu"), lambda a: a.but()),
        **dict.fromkeys(("view", "reshape"), lambda a, *shape: move(lambda n: n.reshape(_sizes(shape)), a)),
        **dict.fromkeys(("zeros_like", "empty_like"), _like(0)),
        "ones_like": _like(1),
        "new_zeros": lambda a, *shape: symbol(np.zeros(_sizes(shape))),
        "new_ones": lambda a, *shape: symbol(np.ones(_sizes(shape))),
        "full_like": lambda a, fill_value, **options: _like(fill_value)(a),
        "clamp_max": lambda a, max: clip(a, max=max),
        "relu": lambda a, inplace=False: function("maximum", a, 0),
        "softplus": _softplus,
        "rsqrt": lambda a: infix("/", 1, function("sqrt", a)),
        "var": _variance,
        "std": lambda *args, **options: function("sqrt", _variance(*args, **options)),
        "logsumexp": lambda a, dim, keepdim=False: log_sum_exp(a, dim, keepdims=keepdim),
        "any": lambda a, dim=None, keepdim=False: NUMPY_CALLS["any"](a, dim, keepdims=keepdim),
        "all": lambda a, dim=None, keepdim=False: NUMPY_CALLS["all"](a, dim, keepdims=keepdim),
        "cumsum": lambda a, dim: NUMPY_CALLS["cumsum"](a, dim),
        "diff": lambda a, n=1, dim=-1: NUMPY_CALLS["diff"](a, n, dim),
        "linear": _linear,
        "round": rounded,
        "sort": _sort,
        "topk": _topk,
        "kthvalue": _kthvalue,
        "searchsorted": _searchsorted,
        "bucketize": lambda a, boundaries, right=False: _searchsorted(boundaries, a, right),
        "einsum": einsum,
        "diag_embed": diagonal_matrix,
        "stack": _joiner(np.stack),
        "squeeze": _squeeze,
        "unsqueeze": lambda a, dim: move(lambda n: np.expand_dims(n, dim), a),
        "flatten": lambda a, start_dim=0: move(lambda n: n.reshape(*n.shape[:start_dim], -1), a),
        "transpose": lambda a, dim0, dim1: move(lambda n: n.swapaxes(dim0, dim1), a),
        "roll": lambda a, shifts, dims=None: move(lambda n: np.roll(n, shifts, dims), a),
        "flip": lambda a, dims: move(lambda n: np.flip(n, dims), a),
        "unbind": lambda a, dim=0: move(lambda n: list(np.moveaxis(n, dim, 0)), a),
        "repeat": lambda a, *counts: move(lambda n: np.tile(n, _sizes(counts)), a),
        "expand": _expand,
        "expand_as": lambda a, other: _expand(a, other.shape),
        "size": lambda a, dim=None: a.shape if dim is None else a.shape[dim],
        "dim": lambda a: a.ndim,
        "numel": lambda a: math.prod(a.shape),
    }
)
