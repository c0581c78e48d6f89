"""Runs as text, fit for version control: `runs.csv`, with `grids.json` beside it."""

import contextlib
import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from reports.exits import StoreError
from reports.store.database import (
    COLUMNS,
    FORMAT,
    JSON_COLUMNS,
    Store,
    decode,
    decode_grid,
    encode,
    encode_grid,
    is_export,
)
from reports.store.records import Grid, Run
from semilinear.errors import brief

_LIKE_A_FORMULA = re.compile(r"['\s]*[=+\-@]")


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _LIKE_A_FORMULA.match(text) else text


def _unguarded(text: str, stated: object) -> str:
    """Undo `guarded`, unless the JSON states this very name: earlier releases guarded nothing."""
    return text[1:] if text != stated and guarded(text[1:]) == text else text


def _with_guards(run: Run) -> Run:
    return replace(run, equation=guarded(run.equation), solver=guarded(run.solver))


def _without_guards(run: Run, solver: str | None) -> Run:
    equation = _unguarded(run.equation, run.definition.get("name"))
    return replace(run, equation=equation, solver=_unguarded(run.solver, solver))


def export(runs: Iterable[Run], grids: Iterable[Grid]) -> dict[str, str]:
    """Return the text of the two files, by name."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *(encode(_with_guards(run)) for run in runs)])
    lines = ",\n".join(map(encode_grid, grids))
    return {"runs.csv": text.getvalue(), "grids.json": f'{{"format": {FORMAT}, "grids": [\n{lines}\n]}}\n'}


def _entry(name: str, text: str) -> object:
    """Check the text of one column, and convert it if it is a number."""
    with contextlib.suppress(ValueError):
        if name in JSON_COLUMNS:
            json.loads(text)
        if COLUMNS[name].startswith("TEXT"):
            return text
        number = int(text) if COLUMNS[name] == "INTEGER" else float(text)
        if 0 <= number < math.inf:
            return number
    raise ValueError(f"the column {name} holds {brief(text)!r}")


def _runs(path: Path) -> Iterator[Run]:
    """Read the rows. A spreadsheet may have changed the delimiter and the header, or added empty rows."""
    csv.field_size_limit(2**31 - 1)
    text = path.read_bytes().decode("utf-8-sig")
    first_line = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=first_line.count)
    spaced = f"{delimiter} " in first_line
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=spaced)
    rows = (row for row in reader if any(map(str.strip, row)))
    header = [name.strip().lower() for name in next(rows, [])]
    if missing := [name for name in COLUMNS if name not in header]:
        raise StoreError(
            f"{path} is not as picard-bench wrote it: its first line lacks the column {missing[0]}"
        )
    for row in rows:
        cells = dict(zip(header, row, strict=False))
        try:
            yield decode([_entry(name, cells.get(name, "")) for name in COLUMNS])
        except ValueError as error:
            raise StoreError(
                f"{path}, line {reader.line_num}, is not as picard-bench wrote it: {error}"
            ) from None


def read(path: Path) -> tuple[dict[str, Run], list[Grid]]:
    """Return the runs by key and the grids, from a store or from an export."""
    if not is_export(path):
        with contextlib.closing(Store(path)) as store:
            return store.runs(), store.grids()
    try:
        index = json.loads(path.with_name("grids.json").read_bytes())
        if index["format"] > FORMAT:
            raise StoreError(f"{path} has format {index['format']}, from a newer picard-bench; upgrade")
        grids = sorted(map(decode_grid, index["grids"]), key=lambda grid: grid.asked)
        solvers = {key: cell.solver for grid in grids for cell in grid.cells for key in cell.keys}
        return {run.key: _without_guards(run, solvers.get(run.key)) for run in _runs(path)}, grids
    except OSError as error:
        raise StoreError(f"{error.filename} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise StoreError(
            f"{path} or its grids.json is not as picard-bench wrote it ({brief(error)})"
        ) from None
