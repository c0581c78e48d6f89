"""What the leaderboard says in words: who wins where, and what a reader must know to trust that."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from reports.judge.notes import ELSEWHERE, OUTDATED
from reports.leaderboard import targets
from reports.leaderboard.frames import Titles
from reports.leaderboard.standings import Entry, Problem
from reports.store.records import Ending, Role
from semilinear.errors import brief

_LONGEST_REASON = 240


def _listed(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last


def _entries(problems: Sequence[Problem]) -> list[Entry]:
    return [entry for problem in problems for entry in problem.entries.values()]


def winners(problems: Sequence[Problem], titles: Titles, target: float) -> str:
    won: dict[str | None, list[str]] = defaultdict(list)
    judged = [problem for problem in problems if target in problem.targets]
    for problem in judged:
        won[problem.winner(target)].append(problem.label)
    sentences = [f"An error of {targets.label(target)} can be judged on {len(judged)} problem(s)."]
    for method in sorted(filter(None, won), key=lambda method: (-len(won[method]), method)):
        sentences.append(f"{titles[method]} is quickest on {len(won[method])}: {_listed(won[method])}.")
    if None in won:
        sentences.append(f"No method reaches it on {_listed(won[None])}.")
    return " ".join(sentences)


def conditions(problems: Sequence[Problem], titles: Titles) -> Iterator[str]:
    """The machines and the limits, and whatever else makes seconds unfit to compare."""
    machines, limits = defaultdict(list), defaultdict(list)
    entries = sorted(_entries(problems), key=lambda entry: list(titles).index(entry.method))
    for entry in (entry for entry in entries if not entry.entrant.timed_elsewhere):
        for run in (run for effort in entry.tried for run in effort.runs):
            machines[run.machine.cpu].append(titles[entry.method])
        if not entry.entrant.declined:
            limits[f"{entry.climb.max_seconds:g} s"].append(titles[entry.method])
    if len(machines) > 1:
        places = "; ".join(f"{_listed(methods)} on {cpu}" for cpu, methods in machines.items())
        yield f"THE MACHINES DIFFER, so seconds compare only roughly. These ran on one core: {places}."
    elif machines:
        yield f"Every run had one core of this processor: {next(iter(machines))}."
    if len(limits) > 1:
        each = "; ".join(f"{limit} for {_listed(methods)}" for limit, methods in limits.items())
        yield f"THE LIMITS DIFFER, which favours the methods that had longer on a problem: {each}."
    elif limits:
        yield f"A method had {next(iter(limits))} on each problem, for all its efforts and runs together."
    if foreign := [titles[entry.method] for entry in entries if entry.entrant.timed_elsewhere]:
        yield f"The runs of {_listed(foreign)} were {ELSEWHERE}, so their seconds compare only roughly."
    if old := [titles[entry.method] for entry in entries if any(effort.outdated for effort in entry.tried)]:
        yield f"The runs of {_listed(old)} are {OUTDATED} of the code."
    if missing := sum(entry.climb.ending is Ending.UNFINISHED for entry in entries):
        yield f"UNFINISHED: {missing} cell(s) are still to do. The same command goes on with them."


def _troubles(problem: Problem, titles: Titles, refusals: bool) -> Iterator[str]:
    for sample in problem.block.samples:
        if sample.failure:
            what = (
                "The true value" if sample.cell.plays(Role.TRUTH) else f"The value with {sample.cell.budget}"
            )
            yield f"{what} was not found: {sample.failure}"
    if problem.block.truth and not problem.targets:
        yield "No target can be judged, since the true value is zero or too uncertain"
    for method, entry in problem.entries.items():
        if entry.entrant.declined and refusals:
            yield f"{titles[method]} declined: {entry.entrant.declined}"
        elif failures := [effort.failure for effort in entry.block.samples if effort.failure]:
            yield f"{titles[method]} failed: {failures[-1]}"


def troubles(problems: Sequence[Problem], titles: Titles, refusals: bool) -> list[str]:
    """Each failure and refusal once, with the problems that it holds for."""
    places = defaultdict(list)
    for problem in problems:
        for text in _troubles(problem, titles, refusals):
            without_name = text.replace(f": {problem.block.grid.name}: ", ": ", 1)
            places[brief(without_name, _LONGEST_REASON).rstrip(".")].append(problem.label)
    return [f"{text}. This was on {_listed(labels)}." for text, labels in sorted(places.items())]
