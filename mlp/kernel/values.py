"""Points and values of u in memory; state.py has their layout."""

from typing import Any

import numpy as np

from mlp.simd.lanes import any_lane, cast, double, inline, lanewise, load, skip, store
from mlp.simd.vector import Vector

from .state import HEADER, State

Values = tuple[Vector, ...]


@inline
def coordinates(p: State, point: Any) -> Any:
    return cast(skip(point, HEADER), load(p.normals, 0))


@inline
def clear(value: Any, rows: int) -> None:
    for c in range(rows):
        store(value, c, double(0.0))


@inline
def copy(target: Any, value: Any, rows: int) -> None:
    for c in range(rows):
        store(target, c, load(value, c))


@inline
def add_multiple(total: Any, value: Any, factor: Any, rows: int) -> None:
    for c in range(rows):
        store(total, c, load(total, c) + load(value, c) * factor)


@lanewise
def plus(total: Values, values: Values) -> Values:
    return tuple(a + b for a, b in zip(total, values, strict=True))


@lanewise
def scaled(values: Values, factor: Vector) -> Values:
    return tuple(factor * a for a in values)


@lanewise
def narrowed(values: Values, like: Vector) -> Values:
    return tuple(a.to(like.dtype) for a in values)


@lanewise
def _not_finite(values: Values) -> Vector:
    result = ~(abs(values[0]) < np.inf)
    for a in values[1:]:
        result = result | ~(abs(a) < np.inf)
    return result


@inline
def check(p: State, values: Any, fault: int) -> None:
    """Record the first NaN or overflow, before truncation can hide it."""
    if any_lane(_not_finite(values)) and p.fault[0] == 0:
        p.fault[0] = fault
