"""The field `box`: walls that reflect the paths, or absorb them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.algebra import breaks
from semilinear.formula.tree import Node, evaluate, walk
from semilinear.reading.fields import Reader, plain
from semilinear.reading.scope import Scope
from semilinear.reading.sections import require, section

_ABSENT = {"low": "-inf", "high": "inf"}
_SAMPLES = 1025
_VALUES_AT_ONCE = 10**6
_TOUCHING = 1e-9
"""Walls have met where their distance is below this share of that at t = 0."""


@dataclass(frozen=True, eq=False)
class Side:
    """The low or the high walls of all coordinates."""

    position: Node
    """A formula in t: one number, or one for each coordinate. It is infinite where there is no wall."""
    value: np.ndarray | None
    """u on an absorbing wall (Dirichlet), of the shape (k,), or None on a reflecting wall (Neumann)."""


@dataclass(frozen=True, eq=False)
class Box:
    low: np.ndarray
    """The low walls at t = 0, of the shape (d,), with -inf where there is none."""
    high: np.ndarray
    """The high walls at t = 0, of the shape (d,), with inf where there is none."""
    wall: np.ndarray | None
    """The value of both sides, which is None if they reflect. It is None too if the box `is_mixed`."""
    sides: tuple[Side, Side]
    """The low side and the high one. A side without any wall has the value of the other."""

    @property
    def is_mixed(self) -> bool:
        """Whether the sides differ in kind or in value."""
        return _differ(*(side.value for side in self.sides))

    @property
    def moves(self) -> bool:
        return any(side.position.uses for side in self.sides)

    def positions(self, t: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high walls, each (..., d), at the times t of the shape (...)."""
        times = np.asarray(t, float)
        low, high = evaluate([side.position for side in self.sides], {"t": times[..., None]})
        shape = *times.shape, len(self.low)
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def _differ(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    return a is not b if a is None or b is None else not np.array_equal(a, b)


def _with_open_ends(value: Any, absent: str) -> Any:
    """Plain data holds no infinity and no None, so a missing wall becomes the formula inf."""
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.asarray(value, object)) == 1:
        return [_with_open_ends(entry, absent) for entry in value]
    if isinstance(value, float | np.floating) and np.isinf(value):
        return str(value)
    return absent if value is None else value


def _value(key: str, reader: Reader, value: Any, k: int) -> np.ndarray | None:
    if value == "reflect":
        return None
    if isinstance(value, str) and value.isalpha() and value not in (*reader.names, "pi"):
        raise EquationError(f"{key}: expected reflect, or u on the wall such as 0; got {brief(value)!r}")
    entries = value if isinstance(value, list) else [value] * k
    if len(entries) != k:
        raise EquationError(f"{key}: has {len(entries)} entries, but u has {k}. Give one value, or k")
    return np.broadcast_to([reader.number(key, entry) for entry in entries], k)


def _values(given: Any, reader: Reader, walled: list[str], k: int) -> tuple[Any, list[np.ndarray | None]]:
    """Return `wall` as plain data, and the value of each side. `walled` names the sides that have walls."""
    if not isinstance(given, Mapping):
        written = plain("box.wall", given)
        return written, [_value("box.wall", reader, written, k)] * 2
    written = {s: plain(f"box.wall.{s}", v) for s, v in section("box.wall", given, _ABSENT, walled).items()}
    values = {side: _value(f"box.wall.{side}", reader, value, k) for side, value in written.items()}
    return written, [values[side if side in walled else walled[0]] for side in _ABSENT]


def telling_times(box: Box, T: float) -> np.ndarray:
    """Return times that show how the walls move: a fine grid, their kinks and jumps, and times in between."""
    if not box.moves:
        return np.zeros(1)
    times = grid = np.linspace(0, T, _SAMPLES)
    gaps = [gap for node in walk(side.position for side in box.sides) for gap in breaks(node)]
    for gap in evaluate([gap for gap in gaps if gap.uses and not gap.vector], {"t": grid[:, None]}):
        before, after = gap[:-1, 0], gap[1:, 0]
        at = np.flatnonzero(before * after < 0)
        times = np.union1d(times, grid[at] + grid[1] * np.nan_to_num(before[at] / (before[at] - after[at])))
    return np.union1d(times, (times[:-1] + times[1:]) / 2)


def _least_widths(box: Box, times: np.ndarray) -> np.ndarray:
    """Return the least width of the box at each time, as a share of that at t = 0."""
    size = len(box.low) if any(side.position.vector for side in box.sides) else 1
    first_low, first_high, widths = box.low[:size], box.high[:size], []
    for part in np.array_split(times, min(len(times), 1 + len(times) * size // _VALUES_AT_ONCE)):
        low, high = (side[:, :size] for side in box.positions(part))
        for name, side, first in ("low", low, first_low), ("high", high, first_high):
            is_kept = np.where(np.isfinite(first), np.isfinite(side), side == first).all(axis=1)
            for time in part[~is_kept][:1]:
                raise EquationError(f"box.{name}: a wall is undefined, appears or vanishes at t = {time:.6g}")
        with np.errstate(invalid="ignore"):
            widths.append(np.nan_to_num((high - low) / (first_high - first_low), nan=1).min(axis=1))
    return np.concatenate(widths)


def _require_apart(box: Box, T: float) -> None:
    """Raise if the walls meet at some time. The search closes in on the place where they are nearest."""
    times = telling_times(box, T)
    for _ in range(6):
        widths = _least_widths(box, times)
        for time in times[widths <= _TOUCHING][:1]:
            raise EquationError(f"box: low must be less than high at all times, and is not at t = {time:.6g}")
        nearest = int(widths.argmin())
        times = np.linspace(times[max(nearest - 1, 0)], times[min(nearest + 1, len(times) - 1)], 65)


def read_box(value: Any, scope: Scope, xi: np.ndarray, T: float, k: int) -> tuple[dict[str, Any], Box]:
    """Return the field as plain data, and the box that it states."""
    written, positions = section("box", value, ("low", "high", "wall"), ["wall"]), []
    for side, absent in _ABSENT.items():
        text, reader = scope.read(f"box.{side}", _with_open_ends(written.get(side), absent), "wall")
        positions.append(reader.coordinates(f"box.{side}", text))
        if side in written:
            written[side] = text
    low, high = (np.broadcast_to(start, len(xi)) for start in evaluate(positions, {"t": np.zeros(1)}))
    require("box", low < high, "low must be less than high")
    walled = [side for side, start in zip(_ABSENT, (low, high), strict=True) if np.isfinite(start).any()]
    require("box", bool(walled), "has no wall; give low, high or both")
    for i in np.flatnonzero((xi < low) | (xi > high))[:1]:
        raise EquationError(f"box: xi[{i}] = {xi[i]:g} lies outside [{low[i]:g}, {high[i]:g}]")
    written["wall"], values = _values(written["wall"], scope.constants, walled, k)
    sides = Side(positions[0], values[0]), Side(positions[1], values[1])
    box = Box(low, high, None if _differ(*values) else values[0], sides)
    if box.moves:
        _require_apart(box, T)
    return written, box
