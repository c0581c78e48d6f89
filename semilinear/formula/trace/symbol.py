"""An array that writes down what is done to it, as the text of a formula."""

from __future__ import annotations

import contextvars
import functools
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from semilinear.formula.parse import MAX_CHARACTERS
from semilinear.formula.vectors import MAX_OPERATIONS, TooLarge

ATOM = 9
"""The precedence of text that needs no parentheses."""
_MOST_CALLS = 5 * MAX_OPERATIONS

# Filled by numpy_calls and torch_calls, under the names that those libraries use.
NUMPY_CALLS: dict[str, Callable[..., Any]] = {}
NUMPY_METHODS: dict[str, Callable[..., Any]] = {}
TORCH_CALLS: dict[str, Callable[..., Any]] = {}


class Untraceable(TypeError):
    """The function does something that no formula can."""


class NeedsValue(Untraceable):
    """Python or NumPy asked a symbol for its number."""


@dataclass
class Recording:
    """What the symbols of one call share."""

    key: str
    in_torch: bool
    constants: dict[str, Any]
    """The values of d, T and the params."""
    added: dict[str, np.ndarray] = field(default_factory=dict)
    """Arrays too large to be written out, which become params."""
    calls: int = 0

    def name_of(self, array: np.ndarray) -> str:
        known = self.constants | self.added
        for name, value in known.items():
            if np.array_equal(value, array):
                return name
        names = (f"{self.key}_{number}" for number in range(1, len(known) + 2))
        name = next(name for name in names if name not in known)
        self.added[name] = array.copy()
        return name


recording: contextvars.ContextVar[Recording] = contextvars.ContextVar("recording")


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """`text` is a number, a vector or a matrix that runs along `axes`, which count from the end.

    Along its other axes, such as that of a batch, the array repeats. `cells` are the entries of the
    text, if it was put together from single numbers. `listed` marks what was picked or put together,
    as the components of a system are.
    """

    def __init__(
        self,
        text: str,
        shape: tuple[int, ...] = (),
        axes: tuple[int, ...] = (),
        precedence: int = ATOM,
        boolean: bool = False,
        cells: list[Symbol] | None = None,
        listed: bool = False,
    ) -> None:
        if len(text) > MAX_CHARACTERS:
            raise Untraceable(f"its formula exceeds {MAX_CHARACTERS:,} characters, or {TooLarge()}")
        if len(axes) > 2:
            raise Untraceable("it makes an array with over two axes besides that of a batch")
        self.text, self.shape, self.axes, self.precedence = text, tuple(shape), axes, precedence
        self.boolean, self.cells, self.listed = boolean, cells, listed

    def but(self, **changes: Any) -> Symbol:
        return Symbol(**vars(self) | changes)

    def within(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else f"({self.text})"

    @property
    def core(self) -> tuple[int, ...]:
        """The shape of the text."""
        return tuple(self.shape[axis] for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        if out is not None and not isinstance(out, Symbol):
            raise NeedsValue("it changes an array of numbers in place. Write a = a + b for a += b")
        if method != "__call__":
            each = np.frompyfunc(lambda *entries: ufunc(*entries), ufunc.nin, 1, identity=None)
            return _entry_by_entry(f"{ufunc.__name__}.{method}", getattr(each, method), args, options)
        result = call(ufunc.__name__, *args, **options)
        if out is None or not out.shape:  # arrays change in place, numbers do not
            return result
        vars(out).update(vars(result))
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function.__name__ in NUMPY_CALLS:
            return call(function.__name__, *args, **options)
        return _entry_by_entry(function.__name__, function, args, options)

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Any = (), options: Any = None) -> Any:
        name = function.__name__.removeprefix("special_").removeprefix("linalg_")
        if name not in TORCH_CALLS:
            raise Untraceable(f"torch's {name} is not traced")
        if not recording.get().in_torch:
            raise LookupError("it calls torch")
        return TORCH_CALLS[name](*args, **options or {})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        in_torch = recording.get().in_torch
        if name == "T":
            return call("transpose", self)
        if name == "device":
            return "cpu"
        if name == "dtype":
            return sys.modules["torch"].float64 if in_torch else np.dtype(bool if self.boolean else float)
        if name == "size" and not in_torch:
            return math.prod(self.shape)
        methods = TORCH_CALLS if in_torch else NUMPY_METHODS
        if name in ("tolist", "cumprod", "take", "diagonal", "trace", "swapaxes") and name not in methods:
            return getattr(_objects(self), name)
        if name not in methods:
            raise AttributeError(f".{name} is not traced")
        return functools.partial(methods[name], self)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single number has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Symbol]:
        if len(self) > MAX_OPERATIONS:
            raise Untraceable(f"it goes through the entries one by one, and so {TooLarge()}")
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        return call("getitem", self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        vars(self).update(vars(call("replaced", self, index, value)))

    def __round__(self, decimals: int = 0) -> Any:
        return call("round", self, decimals)

    def __call__(self, *args: Any) -> NoReturn:
        raise Untraceable("an array cannot be called. For u(y), take an argument named uy")

    def __bool__(self) -> NoReturn:
        raise NeedsValue(
            "`if`, `and`, `or`, max() and min() need a value. "
            "Write np.where(test, a, b), & and |, np.maximum(a, b) or np.max(x)"
        )

    def __float__(self) -> NoReturn:
        raise NeedsValue(
            "math functions, float() and arrays of numbers need a value. Write np.exp for math.exp, "
            "np.zeros_like(x) for an array to fill, and torch.stack for torch.tensor"
        )


def call(name: str, *args: Any, **options: Any) -> Any:
    if name not in NUMPY_CALLS:
        raise Untraceable(f"np.{name} is not traced. docs/equations.md lists what is")
    current = recording.get()
    current.calls += 1
    if current.calls > _MOST_CALLS:
        raise Untraceable(f"it {TooLarge()}")
    return NUMPY_CALLS[name](*args, **options)


def _objects(value: Any) -> Any:
    """Turn each symbol into an array of single symbols."""
    if isinstance(value, list | tuple):
        return type(value)(map(_objects, value))
    if not isinstance(value, Symbol):
        return value
    if math.prod(value.shape) > MAX_OPERATIONS:
        raise Untraceable(f"it goes through the entries one by one, and so {TooLarge()}")
    array = np.empty(value.shape, object)
    for place in np.ndindex(value.shape):
        array[place] = value[place if len(place) != 1 else place[0]] if place else value
    return array


def _entry_by_entry(name: str, function: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
    """For a function that is not in the tables, NumPy's own code may do, as for np.cross."""
    args, options = _objects(args), {key: _objects(value) for key, value in options.items()}
    try:
        result = function(*args, **options)
    except TypeError:
        raise Untraceable(f"np.{name} is not traced. docs/equations.md lists what is") from None
    return call("positive", result) if isinstance(result, np.ndarray) else result
