"""Our rows against those of Becker et al. docs/validation.md states the tests."""

import functools
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtr

import semilinear
from reports.judge.blocks import Block, Sample, Table
from reports.judge.claims import Claim, claims
from reports.store.identity import problem
from reports.store.records import Grid
from semilinear.results.iteration import student

ALPHA = 0.01
"""This is the chance of any false alarm in one equation's table."""
MACHINE = "AMD Ryzen 9 3950X, 16 cores"
RUNS, TOP_LEVEL = 5, 8
_VALUE_ROUNDING, _ERROR_ROUNDING = 0.5e-5, 0.5e-6


@functools.cache
def _rows() -> pd.DataFrame:
    text = dict.fromkeys(("result", "ds_reference", "mlp_reference"), str)
    return pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", dtype=text)


def levels(block: Block) -> list[Sample]:
    """Return the rows of the paper's layout: MLP at n = 1, 2, and so on."""
    return block.budgets("mlp")


@functools.cache
def _identity(name: str, d: int) -> tuple[str, Any]:
    equation = semilinear.load(name, d=d)
    return problem(equation), equation.fields.get("r")


def has_problem(grid: Grid) -> bool:
    """Tell whether the grid's PDE is one of the paper's, at any d and under any name."""
    return any(_identity(name, grid.d)[0] == grid.problem for name in _rows()["equation"].unique())


def rows_for(block: Block) -> dict[int, Any]:
    """Return the paper's rows by n, if the block has one of its problems and its estimator."""
    settings = block.grid.options("mlp")
    if levels(block) and settings["M"] is None and not settings["stratify"]:
        for name, rows in _rows()[_rows()["d"] == block.d].groupby("equation"):
            if _identity(str(name), block.d) == (block.grid.problem, block.grid.equation.get("r")):
                return {row.n: row for row in rows.itertuples()}
    return {}


def numbers(text: str) -> np.ndarray:
    return np.array(text.split(), float)


def _rounding(values: np.ndarray) -> np.ndarray:
    """The paper prints five decimals, and its program six digits."""
    return np.asarray(np.maximum(_VALUE_ROUNDING, 0.5 * 10 ** (np.floor(np.log10(np.abs(values))) - 5)))


def _p_value(ours: tuple[float, float], degrees: int, theirs: float, their_degrees: int) -> float:
    """Compare two root mean squares by a two-sided F test, at the closest points of their ranges."""
    too_small = fdtr(degrees, their_degrees, (ours[1] / max(theirs - _ERROR_ROUNDING, 1e-12)) ** 2)
    too_large = fdtr(their_degrees, degrees, ((theirs + _ERROR_ROUNDING) / max(ours[0], 1e-12)) ** 2)
    return float(min(1, 2 * too_small, 2 * too_large))


def _against(sample: Sample, reference: np.ndarray) -> tuple[float, float]:
    """Return the range of our error against a reference of which only the printed digits are known."""
    slack = _rounding(reference)
    nearest = sample.mean.clip(reference - slack, reference + slack)
    corners = [reference + slack * signs for signs in itertools.product((-1, 1), repeat=len(reference))]
    errors = [sample.error(point) or 0.0 for point in (nearest, *corners)]
    return min(errors), max(errors)


def _row_p_value(sample: Sample, row: Any) -> float:
    runs = sample.wanted
    p = _p_value(_against(sample, numbers(row.ds_reference)), runs, row.error_ds, RUNS)
    if row.n < TOP_LEVEL:
        return min(p, _p_value(_against(sample, numbers(row.mlp_reference)), runs, row.error_mlp, RUNS))
    if runs < 2:
        return p
    # At the top level their reference is the mean of the same runs, which leaves the spread.
    spread = (sample.error(sample.mean) or 0.0) * np.sqrt(runs / (runs - 1) * (RUNS - 1) / RUNS)
    return min(p, _p_value((spread, spread), runs - 1, row.error_mlp, RUNS - 1))


def _reference_agrees(ours: Claim, theirs: np.ndarray, their_stderr: float, alpha: float) -> bool:
    alpha /= len(theirs)
    noise = np.hypot(ours.noise(alpha), student(RUNS - 1, alpha) * their_stderr)
    return bool(np.all(np.abs(ours.value - theirs) <= noise + ours.bias + _rounding(theirs)))


@dataclass(frozen=True)
class Comparison:
    paper: dict[tuple[int, int], Any]
    """This holds the paper's row for each of our (d, n)."""
    errors_agree: dict[tuple[int, int], bool]
    references_agree: dict[tuple[int, str], bool]
    """The keys are d and "MLP" or "DS"."""


def compare(table: Table) -> Comparison:
    result = Comparison({}, {}, {})
    found = [(block, rows) for block in table.blocks if (rows := rows_for(block))]
    tests = sum(2 * len(levels(block)[:TOP_LEVEL]) + 2 for block, _ in found)
    for block, rows in found:
        for n, sample in enumerate(levels(block)[:TOP_LEVEL], 1):
            result.paper[block.d, n] = rows[n]
            if sample.complete:
                result.errors_agree[block.d, n] = _row_p_value(sample, rows[n]) > ALPHA / tests
        top = rows[TOP_LEVEL]
        mlp = numbers(top.mlp_reference)
        stderr = (top.error_mlp + _ERROR_ROUNDING) * float(np.linalg.norm(mlp)) / np.sqrt(RUNS - 1)
        theirs = {"MLP": (mlp, stderr), "DS": (numbers(top.ds_reference), 0.0)}  # it gives no spread for DS
        for claim in claims(block):
            if claim.name in theirs and claim.bounded:
                agrees = _reference_agrees(claim, *theirs[claim.name], ALPHA / tests)
                result.references_agree[block.d, claim.name] = agrees
    return result
