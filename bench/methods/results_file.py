"""A CSV file of runs made elsewhere, as programs write it and as spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from semilinear.errors import brief
from semilinear.reading.document import decode, read_bytes

COLUMNS = ("equation", "d", "method", "effort", "value", "seconds")
_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.ASCII | re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_A_NUMBER = ("na", "n/a", "#n/a", "#num!", "missing")

Cells = dict[str, str]


@dataclass(frozen=True)
class Row:
    equation: str
    d: int
    method: str
    effort: str
    value: list[float]
    seconds: float
    place: str


def _text(path: Path) -> str:
    try:
        return decode(read_bytes(path)).replace("\ufeff", "")
    except ValueError as error:
        raise ValueError(f"results: {path} {error}") from None


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [" ".join(cell.split()) for cell in cells]
            if any(cells) and not cells[0].startswith(("#", "```")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: not CSV ({error})") from None


def _table(path: Path) -> tuple[dict[int, Cells], str]:
    """Return the rows below the header, by line, and the delimiter. A title may stand above the header."""
    text = _text(path)
    nearest: set[str] = set()
    for delimiter in _DELIMITERS:
        lines = _lines(path, text, delimiter)
        for line, cells in lines:
            header = [cell.lower() for cell in cells]
            nearest = max(nearest, set(header) & set(COLUMNS), key=len)
            if len(nearest) < len(COLUMNS):
                continue
            if twice := [name for name in COLUMNS if header.count(name) > 1]:
                raise ValueError(f"{path}, line {line}: there are two columns called {twice[0]}")
            return dict(_rows(path, header, lines)), delimiter
    missing = ", ".join(name for name in COLUMNS if name not in nearest)
    raise ValueError(f"{path}: no column is headed {missing}. The header must name {', '.join(COLUMNS)}")


def _rows(
    path: Path, header: list[str], lines: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, Cells]]:
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, cells in lines:
        if any(cells[width:]):
            raise ValueError(
                f"{path}, line {line}: has more cells than the header. "
                "Write decimals with a point, and put spaces between the components of a value"
            )
        row = dict(zip(header, cells, strict=False))
        if any(row.get(name, "").lower() != name for name in COLUMNS):  # files may have been joined
            yield line, row


def _tokens(text: str) -> list[str]:
    """A value's components stand between spaces, or in brackets between commas."""
    text = text.replace("\u2212", "-").removeprefix("'")
    if text.startswith("[") and text.endswith("]"):
        return text[1:-1].replace(",", " ").split()
    return text.split()


def _decimal_mark(rows: dict[int, Cells], delimiter: str) -> str:
    """Return the decimal mark that the numbers show, where a number such as 1,234 alone does not."""
    tokens = [t for row in rows.values() for name in ("value", "seconds") for t in _tokens(row.get(name, ""))]
    clear = "".join(token for token in tokens if not _MAYBE_THOUSANDS.fullmatch(token))
    if "." in clear:
        return "."
    semicolons_with_commas = delimiter == ";" and "," in "".join(tokens)
    return "," if "," in clear or semicolons_with_commas else "."


def _number(name: str, token: str, mark: str) -> float:
    if token.lower() in _NOT_A_NUMBER:
        return math.nan
    if not _NUMBER.fullmatch(token):
        raise ValueError(f"{name} must be a number, got {brief(token)!r}")
    if _MAYBE_THOUSANDS.fullmatch(token) and mark not in token:
        raise ValueError(
            f"{name} = {token} may hold a decimal or a thousands separator; write it without the latter"
        )
    return float(token.lower().replace(",", ".").replace("d", "e"))


def _row(cells: Cells, mark: str, place: str) -> Row:
    for name in COLUMNS:
        if not cells.get(name):
            raise ValueError(f"{name} is empty")
        if "\ufffd" in cells[name]:
            raise ValueError(f"{name} holds bytes that are not UTF-8; save the file as UTF-8")
    d = _number("d", " ".join(_tokens(cells["d"])), mark="no mark")
    if not d.is_integer() or d < 1:
        raise ValueError(f"d must be a whole number from 1 on, got {cells['d']}")
    seconds = _number("seconds", " ".join(_tokens(cells["seconds"])), mark)
    if not 0 <= seconds < math.inf:
        raise ValueError(f"seconds must be a time, got {cells['seconds']}")
    value = [_number("value", token, mark) for token in _tokens(cells["value"])]
    return Row(cells["equation"], int(d), cells["method"], cells["effort"], value, seconds, place)


def read_rows(path: Path) -> list[Row]:
    table, delimiter = _table(path)
    if not table:
        raise ValueError(f"{path} has a header, and no runs below it")
    mark, rows = _decimal_mark(table, delimiter), []
    for line, cells in table.items():
        place = f"{path}, line {line}"
        try:
            rows.append(_row(cells, mark, place))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    return rows
