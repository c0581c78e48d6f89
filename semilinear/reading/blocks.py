"""The rectangle of numbers within a sheet, apart from its title, labels and notes."""

import enum
import re

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.reading.document import MAX_VALUES
from semilinear.reading.spreadsheet import Sheet

_NO_LABEL = re.compile(
    r"(?i)nan|n/?a|null|none|-+|[-+]?inf|#\S+[!?]|#n/a"
    r"|[-+($€£ ]*[\d.,]*\d[\d.,]*[ )$€£]*|\D*\d+[.,]\d+\D{0,3}"
)
"""A missing or mistyped number, which must not pass for a heading."""
_CALENDAR_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
_COUNTER_HEADINGS = ("", "#", "i", "id", "index", "no", "nr", "row", "asset", "unnamed: 0")
_LONG_RUN = 3
"""So many counting numbers in a sigma are labels rather than data."""


class Expected(enum.Enum):
    """What a field takes. It tells whether a first row or column of whole numbers is labels."""

    VECTOR_OR_SQUARE = enum.auto()
    DATES = enum.auto()
    """A vector, beside which a counter may stand in any column."""
    SIGMA = enum.auto()
    """A vector, or a matrix of d rows and any number of columns."""
    TABLE = enum.auto()
    """Any shape. A first column that counts may be data, as the times of a curve are."""
    SURFACE = enum.auto()
    """A table with its axes down the side and along the top, which are kept."""


