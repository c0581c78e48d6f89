"""What the leaderboard shows, and in what order."""

from collections.abc import Sequence

import pandas as pd

from reports.leaderboard import findings, frames, targets
from reports.leaderboard.standings import FREE_PATHS, LINEAR_F, WITHOUT_F, Problem, Shift
from reports.render import headings
from reports.render.formats import Part
from reports.store.records import Fields

_LEGEND = (
    "A method reaches an error when the relative L² error of at least three runs of one effort, against the "
    "true value, is within it, and no larger effort misses it again. The tables give the median seconds "
    "of a run of that effort, without compilation. A cell such as >2.1 means that the error was not "
    "reached with runs of up to 2.1 s, where the time or the method's efforts ran out. A method has "
    "stalled if more effort no longer changed its value. A problem is weak at an error if dropping f, or "
    "making it linear, moves the answer by no more than ten times that error. That mark is about f alone."
)
_STRENGTH = (
    "The shifts say how far the answer moves, relative to the true value, when the problem is "
    "simplified. The linear f is the tangent of f at the true value and a gradient of zero."
)
_ROUNDING = 1e-9


def _titles(problems: Sequence[Problem]) -> dict[str, str]:
    """By name, with the methods that reach the most first. Titles that clash give way to names."""
    entries = [entry for problem in problems for entry in problem.entries.values()]
    titles = {entry.method: entry.entrant.title for entry in entries}

    def rank(method: str) -> tuple[int, str]:
        return -sum(len(entry.reached) for entry in entries if entry.method == method), method

    taken = [*titles.values(), "Problem", "Weak", "Quickest"]
    return {
        m: titles[m] if taken.count(titles[m]) == 1 else f"{m} (method)" for m in sorted(titles, key=rank)
    }


def _seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}" if value >= 1e-4 else f"{value:.6f}"


def _cell(problem: Problem, method: str, target: float) -> str:
    if (entry := problem.entries.get(method)) is None:
        return "not run"
    if target in entry.reached:
        return _seconds(targets.seconds(entry.reached[target]))
    if (status := entry.status(target)) != "not reached":
        return status
    missed = [
        targets.seconds(effort)
        for effort in entry.tried
        if targets.least_error(effort, problem.truth) > target
    ]
    return f">{_seconds(max(missed))}" if missed else "out of time"


def _shift(shift: Shift | None) -> str:
    if shift is None:
        return ""
    if shift.size <= max(shift.error, _ROUNDING):
        return "0" if shift.error <= _ROUNDING else f"<{shift.size + shift.error:.1e}"
    return f"{shift.size:.1e}"


class Leaderboard:
    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems, self.titles = problems, _titles(problems)
        self.targets = [t for t in targets.TARGETS if any(t in problem.targets for problem in problems)]
        self.facts = frames.facts(problems)
        self.results = frames.results(problems, self.titles)
        self.work = frames.work(problems, self.titles)
        self.profile = frames.profile(problems, self.titles)

    @property
    def equations(self) -> dict[str, Fields]:
        return {problem.label: problem.block.grid.equation for problem in self.problems}

    @property
    def finished(self) -> bool:
        return "unfinished" not in set(self.results["status"]) and not any(
            problem.block.missing for problem in self.problems
        )

    def conditions(self) -> list[str]:
        return list(findings.conditions(self.problems, self.titles))

    def winners(self) -> list[str]:
        return [findings.winners(self.problems, self.titles, target) for target in self.targets]

    def troubles(self, refusals: bool = True) -> list[str]:
        return findings.troubles(self.problems, self.titles, refusals)

    def overview(self, strong_only: bool = False) -> pd.DataFrame:
        """For each method and target, on how many problems it reaches the target, and is the quickest to."""
        columns = {"Method": list(self.titles.values())}
        for target in self.targets:
            judged = [
                p for p in self.problems if target in p.targets and not (strong_only and p.is_weak(target))
            ]
            name = targets.label(target)
            solved = [sum(method in p.times(target) for p in judged) for method in self.titles]
            columns[f"Reaches {name}"] = [f"{count} of {len(judged)}" for count in solved]
            columns[f"Quickest ({name})"] = [
                str(sum(p.winner(target) == m for p in judged)) for m in self.titles
            ]
        return pd.DataFrame(columns)

    def times(self, target: float) -> pd.DataFrame:
        rows = [
            {"Problem": problem.label, "Weak": "weak" if problem.is_weak(target) else ""}
            | {title: _cell(problem, method, target) for method, title in self.titles.items()}
            | {"Quickest": self.titles.get(problem.winner(target) or "", "")}
            for problem in self.problems
            if target in problem.targets
        ]
        return pd.DataFrame(rows)

    def _last_errors(self) -> pd.DataFrame:
        def last(problem: Problem, method: str) -> str:
            tried = problem.entries[method].tried if method in problem.entries else []
            return f"{targets.error_so_far(tried[-1], problem.truth):.1e}" if tried else ""

        return pd.DataFrame(
            {"Problem": problem.label} | {title: last(problem, m) for m, title in self.titles.items()}
            for problem in self.problems
        )

    def _strength(self) -> pd.DataFrame:
        frame = headings.shown(self.facts, headings.PROBLEMS)
        for change in WITHOUT_F, LINEAR_F, FREE_PATHS:
            if any(change in problem.shifts for problem in self.problems):
                frame[f"Shift ({change})"] = [_shift(problem.shifts.get(change)) for problem in self.problems]
        frame["Weak at"] = [text.replace(" ", ", ") for text in self.facts["weak_at"]]
        return frame

    def parts(self) -> list[Part]:
        parts = [Part("heading", "Leaderboard"), *(Part("text", text) for text in self.conditions())]
        if self.titles:
            parts += [Part("table", self.overview()), *(Part("text", text) for text in self.winners())]
            parts += [Part("text", _LEGEND), Part("subheading", "Without the weak problems")]
            parts.append(Part("table", self.overview(strong_only=True)))
            for target in self.targets:
                heading = f"Seconds to a true error of {targets.label(target)}"
                parts += [Part("subheading", heading), Part("table", self.times(target))]
            heading = "True error at the largest effort that was tried"
            parts += [Part("subheading", heading), Part("table", self._last_errors())]
        parts += [
            Part("subheading", "The problems"),
            Part("text", _STRENGTH),
            Part("table", self._strength()),
        ]
        if troubles := self.troubles():
            parts += [Part("subheading", "Failures and refusals"), *(Part("text", text) for text in troubles)]
        return parts
