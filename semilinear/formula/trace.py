"""A NumPy function to formula text, by calling it on symbols that write down what is done to them.

Text is what the rest of the project reads, stores and sends to workers.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.parse import MAX_CHARACTERS

# ufunc: (operator, precedence)
_INFIX = {
    "add": ("+", 1), "subtract": ("-", 1), "multiply": ("*", 2), "divide": ("/", 2),
    "power": ("**", 4), "float_power": ("**", 4),
    "less": ("<", 0), "less_equal": ("<=", 0), "greater": (">", 0), "greater_equal": (">=", 0),
    "equal": ("==", 0), "not_equal": ("!=", 0),
    "bitwise_and": ("&", 0), "logical_and": ("&", 0),
    "bitwise_or": ("|", 0), "logical_or": ("|", 0),
}  # fmt: skip
_CALLS = (
    "exp", "log", "sqrt", "sin", "cos", "tanh", "arctan", "absolute", "fabs", "square",
    "minimum", "maximum", "where", "clip",
)  # fmt: skip
_REDUCTIONS = ("sum", "mean", "max", "min", "amax", "amin", "prod", "norm")
_DERIVED: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "reciprocal": lambda a: 1 / a,
    "tan": lambda a: np.sin(a) / np.cos(a),
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "log2": lambda a: np.log(a) / np.log(2),
    "log10": lambda a: np.log(a) / np.log(10),
    "sign": lambda a: np.where(a > 0, 1, np.where(a < 0, -1, 0)),
    "invert": lambda a: a == 0,
    "logical_not": lambda a: a == 0,
    "zeros_like": lambda a: np.zeros(a.shape),
    "ones_like": lambda a: np.ones(a.shape),
    "full_like": lambda a, value: np.ones(a.shape) * value,
}
_ATOM = 9


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, text: str, shape: tuple[int, ...] = (), precedence: int = _ATOM) -> None:
        if len(text) > MAX_CHARACTERS:
            raise TypeError(f"its formula exceeds {MAX_CHARACTERS:,} characters")
        self.text, self.shape, self.precedence = text, shape, precedence
        self.ndim, self.size = len(shape), int(np.prod(shape))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method != "__call__" or options or (out and not isinstance(out[0], Symbol)):
            raise TypeError(f"np.{ufunc.__name__} is traced only as a plain call; avoid += on arrays")
        if ufunc is not np.matmul and any(_is_array_of_entries(a) for a in args):
            return ufunc(*map(_entries, args))
        result = _call(ufunc.__name__, *args)
        if out and out[0].shape:  # arrays change in place, numbers do not
            vars(out[0]).update(vars(result))
            return out[0]
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in _REDUCTIONS and options.get("axis") in (None, 0, -1):
            options = {key: value for key, value in options.items() if key != "axis"}
        if options or (name in _REDUCTIONS and len(args) > 1):
            raise TypeError(f"np.{name} is traced only without options")
        return _call(name, *args)

    def __getattr__(self, name: str) -> Any:
        if name not in (*_REDUCTIONS, *_CALLS, "dot"):
            raise AttributeError(f".{name} is not traced")
        return lambda *args, **options: getattr(np, name)(self, *args, **options)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single number has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Symbol]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and len(index) == 2 and index[0] is Ellipsis:
            index = index[1]
        if isinstance(index, slice | tuple | list | np.ndarray):
            return _entries(self)[index]
        if not self.shape and self.text != "u":
            raise TypeError("a single number takes no index")
        return Symbol(f"{_within(self, _ATOM)}[{index.__index__()}]")

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "`if`, `and`, `or`, max() and min() need a value. "
            "Write np.where(test, a, b), & and |, np.maximum(a, b) or np.max(x)"
        )

    def __float__(self) -> NoReturn:
        raise TypeError("math functions and float() need a value. Write np.exp for math.exp, etc")


class Entries(np.ndarray):
    """Symbols one by one: a slice of x, a system's u, or a matrix."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        arrays = [_entries(a).view(np.ndarray) for a in args]
        out = options.pop("out", None)
        if options.get("dtype") is None:
            options.pop("dtype", None)
        # NumPy's own loops over objects would compare symbols, or look for methods on numbers.
        each = (
            ufunc if ufunc is np.matmul else np.frompyfunc(lambda *a: ufunc(*a), ufunc.nin, 1, identity=None)
        )
        result = getattr(each, method)(*arrays, **options)
        if out:
            out[0][...] = result
            return out[0]
        return _entries(result) if isinstance(result, np.ndarray) else result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.where, np.clip):
            each = np.frompyfunc(lambda *a: _call(function.__name__, *a), 3, 1)
            return _entries(each(*(_entries(a).view(np.ndarray) for a in args)))
        if function is np.linalg.norm and len(args) == 1 and not options:
            return np.sqrt(np.sum(args[0] ** 2))
        return super().__array_function__(function, (Entries,), args, options)


