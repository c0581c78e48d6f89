"""The field `box`: walls that reflect the paths, or absorb them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.reading.fields import Reader, plain
from semilinear.reading.sections import require, section


@dataclass(frozen=True, eq=False)
class Box:
    low: np.ndarray
    """(d,), with -inf where there is no wall."""
    high: np.ndarray
    """(d,), with inf where there is no wall."""
    wall: np.ndarray | None
    """(k,): u on an absorbing wall (Dirichlet). None for reflecting walls (Neumann)."""


def _plain_side(key: str, value: Any, absent: str) -> Any:
    """Plain data holds no infinity and no None, so an open side becomes the formula inf."""
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.asarray(value, object)) == 1:
        return [_plain_side(key, entry, absent) for entry in value]
    if isinstance(value, float | np.floating) and np.isinf(value):
        return str(value)
    return absent if value is None else plain(key, value)


def _wall(reader: Reader, value: Any, k: int) -> np.ndarray | None:
    if value == "reflect":
        return None
    if isinstance(value, str) and value.isalpha() and value not in (*reader.names, "pi"):
        raise EquationError(f"box.wall: expected reflect, or u on the wall such as 0; got {brief(value)!r}")
    entries = value if isinstance(value, list) else [value] * k
    if len(entries) != k:
        raise EquationError(f"box.wall: has {len(entries)} entries, but u has {k}. Give one value, or k")
    return np.broadcast_to([reader.number("box.wall", entry) for entry in entries], k)


def read_box(value: Any, reader: Reader, xi: np.ndarray, k: int) -> tuple[dict[str, Any], Box]:
    """As plain data, and checked."""
    written, sides = section("box", value, ("low", "high", "wall"), ["wall"]), []
    for side, absent in ("low", "-inf"), ("high", "inf"):
        if side in written:
            written[side] = _plain_side(f"box.{side}", written[side], absent)
        sides.append(
            np.broadcast_to(reader.coordinates(f"box.{side}", written.get(side, absent)).value, len(xi))
        )
    written["wall"] = plain("box.wall", written["wall"])
    low, high = sides
    require("box", low < high, "low must be less than high")
    require("box", np.isfinite(sides).any(), "has no wall; give low, high or both")
    if outside := np.flatnonzero((xi < low) | (xi > high)).tolist():
        i = outside[0]
        raise EquationError(f"box: xi[{i}] = {xi[i]:g} lies outside [{low[i]:g}, {high[i]:g}]")
    return written, Box(low, high, _wall(reader, written["wall"], k))
