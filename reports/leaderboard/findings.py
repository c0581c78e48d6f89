"""What the leaderboard says in words: what defeats every method, and what a reader must know beside it."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from reports.judge.notes import ELSEWHERE, OUTDATED
from reports.leaderboard import targets
from reports.leaderboard.frames import Titles
from reports.leaderboard.standings import Entry, Standing
from reports.store.records import Ending, Role

_LONGEST_REASON = 240
_MOST_NAMED = 3
"""Problems that share a failure or a refusal. The tables show where the others are."""


def _listed(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def _entries(problems: Sequence[Standing]) -> list[Entry]:
    return [entry for problem in problems for entry in problem.entries.values()]


def defeats(problems: Sequence[Standing]) -> Iterator[str]:
    """The problems on which every method misses, each at the largest error that they all miss."""
    labels = defaultdict(list)
    for problem in problems:
        if missed := [target for target in problem.targets if problem.defeats_all(target)]:
            labels[max(missed)].append(problem.label)
    for target in sorted(labels, reverse=True):
        yield f"No method reaches {targets.label(target)} on {_listed(labels[target])}."


def _machines(entries: Sequence[Entry], titles: Titles) -> Iterator[str]:
    methods = defaultdict(list)
    for entry in entries:
        for run in (run for effort in entry.tried for run in effort.runs):
            methods[run.machine.cpu].append(titles[entry.method])
    if len(methods) > 1:
        places = "; ".join(f"{_listed(names)} on {cpu}" for cpu, names in methods.items())
        yield f"THE MACHINES DIFFER, so seconds compare only roughly. These ran on one core: {places}."
    elif methods:
        yield f"Every run had one core of this processor: {next(iter(methods))}."


def _time_limits(entries: Sequence[Entry], titles: Titles) -> Iterator[str]:
    methods = defaultdict(list)
    for entry in entries:
        if not entry.entrant.declined:
            methods[f"{entry.climb.max_seconds:g} s"].append(titles[entry.method])
    if len(methods) > 1:
        each = "; ".join(f"{limit} for {_listed(names)}" for limit, names in methods.items())
        yield f"THE LIMITS DIFFER, which favours the methods that had longer on a problem: {each}."
    elif methods:
        yield f"A method had {next(iter(methods))} on each problem, for all its efforts and runs together."


def _unplanned_targets(problems: Sequence[Standing]) -> Iterator[str]:
    """A climb leaves out the runs that cannot matter to its own targets, and another target may need them."""
    unplanned: set[float] = set()
    for problem in problems:
        for entry in problem.entries.values():
            if entry.tried:
                unplanned |= set(problem.targets) - set(entry.climb.targets)
    if unplanned:
        labels = _listed(map(targets.label, sorted(unplanned, reverse=True)))
        yield (
            f"Some methods were not run with a target of {labels}, so they may reach it sooner than is "
            "shown. To find out, run them with these errors as suite.targets."
        )


def conditions(problems: Sequence[Standing], titles: Titles) -> Iterator[str]:
    """Describe the machines and the limits, and whatever else makes seconds unfit to compare."""
    entries = sorted(_entries(problems), key=lambda entry: list(titles).index(entry.method))
    timed_here = [entry for entry in entries if not entry.entrant.timed_elsewhere]
    yield from _machines(timed_here, titles)
    yield from _time_limits(timed_here, titles)
    yield from _unplanned_targets(problems)
    if foreign := [titles[entry.method] for entry in entries if entry.entrant.timed_elsewhere]:
        yield f"The runs of {_listed(foreign)} were {ELSEWHERE}, so their seconds compare only roughly."
    if old := [titles[entry.method] for entry in entries if any(effort.outdated for effort in entry.tried)]:
        yield f"The runs of {_listed(old)} are {OUTDATED} of the code."
    if missing := sum(entry.climb.ending is Ending.UNFINISHED for entry in entries):
        yield f"UNFINISHED: {missing} cell(s) are still to do. The same command goes on with them."


def _sentences(problem: Standing, text: str) -> str:
    """As many whole sentences as fit, without the equation's name, and with a full stop."""
    text = re.sub(rf"(^|(?<=: )){re.escape(problem.block.grid.name)}: ", "", " ".join(text.split()), count=1)
    if len(text) > _LONGEST_REASON:
        whole, stop, _ = text[: _LONGEST_REASON + 1].rpartition(". ")
        text = whole if stop else textwrap.wrap(text, _LONGEST_REASON)[0] + "..."
    return text if text.endswith((".", "?", "!")) else text + "."


def gaps(problem: Standing) -> Iterator[str]:
    """What could not be found out about the problem itself."""
    for sample in problem.block.samples:
        if sample.failure:
            is_truth = sample.cell.plays(Role.TRUTH)
            what = "The true value" if is_truth else f"The value with {sample.cell.budget}"
            yield f"{what} was not found: {_sentences(problem, sample.failure)}"
    if problem.block.truth and not problem.targets:
        yield "No target can be judged, since the true value is zero or too uncertain."


def trouble(problem: Standing, entry: Entry) -> str:
    """Why the method declined, or why its last failure came about. It is empty if there was neither."""
    if entry.entrant.declined:
        return f"declined: {_sentences(problem, entry.entrant.declined)}"
    failures = [effort.failure for effort in entry.block.samples if effort.failure]
    return f"failed: {_sentences(problem, failures[-1])}" if failures else ""


def troubles(problems: Sequence[Standing], titles: Titles, refusals: bool) -> list[str]:
    """Each failure and refusal once, with the problems that it holds for."""
    places = defaultdict(list)
    for problem in problems:
        for text in gaps(problem):
            places[text].append(problem.label)
        for method, entry in problem.entries.items():
            if (text := trouble(problem, entry)) and (refusals or not entry.entrant.declined):
                places[f"{titles[method]} {text}"].append(problem.label)
    return [
        f"{text} This was on {_listed(labels) if len(labels) <= _MOST_NAMED else f'{len(labels)} problems'}."
        for text, labels in sorted(places.items())
    ]
