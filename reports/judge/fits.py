"""The errors of the functions u(x, t) that methods fitted, as a data frame."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from reports.judge.blocks import Block, Sample
from reports.store.records import Role

HEADING = "Functions along the paths"
MEANING = (
    "A method that gives a function u(x, t) is scored against the true function, at points on the "
    "equation's paths at evenly spaced times. The errors are relative L² errors over those points and the "
    "runs. The seconds are those of fitting the function, and not of evaluating it."
)
_COLUMNS = (
    "problem",
    "d",
    "method",
    "budget",
    "seconds",
    "u_error",
    "gradient_error",
    "runs",
    "solver",
    "reason",
)


def _root_mean_square(errors: list[Any]) -> float | None:
    return None if None in errors else math.hypot(*errors) / math.sqrt(len(errors))


def _scores(sample: Sample) -> dict[str, Any]:
    if not sample.complete:
        return {"reason": sample.failure or "unfinished"}
    return {
        "seconds": sample.seconds,
        "u_error": _root_mean_square([run.extras.u_error for run in sample.runs]),
        "gradient_error": _root_mean_square([run.extras.gradient_error for run in sample.runs]),
    }


def scores(blocks: Iterable[tuple[str, Block]]) -> pd.DataFrame:
    """Return one row for each effort that gave a function. Each block comes with its problem's label."""
    rows = [
        {"problem": label, "d": block.d, "method": block.grid.entrants[sample.cell.solver].title}
        | {"budget": sample.cell.budget, "runs": len(sample.runs), "solver": sample.cell.solver}
        | _scores(sample)
        for label, block in blocks
        for sample in block.samples
        if sample.cell.plays(Role.FIT)
    ]
    return pd.DataFrame(
        [[row.get(name) for name in _COLUMNS] for row in rows], columns=_COLUMNS, dtype=object
    )
