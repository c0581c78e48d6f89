"""Stand-ins for the library functions that turn what they get into numbers at once, and offer no hook.

They are in place only while a function is traced. For numbers they call the original, so other
threads see no difference.
"""

import contextlib
import functools
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from semilinear.formula.trace.arithmetic import function, infix, negative
from semilinear.formula.trace.layout import symbol
from semilinear.formula.trace.results import holds_symbols
from semilinear.formula.trace.symbol import NUMPY_CALLS, Symbol, recording

_lock = threading.RLock()


def _normal(name: str, distribution: Any, x: Any, loc: Any = 0, scale: Any = 1) -> Symbol:
    if name == "sf":
        return _normal("cdf", distribution, negative(x), negative(loc), scale)
    return function(f"norm.{name}", x, loc, scale)


def _torch_normal(distribution: Any, value: Any) -> Symbol:
    return function("ndtr", infix("/", infix("-", value, distribution.loc), distribution.scale))


def _either(original: Callable[..., Any], on_symbols: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def stand_in(*args: Any, **options: Any) -> Any:
        given = (*args, *options.values())
        has_symbols = any(holds_symbols(a) for a in given if isinstance(a, Symbol | list | tuple))
        return (on_symbols if has_symbols else original)(*args, **options)

    return stand_in


def _as_array(a: Any, dtype: Any = None) -> Any:
    return symbol(a).but() if dtype is None else NUMPY_CALLS["astype"](a, dtype)


class _Numpy:
    """NumPy, but its new arrays are symbols: np.asarray(x), np.max([a, b]), or np.zeros(d) to fill."""

    def __getattr__(self, name: str) -> Any:
        original = getattr(np, name)
        if recording.get(None) is None:
            return original
        if name in ("array", "asarray", "asanyarray"):
            return _either(original, _as_array)
        if name in ("max", "min", "amax", "amin"):
            return _either(original, NUMPY_CALLS[name])
        if name in ("zeros", "empty", "ones"):
            return lambda shape, dtype=float: symbol(np.full(shape, name == "ones", dtype))
        return original


def current(value: Any, arrays: bool = False) -> Any:
    """The stand-in for what a function holds under a name of its own, as after N = norm.cdf."""
    stats, special = sys.modules.get("scipy.stats"), sys.modules.get("scipy.special")
    if stats and inspect.ismethod(value) and isinstance(value.__self__, type(stats.norm)):
        return getattr(value.__self__, value.__name__)
    if special and inspect.isfunction(value) and value is getattr(special.logsumexp, "__wrapped__", None):
        return special.logsumexp
    return _Numpy() if arrays and value is np else value


@contextlib.contextmanager
def standing_in(traced: Callable[..., Any], arrays: bool) -> Iterator[None]:
    """With `arrays`, the function's own name for NumPy gets a stand-in too."""
    with _lock, contextlib.ExitStack() as undo:

        def replace(owner: Any, name: str, value: Any) -> None:
            if inspect.isclass(owner) and name not in vars(owner):
                undo.callback(delattr, owner, name)
            else:
                undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        def wrap(owner: Any, name: str, on_symbols: Callable[..., Any]) -> None:
            replace(owner, name, _either(getattr(owner, name), on_symbols))

        if stats := sys.modules.get("scipy.stats"):
            for name in "cdf", "pdf", "sf":
                wrap(type(stats.norm), name, functools.partial(_normal, name))
        if special := sys.modules.get("scipy.special"):
            wrap(special, "logsumexp", NUMPY_CALLS["logsumexp"])
        if torch := sys.modules.get("torch"):
            wrap(torch.distributions.Normal, "cdf", _torch_normal)
            wrap(torch, "as_tensor", lambda data, **options: symbol(data))
        names = getattr(traced, "__globals__", {})
        for name, value in list(names.items()):
            if (stand_in := current(value, arrays)) is not value:
                undo.callback(names.__setitem__, name, value)
                names[name] = stand_in
        for cell in getattr(traced, "__closure__", None) or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                if (stand_in := current(cell.cell_contents, arrays)) is not cell.cell_contents:
                    replace(cell, "cell_contents", stand_in)
        yield
