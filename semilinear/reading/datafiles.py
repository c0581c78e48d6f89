"""Vectors and matrices from .csv and .npy files. An equation keeps their numbers, not their path."""

import functools
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.reading.document import MAX_VALUES, decode, read_bytes
from semilinear.reading.spreadsheet import Sheet, read_sheet

_KEYS = ("xi", "mu", "sigma", "correlation")
_SUFFIXES = (".csv", ".tsv", ".txt", ".npy")
_WORKBOOKS = (".xlsx", ".xls", ".ods", ".npz", ".mat")
_NO_LABEL = re.compile(
    r"(?i)nan|n/?a|null|none|-+|[-+]?inf|#\S+[!?]|#n/a"
    r"|[-+($€£ ]*[\d.,]*\d[\d.,]*[ )$€£]*|\D*\d+[.,]\d+\D{0,3}"
)
"""A missing or mistyped number, which must not pass for a heading."""
_COUNTERS = ("", "#", "i", "id", "index", "no", "nr", "row", "asset", "unnamed: 0")


def with_numbers(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The fields, with an array in place of each file's name. Names count from `folder`."""
    result = {key: _loaded(key, value, folder) if key in _KEYS else value for key, value in values.items()}
    if isinstance(params := values.get("params"), Mapping):
        result["params"] = {name: _loaded(f"params.{name}", value, folder) for name, value in params.items()}
    if isinstance(box := values.get("box"), Mapping):
        result["box"] = {side: _loaded(f"box.{side}", value, folder) for side, value in box.items()}
    return result


def _loaded(key: str, value: Any, folder: Path) -> Any:
    name = os.fspath(value).strip() if isinstance(value, str | os.PathLike) else ""
    if not name.lower().endswith(_SUFFIXES + _WORKBOOKS):
        return value
    path = folder / os.path.expanduser(name)
    try:
        if name.lower().endswith(_WORKBOOKS):
            raise EquationError("cannot be read; save it as .csv or .npy")
        data = read_bytes(path)
        array = _from_npy(data) if name.lower().endswith(".npy") else _from_text(data, key in _KEYS)
    except EquationError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise EquationError(f"{key}: {path}{joint}{error}") from None
    return array.ravel() if 1 in array.shape and key != "correlation" else array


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
def _from_text(data: bytes, is_square_or_vector: bool) -> np.ndarray:
    if data.startswith(b"PK\3\4"):
        raise EquationError("is a workbook; save it as CSV")
    sheet = read_sheet(decode(data))
    width = max(map(len, sheet.rows), default=0)
    if len(sheet.rows) * width > MAX_VALUES:
        raise EquationError(f"has over {MAX_VALUES:,} cells")
    grid = np.full((len(sheet.rows), width), np.nan)
    for numbers, cells in zip(grid, sheet.rows, strict=True):
        numbers[0], numbers[1 : len(cells)] = sheet.number(cells[0]), sheet.numbers(cells[1:])
    array = _Block(sheet, grid).numbers(is_square_or_vector)
    array.flags.writeable = False
    return array


def _counts(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


class _Block:
    """The rectangle of numbers within a sheet, apart from its title, labels and notes."""

    def __init__(self, sheet: Sheet, grid: np.ndarray) -> None:
        self.sheet, self.grid, self.filled = sheet, grid, np.isfinite(grid)
        if not self.filled.any():
            raise EquationError("holds no numbers")
        with_numbers = np.flatnonzero(self.filled.any(axis=1))
        self.top, self.bottom = int(with_numbers[0]), int(with_numbers[-1]) + 1

    def cell(self, row: int, column: int) -> str:
        cells = self.sheet.rows[row] if 0 <= row < len(self.sheet.rows) else []
        return cells[column].strip() if 0 <= column < len(cells) else ""

    @property
    def columns(self) -> np.ndarray:
        return np.flatnonzero(self.filled[self.top : self.bottom].any(axis=0))

    def numbers(self, is_square_or_vector: bool) -> np.ndarray:
        self._drop_numbered_frame()
        self._drop_numbered_heading(is_square_or_vector)
        self._drop_counter(is_square_or_vector)
        columns = self.columns
        for row, place in np.argwhere(~self.filled[self.top : self.bottom, columns])[:1]:
            self._refuse(self.top + row, columns[place])
        self._check_margins()
        return np.array(self.grid[self.top : self.bottom, columns])

    def _refuse(self, row: int, column: int) -> None:
        cell = self.cell(row, column)
        found = f"holds '{brief(cell, 30)}'" if cell else "is empty"
        raise EquationError(
            f"line {self.sheet.lines[row]}: column {column + 1} {found}, where a number is needed. "
            f"Fill the whole table, and write decimals as in 0{self.sheet.decimal}5"
        )

    def _drop_numbered_frame(self) -> None:
        """Whole numbers above and beside the table, with none in the corner, as pandas writes them."""
        columns, rows = self.columns, slice(self.top + 1, self.bottom)
        head, side = self.grid[self.top, columns[1:]], self.grid[rows, columns[0]]
        if self.filled[self.top, columns[0]] or self.cell(self.top, columns[0] - 1) or not head.size:
            return
        are_codes = np.array_equal(side, head) and np.all(head == np.round(head))
        is_corner = not self.cell(self.top, columns[0]) or _counts(head)
        if is_corner and (are_codes or (_counts(side) and np.all(head == np.round(head)))):
            self.top += 1
            self.filled[:, columns[0]] = False

    def _drop_numbered_heading(self, is_square_or_vector: bool) -> None:
        columns, height = self.columns, self.bottom - self.top
        head, labels = self.grid[self.top, columns], columns[0] - 1
        lacks_label = self.cell(self.top + 1, labels) and not self.cell(self.top, labels)
        one_too_many = height in (2, len(columns) + 1) and height != len(columns)
        if height > 1 and np.all(head == np.round(head)):
            if lacks_label or (is_square_or_vector and one_too_many and _counts(head)):
                self.top += 1

    def _drop_counter(self, is_square_or_vector: bool) -> None:
        """A first column that counts the rows. A param may need one, as the times of a curve."""
        columns, height = self.columns, self.bottom - self.top
        if len(columns) > 1 and _counts(self.grid[self.top : self.bottom, columns[0]]):
            own, other = (self.cell(self.top - 1, column) for column in columns[:2])
            one_too_many = len(columns) in (2, height + 1) and len(columns) != height
            if (other and own.lower() in _COUNTERS) or (is_square_or_vector and one_too_many):
                self.filled[:, columns[0]] = False

    def _check_margins(self) -> None:
        """What was left out must be labels, in one order, and no entry that lacks its number."""
        columns, rows = self.columns.tolist(), range(self.top, self.bottom)
        beside = [self.cell(row, columns[0] - 1) for row in rows]
        above = [self.cell(self.top - 1, column) for column in columns]
        edges = [(row, columns[0]) for row in (self.top - 1, self.bottom) if len(columns) == 1]
        edges += [(self.top, column) for column in (columns[0] - 1, columns[-1] + 1) if len(rows) == 1]
        for row, column in edges:
            if _NO_LABEL.fullmatch(self.cell(row, column)) and not np.isfinite(self.grid[row, column]):
                self._refuse(row, column)
        if beside[-1] and self.cell(self.bottom, columns[0] - 1) and len(columns) == 1:
            if re.fullmatch(r"[\w.^-]+", self.cell(self.bottom, columns[0] - 1)):
                self._refuse(self.bottom, columns[0])
        if self.cell(self.top - 1, columns[0] - 1) and not any(above) and self.cell(self.top - 2, columns[0]):
            self._refuse(self.top - 1, columns[0])
        for line, label in (self.bottom - 1, beside[-1]), (self.top - 1, above[-1]):
            if label.lower() in ("total", "sum") and len(rows) * len(columns) > 1:
                raise EquationError(f"line {self.sheet.lines[line]}: remove '{label}' and its numbers")
        for labels in beside, [self.cell(row, columns[-1] + 1) for row in rows]:
            if labels != above and sorted(labels) == sorted(above):
                raise EquationError("its rows and its columns have the same labels, but in different orders")
