"""Vectors and matrices from .csv and .npy files. An equation keeps their numbers, not their path."""

import functools
import io
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief, warn_caller
from semilinear.reading.blocks import Block, Expected
from semilinear.reading.document import MAX_VALUES, decode, read_bytes
from semilinear.reading.params import surfaces
from semilinear.reading.spreadsheet import read_sheet

_SUFFIXES = (".csv", ".tsv", ".txt", ".npy")
_WORKBOOKS = (".xlsx", ".xls", ".ods", ".npz", ".mat")


def with_numbers(values: Mapping[str, Any], folder: Path, beside: Mapping[str, Any] = {}) -> dict[str, Any]:
    """Return the fields with an array in place of each file's name. Names count from `folder`.

    `beside` holds the fields that these override, which may tell what shape a file has.
    """

    def loaded(section: Any, prefix: str, *keys: str, expected: Expected = Expected.VECTOR_OR_SQUARE) -> Any:
        if not isinstance(section, Mapping):
            return section
        return {k: _loaded(prefix + k, v, folder, expected) if k in keys else v for k, v in section.items()}

    result: dict[str, Any] = loaded(values, "", "xi", "mu", "correlation")
    if "sigma" in values:
        result["sigma"] = _loaded("sigma", values["sigma"], folder, Expected.SIGMA, _known_d(beside, result))
    if isinstance(params := values.get("params"), Mapping):
        own = beside["params"] if isinstance(beside.get("params"), Mapping) else {}
        tables = surfaces({**beside, **values, "params": {**own, **params}})
        result["params"] = {
            name: _loaded(f"params.{name}", v, folder, Expected.SURFACE if name in tables else Expected.TABLE)
            for name, v in params.items()
        }
    if "box" in values:
        result["box"] = loaded(values["box"], "box.", "low", "high", "wall", expected=Expected.TABLE)
    if "jumps" in values:
        result["jumps"] = loaded(values["jumps"], "jumps.", "rate")
    if isinstance(dates := values.get("dates"), list | tuple | Mapping):
        entries = enumerate([dates] if isinstance(dates, Mapping) else dates)
        result["dates"] = [
            loaded(entry, f"dates[{i}].", "at", expected=Expected.DATES) for i, entry in entries
        ]
    return result


def implied_dimension(values: Mapping[str, Any]) -> int | None:
    """Return the length of the first list among xi, mu, sigma and correlation."""
    for key in "xi", "mu", "sigma", "correlation":
        value: Any = values.get(key)
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
            entries: Any = np.asarray(value) if hasattr(value, "iloc") else value
            is_one_row = len(entries) == 1 and np.ndim(entries[0]) == 1
            if len(entries):
                return len(entries[0] if is_one_row else entries)
    return None


def _known_d(beside: Mapping[str, Any], values: Mapping[str, Any]) -> float | None:
    """Return d, if it is known without sigma."""
    known = {**beside, **values, "sigma": None, "correlation": None}
    d = known.get("d")
    return float(d) if isinstance(d, numbers.Real) else implied_dimension(known)


def _loaded(key: str, value: Any, folder: Path, expected: Expected, d: float | None = None) -> Any:
    if expected is Expected.SURFACE and hasattr(value, "columns"):  # a DataFrame holds its axes apart
        return [[0, *value.columns], *([time, *row] for time, row in value.iterrows())]
    name = os.fspath(value).strip() if isinstance(value, str | os.PathLike) else ""
    if not name.lower().endswith(_SUFFIXES + _WORKBOOKS):
        return value
    path = folder / os.path.expanduser(name)
    try:
        if name.lower().endswith(_WORKBOOKS):
            raise EquationError("cannot be read; save it as .csv or .npy")
        data, is_npy = read_bytes(path), name.lower().endswith(".npy")
        array, guesses = (_from_npy(data), ()) if is_npy else _from_text(data, expected, d)
    except EquationError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise EquationError(f"{key}: {path}{joint}{error}") from None
    for guess in guesses:
        warn_caller(f"{key}: {path}: {guess}")
    is_matrix = key == "correlation" or (d == 1 and array.size > 1)
    return array.ravel() if 1 in array.shape and not is_matrix else array


def _from_npy(data: bytes) -> np.ndarray:
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError) as error:
        raise EquationError(f"is not an array of numbers from np.save ({brief(error)})") from None
    if array.dtype.kind not in "biuf" or array.ndim > 2 or not 0 < array.size <= MAX_VALUES:
        raise EquationError(
            f"expected a vector or matrix of up to {MAX_VALUES:,} real numbers, "
            f"got {array.dtype} of the shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise EquationError(f"the entry at {np.argwhere(~np.isfinite(array))[0].tolist()} is not finite")
    return array.astype(float)


@functools.lru_cache(maxsize=2)  # a grid of runs reads one file several times
def _from_text(data: bytes, expected: Expected, d: float | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the numbers, and a sentence for each guess that reading them took."""
    if data.startswith(b"PK\3\4"):
        raise EquationError("is a workbook; save it as CSV")
    block = Block(read_sheet(decode(data)))
    array = block.numbers(expected, d)
    array.flags.writeable = False
    return array, tuple(block.guesses)
