"""The leaderboard's printed tables, as frames of text."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from reports.leaderboard import frames, honesty, targets
from reports.leaderboard.frames import Titles
from reports.leaderboard.standings import FREE_PATHS, LINEAR_F, WITHOUT_F, Shift, Standing, Status
from reports.render import headings

_ROUNDING = 1e-9


class Result(NamedTuple):
    """What one method made of one target on one problem."""

    summary: str
    """The seconds that it took, or what happened instead."""
    best_error: str = ""
    """Only where it missed the target."""

    def __str__(self) -> str:
        return f"{self.summary} ({self.best_error})" if self.best_error else self.summary


def _seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}" if value >= 1e-4 else f"{value:.6f}"


def _error(value: float | None) -> str:
    return "" if value is None else f"{value:.1e}"


def result(problem: Standing, method: str, target: float) -> Result:
    status = problem.status(method, target)
    if not status.is_attempt:
        return Result(status.value)
    entry = problem.entries[method]
    if status is Status.REACHED:
        return Result(_seconds(targets.seconds(entry.reached[target])))
    if status is not Status.NOT_REACHED:
        return Result(status.value, _error(entry.best_error))
    missed = [effort for effort in entry.tried if targets.least_error(effort, problem.truth) > target]
    summary = f">{_seconds(max(map(targets.seconds, missed)))}" if missed else "out of time"
    return Result(summary, _error(entry.best_error))


def overview(
    problems: Sequence[Standing], titles: Titles, errors: Sequence[float], strong_only: bool = False
) -> pd.DataFrame:
    """On how many of the problems that it tried each method reaches each error, and is the quickest to."""
    columns = {"Method": list(titles.values())}
    for target in errors:
        judged = [p for p in problems if target in p.targets and not (strong_only and p.is_weak(target))]
        reaches, quickest = [], []
        for method in titles:
            tried = [status for p in judged if (status := p.status(method, target)).is_attempt]
            reaches.append(f"{tried.count(Status.REACHED)} of {len(tried)}" if tried else "")
            quickest.append(str(sum(p.winner(target) == method for p in judged)) if tried else "")
        name = targets.label(target)
        columns |= {f"Reaches {name}": reaches, f"Quickest ({name})": quickest}
    # A problem counts as left out if it was at its smallest error, which a method reaches last.
    judged = [p for p in problems if p.targets and not (strong_only and p.is_weak(p.targets[-1]))]
    for status in Status.DECLINED, Status.NOT_RUN, Status.UNFINISHED:
        counts = [sum(p.status(method, p.targets[-1]) is status for p in judged) for method in titles]
        if any(counts):
            columns[status.value.capitalize()] = list(map(str, counts))
    return pd.DataFrame(columns)


def times(problems: Sequence[Standing], titles: Titles, target: float) -> pd.DataFrame:
    """Problems by methods."""
    return pd.DataFrame(
        {"Problem": problem.label, "Weak": "weak" if problem.is_weak(target) else ""}
        | {title: str(result(problem, method, target)) for method, title in titles.items()}
        | {"Quickest": titles.get(problem.winner(target) or "", "")}
        for problem in problems
        if target in problem.targets
    )


def last_errors(problems: Sequence[Standing], titles: Titles) -> pd.DataFrame:
    def last(problem: Standing, method: str) -> str:
        tried = problem.entries[method].tried if method in problem.entries else []
        return _error(targets.error_so_far(tried[-1], problem.truth)) if tried else ""

    return pd.DataFrame(
        {"Problem": problem.label} | {title: last(problem, method) for method, title in titles.items()}
        for problem in problems
    )


def held(coverage: honesty.Coverage) -> str:
    return f"{coverage.held} of {coverage.bounded}" if coverage.bounded else ""


def intervals(problems: Sequence[Standing], titles: Titles) -> pd.DataFrame:
    """One row for each method that stated any."""
    rows = []
    for method, title in titles.items():
        each = {p.label: p.entries[method].coverage for p in problems if method in p.entries}
        if not (total := honesty.pooled(each.values())).stated:
            continue
        missed_on = [label for label in each if each[label].held < each[label].bounded]
        worst = max(missed_on, key=lambda label: each[label].worst, default="")
        rows.append(
            {
                "Method": title,
                "Held the true value": held(total),
                "Share": f"{total.held / total.bounded:.1%}" if total.bounded else "",
                "Unbounded": str(total.unbounded),
                "Worst miss (half-widths)": f"{each[worst].worst:.3g}" if worst else "",
                "Worst miss (problem)": worst,
            }
        )
    return pd.DataFrame(rows)


def shift(moved: Shift | None) -> str:
    if moved is None:
        return ""
    if moved.size <= max(moved.error, _ROUNDING):
        return "0" if moved.error <= _ROUNDING else f"<{moved.size + moved.error:.1e}"
    return _error(moved.size)


def strength(problems: Sequence[Standing]) -> pd.DataFrame:
    """Each problem's true value, and how far simplifying the problem moves it."""
    facts = frames.facts(problems)
    frame = headings.shown(facts, headings.PROBLEMS)
    for change in WITHOUT_F, LINEAR_F, FREE_PATHS:
        if any(change in problem.shifts for problem in problems):
            frame[f"Shift ({change})"] = [shift(problem.shifts.get(change)) for problem in problems]
    frame["Weak at"] = [text.replace(" ", ", ") for text in facts["weak_at"]]
    return frame
