"""Runs as text, fit for version control: `runs.csv`, with `grids.json` beside it."""

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace

from reports.exits import StoreError
from reports.store.database import COLUMNS, FORMAT, Store, decode, decode_grid, encode, encode_grid, is_export
from reports.store.records import Grid, Run

_NUMBERS = {"INTEGER": int, "REAL": float}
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


def read(path: Path) -> tuple[dict[str, Run], list[Grid]]:
    """Return the runs by key and the grids, from a store or from an export."""
    if not is_export(path):
        with contextlib.closing(Store(path)) as store:
            return store.runs(), store.grids()
    csv.field_size_limit(2**31 - 1)
    try:
        index = json.loads(path.with_name("grids.json").read_bytes())
        if index["format"] > FORMAT:
            raise StoreError(f"{path} has format {index['format']}, from a newer picard-bench; upgrade")
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [
                [_NUMBERS.get(kind, str)(row[n]) for n, kind in COLUMNS.items()]
                for row in csv.DictReader(file)
            ]
        grids = sorted(map(decode_grid, index["grids"]), key=lambda grid: grid.asked)
        solvers = {key: cell.solver for grid in grids for cell in grid.cells for key in cell.keys}
        return {run.key: _without_guards(run, solvers.get(run.key)) for run in map(decode, rows)}, grids
    except OSError as error:
        raise StoreError(f"{error.filename} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, csv.Error) as error:
        raise StoreError(f"{path} or its grids.json is not as picard-bench wrote it ({error!r})") from None
