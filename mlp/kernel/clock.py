"""Tables over the clock's cells. Each cell has a value and its change over the cell, for each column."""

from typing import Any

from mlp.simd.bounds import at_most
from mlp.simd.lanes import inline, load, store
from mlp.simd.special import floor
from mlp.simd.tables import gather

from .state import READING, SHARE, TAU, State


@inline
def locate(p: State, reading: Any) -> Any:
    """The cell that a reading falls in, and how far into it. The clock runs from 0 to T."""
    place = reading * (p.cells / p.start[0])
    cell = at_most(floor(place), p.cells - 1.0)
    return cell, place - cell


@inline
def look_up(table: Any, columns: int, column: int, cell: Any, part: Any) -> Any:
    """A column's value there, and its change over the cell."""
    row = cell * (2.0 * columns)
    change = gather(table, 2 * column + 1, row)
    return gather(table, 2 * column, row) + part * change, change


@inline
def set_time(p: State, y: Any, reading: Any, share: Any) -> None:
    """Put y at a reading of the clock. `share` is in the clock's units, and is stored in those of t."""
    store(y, READING, reading)
    if p.cells:
        cell, part = locate(p, reading)
        reading, change = look_up(p.clock, 1, 0, cell, part)
        share = share * change * (p.cells / p.start[0])
    store(y, TAU, reading)
    store(y, SHARE, share)


@inline
def duration(x: Any, y: Any) -> Any:
    return load(x, TAU) - load(y, TAU)
