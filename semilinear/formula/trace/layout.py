"""Making symbols from numbers, and moving their entries about.

Indexing, reshaping, joining and the like are left to NumPy: it moves the entries' numbers,
and the text then picks the entries with those numbers.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semilinear.formula.trace.symbol import ATOM, Symbol, Untraceable, recording
from semilinear.formula.vectors import MAX_OPERATIONS, TooLarge

MAX_WRITTEN = 2500
"""Entries of a constant that is written out in the text."""
_FEW = 32


def is_tensor(value: Any) -> bool:
    return hasattr(type(value), "detach")


def as_array(value: Any) -> np.ndarray:
    return np.asarray(value.detach().cpu() if is_tensor(value) else value)


def _compressed(array: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the array without the axes along which it repeats, and the axes that are left."""
    if not array.size:
        raise Untraceable("it makes an empty array")
    axes = [a for a in range(-array.ndim, 0) if np.any(array != array.take([0], a))]
    return array[tuple(slice(None) if a in axes else 0 for a in range(-array.ndim, 0))], tuple(axes)


def literal(array: np.ndarray) -> str:
    if np.isnan(array).any():
        raise Untraceable("it holds a NaN")
    if array.size > MAX_WRITTEN:
        return recording.get().name_of(array.astype(float))
    return repr(array.tolist())


