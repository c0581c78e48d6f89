"""Text tables as spreadsheets and scripts save them: the delimiter, and how numbers are written."""

import contextlib
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from semilinear.errors import EquationError

_SAMPLED_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '\u2019{other}]\d{{3}})+(\{mark}\d*)? ?%?")
    for mark, other in (".,", ",.")
}
"""Numbers with marks between thousands, by their decimal mark."""


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]
    """The cells of each row that is not blank, without empty cells at its end."""
    lines: list[int]
    decimal: str

    def number(self, cell: str) -> float:
        """Return the number in the cell, or NaN if it holds none."""
        text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
        text = re.sub(r"^\((\d[^()]*[.,]\d+%?)\)$", r"-\1", text)  # as accountants write it
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^\d%+\-\{self.decimal}]", "", text)
        if self.decimal == "," and "." in text:
            return math.nan
        digits = text.removesuffix("%").rstrip().replace(self.decimal, ".")
        if not _NUMBER.fullmatch(digits):
            return math.nan
        return float(digits) / 100 if text.endswith("%") else float(digits)

    def numbers(self, cells: list[str]) -> np.ndarray:
        joined = "\0".join(cells)
        if "_" not in joined and not (self.decimal == "," and "." in joined):
            with contextlib.suppress(ValueError):  # the usual row, at a twentieth of the cost
                return np.array(joined.replace(self.decimal, ".").split("\0") if cells else [], float)
        return np.array([self.number(cell) for cell in cells])


def _split_at_commas(lines: list[str]) -> list[tuple[str, str | None]] | None:
    """Return the digits before and after each line's comma, if every line could be one number."""
    found = [re.fullmatch(r"([-+\u2212]?[\d. ]*\d)(?:,(\d+(?:[eE][-+]?\d+)?))? ?%?", line) for line in lines]
    pairs = [(match[1], match[2]) for match in found if match]
    has_decimal_point = any("." in whole and not _GROUPED[","].fullmatch(whole) for whole, _ in pairs)
    return None if len(pairs) < len(lines) or has_decimal_point else pairs


def _must_be_decimals(pairs: list[tuple[str, str | None]]) -> bool:
    """Two columns would have no gaps, no number such as 05, and hardly a first column of zeros."""
    has_odd_part = any(part is None or re.match(r"0\d", part) for _, part in pairs)
    return has_odd_part or all(whole == "0" for whole, _ in pairs)


def _is_column_of_decimals(lines: list[str]) -> bool:
    """A single column has no delimiter, so its decimal commas look like one."""
    lines = [line.strip() for line in lines]
    body = [line for line in lines if re.match(r"[-+\u2212]?\d", line)]
    if len(body) < 2 or (pairs := _split_at_commas(body)) is None:
        return False
    heading = lines[: lines.index(body[0])][-1:]
    if heading and re.fullmatch(r"[^,]*,\S[^,]*", heading[0]):  # it names two columns
        return False
    if _must_be_decimals(pairs):
        return True
    wholes, parts = zip(*pairs, strict=True)
    if len(pairs) == 2 and "0" in parts:
        return False
    counters = [tuple(str(first + i) for i in range(len(wholes))) for first in (0, 1)]
    if not heading and (len(pairs) == 2 or wholes in counters):
        raise EquationError(
            f"'{body[0]}' may be one number with a decimal comma, or two numbers. "
            "Write decimals with a point, or put semicolons between columns"
        )
    return True


def _delimiter(lines: list[str]) -> str:
    """A space stands for any run of blanks."""
    if _is_column_of_decimals(lines):
        return ";"
    unquoted = [re.sub(r'"[^"]*"', "q", line[:2000]) for line in lines if re.search(r"\d", line)]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in unquoted) > len(unquoted):
            in_numbers = all(re.search(r"\d,\d+ +[-+]?\d+,\d", line) for line in unquoted[-2:])
            return " " if mark == "," and in_numbers else mark
    spaced = [line for line in unquoted if re.search(r"\S +[-+.\d]", line.strip())]
    grouped = all(_GROUPED["."].fullmatch(line.strip()) and "." in line for line in spaced)
    return " " if 2 * len(spaced) > len(unquoted) and not grouped else ";"


def _decimal(rows: list[list[str]], commas_are_likely: bool) -> str:
    """Return the mark that more numbers have in a place where it cannot separate thousands."""
    votes: Counter[str] = Counter()
    unclear = ""
    for cell in (cell.strip() for row in rows if "," in "".join(row) or not votes for cell in row[:50]):
        if re.fullmatch(r"[-+\u2212]?[\d.,' ]*[.,]\d+([eE][-+]?\d+)? ?%?", cell):
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                unclear = cell if "," in cell else unclear
            else:
                mark = re.findall("[.,]", cell)[-1]
                votes[mark if cell.count(mark) == 1 else ",."[mark == ","]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    if unclear and not commas_are_likely:
        raise EquationError(f"the comma in '{unclear}' may mark decimals or thousands. Save it with points")
    return "," if unclear else "."


def read_sheet(text: str) -> Sheet:
    """Lines that start with # are comments, and Excel's first line sep=; names the delimiter."""
    lines = [line if not re.match(r"#(?![A-Z/0]+[!?]|N/A|[,;\t])", line) else "" for line in text.split("\n")]
    if named := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = named[1], ""
    else:
        delimiter = _delimiter([line for line in lines if line.strip()][:_SAMPLED_LINES])
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows, places = [], []
    try:
        for row in reader:
            while row and not row[-1].strip():
                row.pop()
            if row:
                rows.append(row)
                places.append(reader.line_num)
    except csv.Error as error:
        raise EquationError(f"line {reader.line_num}: not a table ({error})") from None
    continental = delimiter == ";" and (";" in text or '"' not in text)
    return Sheet(rows, places, _decimal(rows, continental))