def _is_array_of_entries(value: Any) -> bool:
    return isinstance(value, Entries) or (isinstance(value, np.ndarray) and value.ndim > 1)


def _entries(value: Any) -> Entries:
    if isinstance(value, Symbol):
        array = np.empty(value.shape, object)
        for place in np.ndindex(value.shape):
            array[place] = value[place[0]] if place else value
        return array.view(Entries)
    return np.asarray(value, dtype=object).view(Entries)


def _symbol(value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if np.ndim(value) == 0:
        item = value.item() if isinstance(value, np.ndarray) else value
        if isinstance(item, Symbol):
            return item
        return Symbol(repr(float(item)), (), 3 if np.signbit(float(item)) else _ATOM)
    if np.ndim(value) > 1:
        raise TypeError("this use of a matrix is not traced")
    return Symbol(f"[{', '.join(_symbol(entry).text for entry in value)}]", (len(value),))


def _within(symbol: Symbol, precedence: int) -> str:
    return symbol.text if symbol.precedence >= precedence else f"({symbol.text})"


def _call(name: str, *args: Any) -> Any:
    if name in _DERIVED:
        return _DERIVED[name](*args)
    if name == "diag" and len(args) == 1:
        return np.diag(_entries(args[0]).view(np.ndarray)).view(Entries)
    if name in ("matmul", "dot", "inner"):
        a, b = args
        if not isinstance(a, Symbol) and np.ndim(a) == 2:
            return _symbol([_call("dot", row, b) for row in a])
        if not isinstance(b, Symbol) and np.ndim(b) == 2:
            return _call("dot", b if name == "inner" else np.transpose(b), a)
        return _call("sum", _symbol(a) * _symbol(b))
    if name == "clip":
        args = args[0], -np.inf if args[1] is None else args[1], np.inf if args[2] is None else args[2]
    symbols = [_symbol(a) for a in args]
    shape = np.broadcast_shapes(*(s.shape for s in symbols))
    if name in _INFIX:
        sign, rank = _INFIX[name]
        left = _within(symbols[0], rank if rank in (1, 2) else rank + 1)
        return Symbol(f"{left} {sign} {_within(symbols[1], rank + 1)}", shape, rank)
    if name == "negative":
        return Symbol(f"-{_within(symbols[0], 4)}", shape, 3)
    if name in _REDUCTIONS and not shape:
        return abs(symbols[0]) if name == "norm" else symbols[0]
    if name in (*_CALLS, *_REDUCTIONS):
        text = f"{name}({', '.join(s.text for s in symbols)})"
        return Symbol(text, () if name in _REDUCTIONS else shape)
    raise TypeError(f"np.{name} is not traced. Build it from {', '.join(_CALLS + _REDUCTIONS)}")


def _text(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_text(entry) for entry in value]
    if value is None:
        raise TypeError("it returns None")
    return value.text if isinstance(value, Symbol) else float(value)


def trace(key: str, function: Callable[..., Any], d: int, k: int, constants: Mapping[str, Any]) -> Any:
    """The formula, or nested list of formulas, that `function` computes.

    Arguments named t, x, u or after a constant get that. Otherwise they go by position:
    (u), (x, u) or (t, x, u) for f, and (x) or (t, x) for the rest.
    """
    u = Symbol("u") if k == 1 else _entries(Symbol("u", (k,)))
    variables = {"t": Symbol("t"), "x": Symbol("x", (d,)), **({"u": u} if k else {})}
    try:
        if isinstance(function, np.ufunc):
            return _text(function(list(variables.values())[-1]))
        known = {**constants, **variables}
        required = [
            p.name
            for p in inspect.signature(function).parameters.values()
            if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
            and (p.default is p.empty or p.name in known)
        ]
        free = [name for name in required if name not in constants or name in variables]
        if not set(free) <= set(variables):
            order = list(variables)[len(variables) - len(free) :]
            misplaced = any(a in variables and a != b for a, b in zip(free, order, strict=False))
            if len(free) > len(variables) or misplaced:
                raise TypeError(f"name its arguments from {', '.join(known)}")
            known |= {name: variables[role] for name, role in zip(free, order, strict=True)}
        return _text(function(*(known[name] for name in required)))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
        raise EquationError(
            f"{key}: the function cannot be traced: {brief(cause, 300)}. "
            "It is called once, on symbols; a formula in a string is the other way"
        ) from error
