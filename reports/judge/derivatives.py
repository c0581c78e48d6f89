"""The Hessians and sensitivities that runs came with, as a data frame."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from reports.judge.blocks import Block, Sample
from semilinear.sensitivities import entries
from semilinear.sensitivities.entries import Entry

HEADING = "Derivatives"
MEANING = (
    "Each derivative is the mean over the runs, with its standard error. A large Hessian shows its diagonal "
    "and its sum, and derivatives.csv has every entry. The runs' seconds include their derivatives."
)
_COLUMNS = ("problem", "d", "method", "budget", "derivative", "value", "stderr", "runs", "solver")


def _pooled(values: list[Any], errors: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    return np.mean(values, axis=0), np.hypot.reduce(np.array(errors, float)) / len(errors)


def _entries(sample: Sample, abridged: bool) -> Iterator[Entry]:
    extras = [run.extras for run in sample.runs]
    if extras[0].hessian is not None:
        pooled = _pooled([e.hessian for e in extras], [e.hessian_stderr for e in extras])
        yield from entries.of_hessian(*pooled, abridged)
    for name in extras[0].sensitivity:
        pooled = _pooled([e.sensitivity[name] for e in extras], [e.sensitivity_stderr[name] for e in extras])
        yield from entries.of_first_order(name, *pooled)


def frame(blocks: Iterable[tuple[str, Block]], abridged: bool = False) -> pd.DataFrame:
    """Return one row for each entry of each budget. Each block comes with its problem's label."""
    rows = [
        [label, block.d, block.grid.entrants[sample.cell.solver].title, sample.cell.budget, *entry]
        + [len(sample.runs), sample.cell.solver]
        for label, block in blocks
        for sample in block.samples
        if sample.runs
        for entry in _entries(sample, abridged)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=object)
