"""Every method's errors and seconds, as data frames. What is not known is missing."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from reports.judge.blocks import Block, Sample, Table
from reports.judge.notes import marks
from reports.store.records import Role

_WORK = ("equation", "d", "method", "budget", "seconds", "true_error", "table")


def frame(rows: list[dict[str, Any]], columns: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows as a frame, with a last column, `note`, if a row has one."""
    names = (*columns, "note") if any(row.get("note") for row in rows) else columns
    return pd.DataFrame([[row.get(name) for name in names] for row in rows], columns=names, dtype=object)


def _scored(block: Block) -> Iterator[Sample]:
    """Score the figure's lines in turn, each from its smallest budget to its largest."""
    samples = [s for s in block.samples if s.cell.plays(Role.MAIN) or s.cell.plays(Role.COMPARE)]

    def line(sample: Sample) -> tuple[str, str]:
        return sample.cell.line, sample.cell.solver

    for _, group in itertools.groupby(sorted(samples, key=line), line):
        points = list(group)
        if len({sample.cell.role for sample in points}) > 1:  # planned apart, and so in no order
            points.sort(key=lambda sample: sample.seconds if sample.runs else float("inf"))
        yield from points


def _row(table: Table, block: Block, sample: Sample) -> dict[str, Any]:
    return {
        "equation": table.name,
        "d": block.d,
        "method": sample.cell.line,
        "budget": sample.cell.budget,
        "value": sample.mean if sample.complete else None,
        "seconds": sample.seconds if sample.complete else None,
        "true_error": sample.error(block.true_value),
        "runs": len(sample.runs),
        "solver": sample.cell.solver,
        "table": table.label,
        "note": marks(block, sample),
    }


def work_precision(table: Table) -> pd.DataFrame:
    """Return one row for each method and budget, wherever the truth is known."""
    rows = [_row(table, block, sample) for block in table.blocks for sample in _scored(block)]
    return frame([row for row in rows if row["true_error"] is not None], _WORK)


def methods(table: Table, references: Mapping[str, str]) -> pd.DataFrame:
    """Return one row for each method and budget, and for each refusal.

    `references` names further columns: the error against the mean of each of these methods.
    """
    rows = []
    for block in table.blocks:
        for sample in _scored(block):
            errors = {column: sample.error(block.mean(method)) for column, method in references.items()}
            rows.append(_row(table, block, sample) | errors | {"reason": sample.failure})
        for method, entrant in block.grid.entrants.items():
            if entrant.declined:
                place = {"equation": table.name, "d": block.d, "table": table.label, "solver": method}
                rows.append(place | {"method": entrant.title, "note": "declined", "reason": entrant.declined})
    columns = "equation", "d", "method", "budget", "value", "true_error", *references
    columns += "seconds", "runs", "solver", "table", "note", "reason"
    return pd.DataFrame([[row.get(name) for name in columns] for row in rows], columns=columns, dtype=object)
