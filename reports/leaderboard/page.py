"""What the leaderboard shows, and in what order."""

from collections.abc import Iterable, Sequence

import pandas as pd

from reports.judge import fits
from reports.leaderboard import findings, frames, tables, targets
from reports.leaderboard.groups import Group
from reports.leaderboard.standings import Standing
from reports.render import headings
from reports.render.formats import Part

LEGEND_HEADING = "How to read the tables"
COUNTS = (
    "A count such as 3 of 5 is of the problems that the method tried. Those that it declined, or was not "
    "run on, are no misses and are counted apart."
)
CELLS = (
    "A method reaches an error when the relative L² error of at least three runs of one effort, against the "
    "true value, is within it, and no larger effort misses it again. The tables give the median seconds "
    "of a run of that effort, without compilation. A cell such as >2.1 (3.0e-02) means that the error was "
    "not reached with runs of up to 2.1 s, where the time or the method's efforts ran out. The figure in "
    "brackets is the best error of any effort, and may rest on one lucky run. A method has stalled if its "
    "last efforts left its value the same. A problem is weak at an error if dropping f, or making it linear, "
    "moves the answer by no more than ten times that error. That mark is about f alone."
)
STRENGTH = (
    "The shifts say how far the answer moves, relative to the true value, when the problem is "
    "simplified. The linear f is the tangent of f at the true value and a gradient of zero."
)
PROFILE = "The share of the problems that a method tried which it solves within a given time."
_HONESTY = (
    "A 95% interval should hold the true value in at least 95% of runs. Every run of every effort counts, "
    "with one interval for each component of a system. An unbounded interval is counted apart. A miss is "
    "measured from the middle of the interval. Methods that state no interval are not listed."
)


def _titles(problems: Sequence[Standing]) -> dict[str, str]:
    """By name, with the methods that reach the most first. Titles that clash give way to names."""
    entries = [entry for problem in problems for entry in problem.entries.values()]
    titles = {entry.method: entry.entrant.title for entry in entries}

    def rank(method: str) -> tuple[int, str]:
        return -sum(len(entry.reached) for entry in entries if entry.method == method), method

    taken = [*titles.values(), "Problem", "Weak", "Quickest"]
    return {
        m: titles[m] if taken.count(titles[m]) == 1 else f"{m} (method)" for m in sorted(titles, key=rank)
    }


def _texts(texts: Iterable[str]) -> list[Part]:
    return [Part("text", text) for text in texts]


def judged_targets(problems: Sequence[Standing]) -> list[float]:
    return sorted({target for problem in problems for target in problem.targets}, reverse=True)


def times_heading(target: float) -> str:
    return f"Seconds to a true error of {targets.label(target)}"


class Leaderboard:
    def __init__(self, problems: Sequence[Standing]) -> None:
        members = {group: [problem for problem in problems if problem.group is group] for group in Group}
        self.groups = {group: found for group, found in members.items() if found}
        self.problems = [problem for found in self.groups.values() for problem in found]
        self.titles, self.targets = _titles(problems), judged_targets(problems)
        self.facts = frames.facts(self.problems)
        self.results = frames.results(self.problems, self.titles)
        self.work = frames.work(self.problems, self.titles)
        self.profile = frames.profile(self.problems, self.titles, self.targets)
        self.fits = fits.scores((p.label, block) for p in self.problems for block in p.blocks)

    @property
    def finished(self) -> bool:
        return "unfinished" not in set(self.results["status"]) and not any(
            problem.block.missing for problem in self.problems
        )

    @property
    def contested(self) -> dict[Group, list[Standing]]:
        """The groups in which some method has an entry."""
        return {group: found for group, found in self.groups.items() if any(p.entries for p in found)}

    def conditions(self) -> list[str]:
        return list(findings.conditions(self.problems, self.titles))

    def troubles(self, refusals: bool = True) -> list[str]:
        return findings.troubles(self.problems, self.titles, refusals)

    def overview(self, strong_only: bool = False) -> pd.DataFrame:
        return tables.overview(self.problems, self.titles, self.targets, strong_only)

    def overview_of(self, group: Group) -> pd.DataFrame:
        return tables.overview(self.groups[group], self.titles, judged_targets(self.groups[group]))

    def times(self, target: float) -> pd.DataFrame:
        return tables.times(self.problems, self.titles, target)

    def summary(self, group: Group) -> list[Part]:
        """What the group is, how each method did in it, and the problems that defeat them all."""
        defeats = _texts(findings.defeats(self.groups[group]))
        return [Part("text", group.meaning), Part("table", self.overview_of(group)), *defeats]

    def honesty(self) -> list[Part]:
        """Nothing if no method stated an interval."""
        table = tables.intervals(self.problems, self.titles)
        return [Part("text", _HONESTY), Part("table", table)] if len(table) else []

    def fit_table(self) -> pd.DataFrame:
        return headings.shown(self.fits, {"Problem": ("problem", str)} | headings.FITS)

    def functions(self) -> list[Part]:
        """Nothing if no method gave a function."""
        return [Part("text", fits.MEANING), Part("table", self.fit_table())] if len(self.fits) else []

    def _group(self, group: Group) -> list[Part]:
        parts, problems = [Part("heading", group.heading), *self.summary(group)], self.groups[group]
        for target in judged_targets(problems):
            table = tables.times(problems, self.titles, target)
            parts += [Part("subheading", times_heading(target)), Part("table", table)]
        return parts

    def chapters(self) -> dict[str, list[Part]]:
        """By a name that is fit for a file."""
        chapters = {"leaderboard": [Part("heading", "Leaderboard"), *_texts(self.conditions())]}
        chapters |= {group.value: self._group(group) for group in self.contested}
        if honesty := self.honesty():
            chapters["honesty"] = [Part("heading", "Honesty of the intervals"), *honesty]
        if functions := self.functions():
            chapters["fits"] = [Part("heading", fits.HEADING), *functions]
        if self.titles:
            chapters["legend"] = [Part("heading", LEGEND_HEADING), *_texts([COUNTS, CELLS])]
            chapters["all"] = [
                Part("heading", "All problems together"),
                Part("table", self.overview()),
                Part("subheading", "Without the weak problems"),
                Part("table", self.overview(strong_only=True)),
                Part("subheading", "True error at the largest effort"),
                Part("table", tables.last_errors(self.problems, self.titles)),
            ]
        strength = Part("table", tables.strength(self.problems))
        chapters["problems"] = [Part("heading", "The problems"), Part("text", STRENGTH), strength]
        if troubles := _texts(self.troubles()):
            chapters["failures"] = [Part("heading", "Failures and refusals"), *troubles]
        return chapters

    def parts(self) -> list[Part]:
        return [part for chapter in self.chapters().values() for part in chapter]
