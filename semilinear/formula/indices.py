"""What stands in square brackets after a vector: a place, a slice, or a list of places."""

import ast
from collections.abc import Callable

import numpy as np

from semilinear.formula.library import whole_number
from semilinear.formula.matrices import Value
from semilinear.formula.vectors import Refusal, numbers


def places(index: ast.expr, size: int, visit: Callable[[ast.expr], Value]) -> int | np.ndarray:
    """Return places from 0 to size - 1. `visit` gives the value of a part of the index."""
    if isinstance(index, ast.Slice):
        parts = index.lower, index.upper, index.step
        start, stop, step = (
            None if part is None else whole_number(visit(part), "an index") for part in parts
        )
        if step == 0 or not range(size)[start:stop:step]:
            raise Refusal(f"this slice of {size} entries is empty")
        return np.arange(size)[start:stop:step]
    if isinstance(index, ast.Compare):
        raise Refusal("a test cannot be an index; write where(test, a, 0)")
    chosen = numbers(visit(index))
    if chosen is None or np.ndim(chosen) > 1 or np.any(chosen != np.round(chosen)):
        raise Refusal("an index must be a constant whole number")
    for place in np.min(chosen), np.max(chosen):
        if not -size <= place < size:
            raise Refusal(f"index {place:.0f} is out of range; use 0 to {size - 1}")
    return chosen.astype(np.int64) % size if np.ndim(chosen) else int(chosen) % size
