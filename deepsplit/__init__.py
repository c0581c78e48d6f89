"""The deep-splitting solver. torch is imported on first use of a function, since that takes seconds."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deepsplit.solution.driver import fit
    from deepsplit.solution.function import load
    from deepsplit.solver import solve

__all__ = ["fit", "load", "solve"]
_HOMES = {"fit": "solution.driver", "load": "solution.function", "solve": "solver"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'deepsplit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"deepsplit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
