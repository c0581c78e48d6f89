"""Experiments: from a config to planned runs, and from those to the store.

`compare` is imported on first use, so that the command starts quickly.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.comparison import compare

__all__ = ["compare"]


def __getattr__(name: str) -> Any:
    if name != "compare":
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    from bench.comparison import compare

    return compare