def _counts(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


class Block:
    """The rows from `top` up to `bottom`, in the columns that are still `filled`."""

    def __init__(self, sheet: Sheet) -> None:
        width = max(map(len, sheet.rows), default=0)
        if len(sheet.rows) * width > MAX_VALUES:
            raise EquationError(f"has over {MAX_VALUES:,} cells")
        self.sheet, self.grid = sheet, np.full((len(sheet.rows), width), np.nan)
        for numbers, cells in zip(self.grid, sheet.rows, strict=True):
            numbers[0], numbers[1 : len(cells)] = sheet.number(cells[0]), sheet.numbers(cells[1:])
        self.filled = np.isfinite(self.grid)
        self.guesses: list[str] = []
        if not self.filled.any():
            has_dates = any(_CALENDAR_DATE.match(row[0].strip()) for row in sheet.rows)
            raise EquationError("holds no numbers" + has_dates * ". Write dates as times from 0, as in 0.25")
        with_numbers = np.flatnonzero(self.filled.any(axis=1))
        self.top, self.bottom = int(with_numbers[0]), int(with_numbers[-1]) + 1

    def cell(self, row: int, column: int) -> str:
        cells = self.sheet.rows[row] if 0 <= row < len(self.sheet.rows) else []
        return cells[column].strip() if 0 <= column < len(cells) else ""

    @property
    def columns(self) -> np.ndarray:
        return np.flatnonzero(self.filled[self.top : self.bottom].any(axis=0))

    @property
    def height(self) -> int:
        return self.bottom - self.top

    def numbers(self, expected: Expected, d: float | None) -> np.ndarray:
        if expected is Expected.DATES:
            self._drop_headed_counters()
            expected = Expected.VECTOR_OR_SQUARE
        if expected is Expected.SURFACE and self._has_axes():
            corner = self.top, self.columns[0]
            self.grid[corner], self.filled[corner] = 0, True
        elif not self._drop_numbered_frame() or expected is not Expected.SIGMA:
            if self._first_row_is_labels(expected, d):
                self.top += 1
            if self._first_column_is_labels(expected):
                self.filled[:, self.columns[0]] = False
        columns = self.columns
        for row, place in np.argwhere(~self.filled[self.top : self.bottom, columns])[:1]:
            self._refuse(self.top + row, columns[place])
        self._refuse_lost_numbers()
        self._refuse_misleading_labels()
        return np.array(self.grid[self.top : self.bottom, columns])

    def _refuse(self, row: int, column: int) -> None:
        cell = self.cell(row, column)
        found = f"holds '{brief(cell, 30)}'" if cell else "is empty"
        raise EquationError(
            f"line {self.sheet.lines[row]}: column {column + 1} {found}, where a number is needed. "
            f"Fill the whole table, and write decimals as in 0{self.sheet.decimal}5"
        )

    def _has_axes(self) -> bool:
        """Whether there are numbers above and beside a table, and none in the corner."""
        return min(self.height, len(self.columns)) > 2 and not self.filled[self.top, self.columns[0]]

    def _drop_headed_counters(self) -> None:
        """A counter must not pass for dates in whole years, even where it is the only column."""
        for column in self.columns:
            heading = self.cell(self.top - 1, column)
            if heading and heading.lower() in _COUNTER_HEADINGS:
                self.filled[:, column] &= not _counts(self.grid[self.top : self.bottom, column])
        if not self.filled.any():
            raise EquationError("holds only a counter of its rows, and no dates")

    def _drop_numbered_frame(self) -> bool:
        """Drop whole numbers above and beside the table with none in the corner, as pandas writes them."""
        columns, rows = self.columns, slice(self.top + 1, self.bottom)
        head, side = self.grid[self.top, columns[1:]], self.grid[rows, columns[0]]
        if self.filled[self.top, columns[0]] or self.cell(self.top, columns[0] - 1) or not head.size:
            return False
        is_corner = not self.cell(self.top, columns[0]) or _counts(head)
        if is_frame := is_corner and _are_whole(head) and (np.array_equal(side, head) or _counts(side)):
            self.top += 1
            self.filled[:, columns[0]] = False
        return is_frame

    def _first_row_is_labels(self, expected: Expected, d: float | None) -> bool:
        columns = self.columns
        head, beside = self.grid[self.top, columns], columns[0] - 1
        if self.height == 1 or not _are_whole(head):
            return False
        if self.cell(self.top + 1, beside) and not self.cell(self.top, beside):
            return True
        if not _counts(head):
            return False
        if expected is not Expected.SIGMA:
            is_one_too_many = self.height in (2, len(columns) + 1) and self.height != len(columns)
            return expected is Expected.VECTOR_OR_SQUARE and is_one_too_many
        if d is not None:
            return self.height != d
        if self.cell(self.top, beside) or all(self.cell(self.top - 1, column) for column in columns):
            return False
        return self._guess("row", head, "give d")

    def _first_column_is_labels(self, expected: Expected) -> bool:
        columns = self.columns
        side = self.grid[self.top : self.bottom, columns[0]]
        if len(columns) == 1 or not _counts(side):
            if expected is Expected.SIGMA and self._may_be_tenors(side):
                self._guess("column", side, "start each row with a name, such as A", is_data=True)
            return False
        own_heading, next_heading = (self.cell(self.top - 1, column) for column in columns[:2])
        if next_heading and own_heading.lower() in _COUNTER_HEADINGS:
            return True
        if expected is not Expected.SIGMA:
            is_one_too_many = len(columns) in (2, self.height + 1) and len(columns) != self.height
            return expected is Expected.VECTOR_OR_SQUARE and is_one_too_many
        if self.cell(self.top, columns[0] - 1):
            return False
        return self._guess("column", side, "start each row with a name, such as A, in place of any counter")

    def _may_be_tenors(self, side: np.ndarray) -> bool:
        """Whether the first column holds rising whole numbers, with fractions beside it and no names."""
        rest = self.grid[self.top : self.bottom, self.columns[1:]]
        rises = len(side) >= _LONG_RUN and _are_whole(side) and bool(np.all(np.diff(side) > 0))
        return rises and not _are_whole(rest) and not self.cell(self.top, self.columns[0] - 1)

    def _guess(self, line: str, counter: np.ndarray, remedy: str, is_data: bool = False) -> bool:
        """Take a long run of counters for labels, unless the matrix is square with it, and say so."""
        is_labels = not is_data and len(counter) >= _LONG_RUN and self.height != len(self.columns)
        run = brief(", ".join(f"{number:g}" for number in counter[:9]), 16)
        self.guesses.append(
            f"its first {line} ({run}) may be labels or data, and is read as "
            f"{'labels, and left out' if is_labels else 'data'}. To be clear, {remedy}, or save it as .npy"
        )
        return is_labels

    def _refuse_lost_numbers(self) -> None:
        """Refuse an entry at the edge that lacks its number, and so would pass for a label or a note."""
        columns, first = self.columns.tolist(), int(self.columns[0])
        edges = [(self.top - 1, first), (self.bottom, first)] if len(columns) == 1 else []
        if self.height == 1:
            edges += [(self.top, first - 1), (self.top, columns[-1] + 1)]
        for row, column in edges:
            if _NO_LABEL.fullmatch(self.cell(row, column)) and not np.isfinite(self.grid[row, column]):
                self._refuse(row, column)
        has_label_below = re.fullmatch(r"[\w.^-]+", self.cell(self.bottom, first - 1))
        if len(columns) == 1 and has_label_below and self.cell(self.bottom - 1, first - 1):
            self._refuse(self.bottom, first)
        is_empty_above = not any(self.cell(self.top - 1, column) for column in columns)
        if is_empty_above and self.cell(self.top - 1, first - 1) and self.cell(self.top - 2, first):
            self._refuse(self.top - 1, first)

    def _refuse_misleading_labels(self) -> None:
        """Refuse a row or column of totals, and rows and columns that are labelled in different orders."""
        columns, rows = self.columns.tolist(), range(self.top, self.bottom)
        left, right = ([self.cell(row, c) for row in rows] for c in (columns[0] - 1, columns[-1] + 1))
        above = [self.cell(self.top - 1, column) for column in columns]
        for line, label in (self.bottom - 1, left[-1]), (self.top - 1, above[-1]):
            if label.lower() in ("total", "sum") and len(rows) * len(columns) > 1:
                raise EquationError(f"line {self.sheet.lines[line]}: remove '{label}' and its numbers")
        if any(labels != above and sorted(labels) == sorted(above) for labels in (left, right)):
            raise EquationError("its rows and its columns have the same labels, but in different orders")
