"""What a traced function returns, as the plain value of a field."""

import contextlib
import math
from typing import Any

import numpy as np

from semilinear.formula.trace.arithmetic import spread
from semilinear.formula.trace.layout import as_array, item, move, symbol
from semilinear.formula.trace.symbol import Symbol

_MOST_LISTED = 32


def holds_symbols(result: Any) -> bool:
    if isinstance(result, list | tuple):
        return any(map(holds_symbols, result))
    return isinstance(result, Symbol) or result is None or as_array(result).dtype == object


def numbers(result: Any) -> np.ndarray:
    """Return the result for one point, without the axes that a batch of one leaves on a list's entries."""
    if isinstance(result, list | tuple):
        return np.array([numbers(entry).squeeze() for entry in result])
    return as_array(result).astype(float, casting="same_kind")


def _gathered(result: Any) -> Symbol:
    if isinstance(result, list | tuple):
        return symbol([move(np.squeeze, _gathered(entry)) for entry in result])
    return symbol(result)


def for_one_point(array: Any, rows: int | None = None) -> Any:
    """Take off the leading axes of a batch: those of length 1, and one along which it repeats.

    A matrix with that number of `rows` is kept as it is.
    """
    while array.ndim > 1 and array.shape[:-1] != (rows,):
        repeats = -array.ndim not in array.axes if isinstance(array, Symbol) else np.all(array == array[0])
        if len(array) > 1 and not (repeats and array.shape[1:] != (1,)):
            break
        array = move(lambda all_points: all_points[0], array) if isinstance(array, Symbol) else array[0]
    return array


def _text(entry: Symbol) -> str | float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(entry.text)):
            return number
    return entry.text


def _entries(array: Symbol) -> Any:
    if not array.ndim:
        return _text(item(array, 0))
    return [_entries(row) for row in array]


def _fits(kind: str, shape: tuple[int, ...], d: int, k: int) -> bool:
    if math.prod(shape) == 1 or kind == "entry":
        return kind not in ("f", "solution") or k == 1 or not shape
    allowed: dict[str, list[tuple[int, ...]]] = {
        "f": [(k,)],
        "solution": [(k,)],
        "g": [shape[:1]],
        "mu": [(d,), (d, 1)],
        "sigma": [(d,), (d, *shape[-1:])],
    }
    return shape in allowed[kind]


def field_value(result: Any, kind: str, d: int, k: int) -> Any:
    """Return a number, a formula, or nested lists of them. `kind` is a field's key, or "entry"."""
    array = _gathered(result) if holds_symbols(result) else numbers(result)
    array = for_one_point(array, d if kind == "sigma" else None)
    if not _fits(kind, array.shape, d, k):
        wanted = {"mu": f"1 or d = {d} numbers", "sigma": f"1 or d = {d} numbers, or a matrix of d rows"}
        wanted |= dict.fromkeys(("f", "solution"), f"{k} number(s), as g has")
        raise ValueError(f"it returns the shape {array.shape}, not {wanted.get(kind, 'a number or a list')}")
    if kind == "sigma" and array.ndim == 2 and min(array.shape) == 1 < max(array.shape):
        return array if isinstance(array, np.ndarray) else _entries(array)  # a vector would be a diagonal
    if isinstance(array, np.ndarray):
        return array.squeeze()
    array = move(np.ravel, array) if kind == "mu" else array
    if math.prod(array.shape) == 1 or (not array.axes and array.shape == (d,) and kind in ("mu", "sigma")):
        return _text(array)
    is_system = kind in ("f", "solution") or (kind == "g" and (array.listed or len(array) != d))
    if array.cells or (is_system and len(array) <= _MOST_LISTED):
        return _entries(array)
    return spread(array, range(-array.ndim, 0)).text
