"""The paper's layout, which sets MLP beside DS, as data frames. What is not known is missing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from reports.judge import published
from reports.judge.blocks import Table
from reports.judge.notes import OUTDATED, marks
from reports.judge.scores import frame
from reports.judge.verdicts import Verdict
from reports.store.records import Extras

REFERENCES = {"error_ds": "ds", "error_mlp": "mlp"}
"""Each of the layout's two columns of errors is measured against one method."""
_LEVELS = (
    "equation", "d", "n", "result", "ds_reference", "mlp_reference", "error_ds", "error_mlp", "evaluations",
    "seconds", "true_evaluations", "true_value", "true_error_mlp", "true_error_ds", "verdict",
    "paper_error_ds", "paper_error_mlp", "paper_seconds", "agrees_with_paper", "sampler", "runs",
    "runs_wanted", "table",
)  # fmt: skip


def evaluations(n: int, M: int) -> tuple[int, int]:
    """Count the points drawn by V_{n,M}: as the paper counts them, and as its scheme draws them.

    The paper's count leaves the factor M^(n-l) off the cost of the recursive calls.
    """
    paper, true = [0, 0], [0, 0]  # from level -1
    for j in range(1, n + 1):
        paper.append(M**j + sum(M ** (j - l) + paper[l + 1] + paper[l] for l in range(j)))
        true.append(M**j + sum(M ** (j - l) * (1 + true[l + 1] + true[l]) for l in range(j)))
    return paper[-1], true[-1]


def levels(table: Table, comparison: published.Comparison, judged: Mapping[int, Verdict]) -> pd.DataFrame:
    """Return one row for each d and n, starting with the columns of the published tables."""
    rows = []
    for block in table.blocks:
        ds, mlp, truth, ds_runs = block.mean("ds"), block.mean("mlp"), block.true_value, block.best("ds")
        for n, sample in enumerate(published.levels(block), 1):
            counted, drawn = evaluations(n, int(sample.cell.settings["M"] or n))
            paper = comparison.paper.get((block.d, n))
            rows.append(
                {
                    "equation": table.name,
                    "d": block.d,
                    "n": n,
                    "result": sample.values[0] if sample.runs else None,
                    "ds_reference": ds,
                    "mlp_reference": mlp,
                    "error_ds": sample.error(ds),
                    "error_mlp": sample.error(mlp),
                    "evaluations": counted * block.d,
                    "seconds": sample.seconds if sample.runs else None,
                    "true_evaluations": drawn * block.d,
                    "true_value": truth,
                    "true_error_mlp": sample.error(truth),
                    "true_error_ds": ds_runs and ds_runs.error(truth),
                    "verdict": judged[block.d].word,
                    "paper_error_ds": paper and paper.error_ds,
                    "paper_error_mlp": paper and paper.error_mlp,
                    "paper_seconds": paper and paper.seconds,
                    "agrees_with_paper": comparison.errors_agree.get((block.d, n)),
                    "sampler": sample.cell.settings["sampler"],
                    "runs": len(sample.runs),
                    "runs_wanted": sample.wanted,
                    "table": table.label,
                    "note": marks(block, sample),
                }
            )
    return frame(rows, _LEVELS)


def _distance(value: np.ndarray | None, truth: np.ndarray | None) -> float | None:
    if value is None or truth is None or not (size := np.abs(truth).max()):
        return None
    with np.errstate(over="ignore"):
        return float(np.linalg.norm((value - truth) / size) / np.linalg.norm(truth / size))


def verdicts(table: Table, comparison: published.Comparison, judged: Mapping[int, Verdict]) -> pd.DataFrame:
    """Return one row for each d: the references, how far each is from the truth, and the verdict."""
    rows = []
    for block in table.blocks:
        truth, paper = block.true_value, comparison.paper.get((block.d, 1))
        extras = block.truth.runs[0].extras if block.truth else Extras()
        row = {
            "equation": table.name,
            "d": block.d,
            "verdict": judged[block.d].word,
            "reason": judged[block.d].reason,
            "true_value": truth,
            "true_value_error": max(extras.error) if extras.error else None,
            "true_value_source": extras.source or extras.method,
        }
        for method in "mlp", "ds":
            sample = block.best(method)
            theirs = published.numbers(getattr(paper, f"{method}_reference")) if paper else None
            row |= {
                f"{method}_reference": block.mean(method),
                f"true_error_{method}": sample and sample.error(truth),
                f"{method}_reference_error": _distance(block.mean(method), truth),
                f"paper_{method}_reference": theirs,
                f"paper_{method}_reference_error": _distance(theirs, truth),
                f"{method}_reference_agrees": comparison.references_agree.get((block.d, method.upper())),
            }
        outdated = any(sample.outdated for sample in block.samples)
        rows.append(row | {"table": table.label, "note": OUTDATED if outdated else ""})
    return frame(rows, tuple(name for name in rows[0] if name != "note"))
