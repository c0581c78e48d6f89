"""A request to the suite's cells, and the grids under which they are stored."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from bench import methods, provenance
from bench.experiment.planning import Planned, definition
from bench.protocol import Declined, Method
from bench.settings.request import Request
from bench.settings.schema import Config
from bench.suite import problems
from bench.suite.problems import SuiteProblem
from bench.suite.process import WARM_UP_SECONDS
from reports.leaderboard.targets import LEAST_RUNS, checked
from reports.store.identity import digest, problem
from reports.store.records import Cell, Climb, Ending, Entrant, Grid, Role
from semilinear.errors import positive
from semilinear.features import Unhonoured

DEFAULT_SECONDS = 30.0


@dataclass(frozen=True, eq=False)
class PlannedEntry:
    """One method on one problem."""

    method: Method[Any]
    ladder: list[Planned]
    grid: Grid
    """This is the grid as it stands before any run."""
    fits: list[Planned] = dataclasses.field(default_factory=list)


@dataclass(frozen=True, eq=False)
class PlannedProblem:
    """One problem, with what is to be found out about it."""

    label: str
    truth: Planned
    strength: list[Planned]
    grid: Grid
    entries: list[PlannedEntry]


def max_seconds(config: Config) -> float:
    return positive("max_seconds", DEFAULT_SECONDS if config.max_seconds is None else config.max_seconds)


def _check(config: Config) -> None:
    if config.runs < LEAST_RUNS or (config.ds.runs or LEAST_RUNS) < LEAST_RUNS:
        raise ValueError(
            f"the suite needs runs={LEAST_RUNS} or more, since fewer could meet a target by luck"
        )
    if config.backend.name != "threads":
        raise ValueError("the suite times every run on a core of this machine, so it takes no backend=dask")
    if config.check or config.scale is not None:
        raise ValueError("check and scale are for verdicts, and the suite gives none")


@dataclass(frozen=True)
class _Planner:
    config: Config
    code: dict[str, str]
    titles: dict[str, str]
    """These are the user's own, by the method's name."""
    problem: SuiteProblem

    def _grid(self, entrants: dict[str, Entrant], cells: list[Cell], ending: Ending) -> Grid:
        equation, config = self.problem.equation, self.config
        pde = problem(equation)
        series = digest("suite", pde, equation.fields.get("r"))
        targets = checked("suite.targets", config.suite.targets)
        return Grid(
            series=series,
            equation=equation.fields,
            problem=pde,
            settings={"experiment": config.name, "seed": config.seed},
            algorithms=self.code,
            cells=cells,
            entrants=entrants,
            climb=Climb(self.problem.label, self.problem.place, max_seconds(config), ending, targets=targets),
            id=digest(series, list(entrants)),
            asked=provenance.now(),
        )

    def _ladder(self, method: Method[Any], *salt: str) -> list[Planned]:
        equation = self.problem.equation
        budgets = [dataclasses.replace(b, identity=[b.identity, *salt]) for b in method.ladder(equation)]
        return [Planned(method, budget, definition(equation)) for budget in budgets]

    def _entry(self, parts: Sequence[Method[Any]]) -> PlannedEntry | None:
        """`parts` are a method and, if it has them, its fits."""
        method = parts[0]
        entrant = replace(method.entrant(), title=self.titles.get(method.name, method.entrant().title))
        try:
            # Seconds are the result here, so a run from a table or from another processor will not do.
            rungs = [rung for part in parts for rung in self._ladder(part, "suite", provenance.machine().cpu)]
        except (Declined, Unhonoured) as refusal:
            entrant = Entrant(entrant.title, declined=str(refusal))
            return PlannedEntry(method, [], self._grid({method.name: entrant}, [], Ending.DECLINED))
        ladder = [rung for rung in rungs if rung.budget.role is not Role.FIT]
        grid = self._grid({method.name: entrant}, [], Ending.UNFINISHED)
        return PlannedEntry(method, ladder, grid, rungs[len(ladder) :]) if ladder else None

    def planned(
        self, exact: Method[Any], strength: Method[Any], rivals: Sequence[Method[Any]]
    ) -> PlannedProblem:
        (truth,), changes = self._ladder(exact), self._ladder(strength)
        entrants = {method.name: method.entrant() for method in (exact, strength)}
        grid = self._grid(entrants, [cell.cell() for cell in (truth, *changes)], Ending.EFFORTS)
        parts = {rival.name: [part for part in rivals if part.name == rival.name] for rival in rivals}
        entries = list(filter(None, map(self._entry, parts.values())))
        return PlannedProblem(self.problem.label, truth, changes, grid, entries)


def plan(request: Request) -> list[PlannedProblem]:
    config = request.config
    _check(config)
    asked = problems.chosen(request)
    load_seconds = WARM_UP_SECONDS + max_seconds(config)
    given = methods.by_title(config, request.methods, request.efforts, load_seconds)
    exact, *rivals = (
        methods.with_companions(config, list(given.values()))
        if given
        else methods.chosen(config, load_seconds)
    )
    code, titles = methods.versions(config, rivals), {method.name: title for title, method in given.items()}
    planned = [
        _Planner(config, code, titles, one).planned(exact, methods.for_strength(), rivals) for one in asked
    ]
    methods.warn_of_unused_input(rivals)
    return list({one.grid.id: one for one in planned}.values())