def symbol(value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if value is None:
        raise Untraceable("it returns None, or uses None as a number")
    if isinstance(value, float) and value > 0:  # the usual case, at a tenth of the cost
        return Symbol(repr(float(value)))
    if isinstance(value, list | tuple) and not all(isinstance(entry, int | float) for entry in value):
        return moved(np.stack, [symbol(entry) for entry in value])
    if is_tensor(value) and not recording.get().in_torch:
        raise LookupError("it uses a tensor")
    array = as_array(value)
    if array.dtype == object and (array.ndim or isinstance(array.item(), Symbol)):
        return _from_cells([symbol(entry) for entry in array.flat], array.shape)
    if array.dtype.kind not in "biufO":
        raise Untraceable(f"it uses {array.dtype} where a real number is needed")
    core, axes = _compressed(array.astype(float))
    text = literal(np.asarray(core))
    return Symbol(text, array.shape, axes, 3 if text[0] == "-" else ATOM, array.dtype == bool)


def _from_cells(cells: list[Symbol], shape: tuple[int, ...]) -> Symbol:
    pool = _listed([item(cell, 0) for cell in cells], (len(cells),))
    return _picked(pool, np.arange(len(cells)).reshape(shape))


def _listed(cells: list[Symbol], core: tuple[int, ...]) -> Symbol:
    rows = [cells[start : start + core[-1]] for start in range(0, len(cells), core[-1])]
    text = ", ".join(f"[{', '.join(cell.text for cell in row)}]" for row in rows)
    text, boolean = f"[{text}]" if len(core) == 2 else text, all(cell.boolean for cell in cells)
    return Symbol(text, core, tuple(range(-len(core), 0)), boolean=boolean, cells=cells, listed=True)


def item(source: Symbol, number: int) -> Symbol:
    """One entry of the text, counted row by row."""
    if source.cells:
        return source.cells[number]
    if not source.axes:
        return source.but(shape=())
    place = ", ".join(str(i) for i in np.unravel_index(number, source.core))
    return Symbol(f"{source.within(ATOM)}[{place}]", boolean=source.boolean)


def _subscript(places: np.ndarray, size: int) -> str:
    step = int(places[1] - places[0])
    if not step or np.any(np.diff(places) != step):
        return f"[{literal(places)}]"
    if len(places) == size and step == 1:
        return ""
    stop = int(places[-1]) + step
    return f"[{places[0]}:{stop if 0 <= stop < size else ''}{'' if step == 1 else f':{step}'}]"


def _text_of(source: Symbol, numbers: np.ndarray) -> str:
    """The vector or matrix that has these entries of the source."""
    whole = source.within(ATOM)
    if len(source.axes) == 1 and numbers.ndim == 1:
        return whole + _subscript(numbers, source.core[0])
    if len(source.axes) == 2:
        height, width = source.core
        if np.array_equal(numbers, np.arange(height * width).reshape(height, width).T):
            return f"{whole}.T"
        rows, columns = np.divmod(numbers, width)
        if numbers.ndim == 1 and not np.ptp(rows):
            return f"{whole}[{rows[0]}]{_subscript(columns, width)}"
        if numbers.ndim == 1 and not np.ptp(columns):
            return f"{whole}[:, {columns[0]}]{_subscript(rows, height)}"
        if numbers.ndim == 1 and np.array_equal(rows, columns):
            return f"diag({whole}){_subscript(rows, min(height, width))}"
    if numbers.size > 4 * MAX_OPERATIONS:
        raise Untraceable(f"it {TooLarge()}")
    if numbers.ndim == 1:
        return f"[{', '.join(item(source, number).text for number in numbers)}]"
    return f"[{', '.join(_text_of(source, row) for row in numbers)}]"


def _picked(source: Symbol, numbers: np.ndarray) -> Symbol:
    if source.core == (1,) and numbers.size == 1 and numbers.ndim and not source.cells:
        return source.but(shape=numbers.shape, axes=(-1,))  # at d = 1, x stays a vector
    core, axes = _compressed(numbers)
    if not axes:
        return item(source, int(core)).but(shape=numbers.shape, listed=True)
    if source.cells:
        cells = [source.cells[number] for number in core.flat]
        return _listed(cells, core.shape).but(shape=numbers.shape, axes=axes)
    if core.shape == source.core and np.array_equal(core.ravel(), np.arange(core.size)):
        return source.but(shape=numbers.shape, axes=axes)
    return Symbol(_text_of(source, core), numbers.shape, axes, boolean=source.boolean, listed=source.listed)


def _numbered(source: Symbol, first: int = 0) -> np.ndarray:
    sizes = [size if axis in source.axes else 1 for axis, size in enumerate(source.shape, -source.ndim)]
    return np.broadcast_to(first + np.arange(math.prod(sizes)).reshape(sizes), source.shape)


def move(function: Callable[[np.ndarray], Any], value: Any) -> Any:
    """Apply a function that only moves entries to one array. It may return several."""
    source = symbol(value)
    numbers = function(_numbered(source))
    if isinstance(numbers, list | tuple):
        return [_picked(source, np.asarray(part)) for part in numbers]
    return _picked(source, np.asarray(numbers))


def moved(function: Callable[[list[np.ndarray]], Any], values: Sequence[Any]) -> Symbol:
    """Do the same for a function that joins several arrays into one."""
    sources = [symbol(value) for value in values]
    sizes = [math.prod(source.core) for source in sources]
    firsts = np.cumsum([0, *sizes]).tolist()
    numbers = np.asarray(function(list(map(_numbered, sources, firsts))))
    if all(source.cells or size <= _FEW for source, size in zip(sources, sizes, strict=True)):
        cells = [item(source, n) for source, size in zip(sources, sizes, strict=True) for n in range(size)]
        pool = _listed(cells, (len(cells),))
    else:
        pool = Symbol(f"concatenate({', '.join(map(_flat, sources))})", (firsts[-1],), (-1,), listed=True)
    return _picked(pool, numbers).but(boolean=all(source.boolean for source in sources))


def _flat(source: Symbol) -> str:
    if len(source.axes) < 2:
        return source.text
    return ", ".join(f"{source.within(ATOM)}[{row}]" for row in range(source.core[0]))


def _plain_index(index: Any) -> Any:
    if isinstance(index, tuple):
        return tuple(map(_plain_index, index))
    if isinstance(index, Symbol):
        raise Untraceable("an index depends on t, x or u. Write np.where(test, a, b) for a[test]")
    return as_array(index) if is_tensor(index) else index


def getitem(source: Symbol, index: Any) -> Symbol:
    if not source.shape and source.text == "u":  # one equation may be written as a system of one
        source = source.but(shape=(1,))
    if type(index) is int and source.ndim == 1:  # in a loop over the entries, this must not cost d
        return item(source, range(len(source))[index]).but(listed=True)
    picked: Symbol = move(lambda numbers: numbers[_plain_index(index)], source)
    return picked.but(listed=True)


def replaced(source: Symbol, index: Any, value: Any) -> Symbol:
    def assign(numbers: list[np.ndarray]) -> np.ndarray:
        result = numbers[0].copy()
        result[_plain_index(index)] = numbers[1]
        return result

    return moved(assign, [source, value])
