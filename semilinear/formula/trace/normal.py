"""The normal distributions of SciPy and torch, on symbols.

Their methods turn what they get into numbers at once, and offer no hook. So they are wrapped while
a function is traced. The wrappers pass numbers on unchanged, and other threads see no difference.
"""

import contextlib
import functools
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from semilinear.formula.trace.arithmetic import function, infix, negative
from semilinear.formula.trace.symbol import Symbol

_METHODS = ("cdf", "pdf", "sf")
_lock = threading.RLock()


def _normal(name: str, x: Any, loc: Any = 0, scale: Any = 1) -> Symbol:
    if name == "sf":
        return _normal("cdf", negative(x), negative(loc), scale)
    return function(f"norm.{name}", x, loc, scale)


def _wrapped_scipy(original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def method(self: Any, *args: Any, **options: Any) -> Any:
        if any(isinstance(value, Symbol) for value in (*args, *options.values())):
            return _normal(original.__name__, *args, **options)
        return original(self, *args, **options)

    return method


def _wrapped_torch(original: Callable[..., Any]) -> Callable[..., Any]:
    def cdf(self: Any, value: Any) -> Any:
        if isinstance(value, Symbol):
            return function("ndtr", infix("/", infix("-", value, self.loc), self.scale))
        return original(self, value)

    return cdf


def looked_up_again(value: Any) -> Any:
    """N = norm.cdf holds the method as it was before it was wrapped."""
    stats = sys.modules.get("scipy.stats")
    if stats and inspect.ismethod(value) and isinstance(value.__self__, type(stats.norm)):
        return getattr(value.__self__, value.__name__)
    return value


@contextlib.contextmanager
def traceable_normal(traced: Callable[..., Any]) -> Iterator[None]:
    with _lock, contextlib.ExitStack() as undo:

        def replace(owner: Any, name: str, value: Any) -> None:
            if inspect.isclass(owner) and name not in vars(owner):
                undo.callback(delattr, owner, name)
            else:
                undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        if stats := sys.modules.get("scipy.stats"):
            for name in _METHODS:
                replace(type(stats.norm), name, _wrapped_scipy(getattr(type(stats.norm), name)))
        if distributions := sys.modules.get("torch.distributions"):
            replace(distributions.Normal, "cdf", _wrapped_torch(distributions.Normal.cdf))
        names = getattr(traced, "__globals__", {})
        for name, value in list(names.items()):
            if (again := looked_up_again(value)) is not value:
                undo.callback(names.__setitem__, name, value)
                names[name] = again
        for cell in getattr(traced, "__closure__", None) or ():
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                if (again := looked_up_again(cell.cell_contents)) is not cell.cell_contents:
                    replace(cell, "cell_contents", again)
        yield
