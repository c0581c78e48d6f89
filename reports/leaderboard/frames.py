"""The leaderboard's numbers, as data frames. What is not known is missing."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from reports.judge import features
from reports.judge.blocks import Sample
from reports.leaderboard import honesty, targets
from reports.leaderboard.standings import FREE_PATHS, LINEAR_F, WITHOUT_F, Entry, Standing

SHIFTS = {WITHOUT_F: "without_f", LINEAR_F: "linear_f", FREE_PATHS: "free_paths"}
Titles = Mapping[str, str]
"""Of the methods, by name."""


def _frame(rows: list[dict[str, Any]], *columns: str) -> pd.DataFrame:
    return pd.DataFrame([[row.get(name) for name in columns] for row in rows], columns=columns, dtype=object)


def _facts(problem: Standing) -> dict[str, Any]:
    grid = problem.block.grid
    row = {"problem": problem.label, "equation": grid.name, "d": grid.d, "group": problem.group.value}
    row["class"] = " ".join(features.classes(features.stated(grid.equation)))
    if truth := problem.block.truth:
        extras = truth.runs[0].extras
        row |= {"true_value": truth.mean, "uncertainty": max(extras.error or [0])}
        row["source"] = extras.source or extras.method
    for change, shift in problem.shifts.items():
        row |= {SHIFTS[change]: shift.size, f"{SHIFTS[change]}_error": shift.error}
    return row | {"weak_at": " ".join(targets.label(t) for t in problem.targets if problem.is_weak(t))}


def facts(problems: Sequence[Standing]) -> pd.DataFrame:
    """One row for each problem: its true value and its strength."""
    shifts = [name + suffix for name in SHIFTS.values() for suffix in ("", "_error")]
    columns = "problem", "equation", "d", "class", "true_value", "uncertainty", "source", *shifts, "weak_at"
    return _frame([_facts(problem) for problem in problems], *columns, "group")


def _result(problem: Standing, entry: Entry, target: float) -> dict[str, Any]:
    row: dict[str, Any] = {"status": entry.status(target).value, "max_seconds": entry.climb.max_seconds}
    row |= {"best_error": entry.best_error, "group": problem.group.value}
    if effort := entry.reached.get(target):
        row |= {"seconds": targets.seconds(effort), "budget": effort.cell.budget}
        return row | {
            "true_error": effort.error(problem.truth),
            "wins": problem.winner(target) == entry.method,
        }
    return row | {
        "wins": False,
        "reason": entry.entrant.declined or entry.failure or entry.climb.ending.value,
    }


def results(problems: Sequence[Standing], titles: Titles) -> pd.DataFrame:
    """One row for each problem, target and method."""
    rows = [
        {"problem": problem.label, "target": target, "weak": problem.is_weak(target)}
        | {"method": title, "solver": method}
        | _result(problem, problem.entries[method], target)
        for problem in problems
        for target in problem.targets
        for method, title in titles.items()
        if method in problem.entries
    ]
    columns = "problem", "target", "weak", "method", "status", "seconds", "wins", "budget", "true_error"
    return _frame(rows, *columns, "max_seconds", "solver", "reason", "best_error", "group")


def _effort(entry: Entry, effort: Sample) -> dict[str, Any]:
    row: dict[str, Any] = {
        "budget": effort.cell.budget,
        "seconds": targets.seconds(effort),
        "runs": len(effort.runs),
    }
    row |= {"true_error": targets.error_so_far(effort, entry.truth.mean), "value": effort.mean}
    if (coverage := honesty.coverage([effort], entry.truth)).stated:
        row |= {"intervals": coverage.bounded, "held": coverage.held, "unbounded": coverage.unbounded}
    return row


def work(problems: Sequence[Standing], titles: Titles) -> pd.DataFrame:
    """One row for each effort that has a run."""
    rows = [
        {"problem": problem.label, "method": title, "group": problem.group.value}
        | _effort(problem.entries[method], effort)
        for problem in problems
        for method, title in titles.items()
        if method in problem.entries
        for effort in problem.entries[method].tried
    ]
    columns = "problem", "method", "budget", "seconds", "true_error", "runs", "value"
    return _frame(rows, *columns, "intervals", "held", "unbounded", "group")


def profile(problems: Sequence[Standing], titles: Titles, errors: Sequence[float]) -> pd.DataFrame:
    """For each target and method, the share of the problems it tried that it solves in so many seconds."""
    rows = []
    for target in errors:
        for method, title in titles.items():
            tried = [p for p in problems if target in p.targets and p.status(method, target).is_attempt]
            own = sorted(times[method] for p in tried if method in (times := p.times(target)))
            line = {"target": target, "method": title, "tried": len(tried)}
            rows += [line | {"seconds": s, "share": solved / len(tried)} for solved, s in enumerate(own, 1)]
    return _frame(rows, "target", "method", "seconds", "share", "tried")
