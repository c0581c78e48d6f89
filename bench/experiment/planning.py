"""A request to the list of its runs. Every setting is checked here, before anything is solved."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from bench import methods, provenance
from bench.protocol import Budget, Declined, Failure, Method, Order, Outcome
from bench.settings.request import Request
from bench.settings.schema import Config
from reports.store.identity import digest, problem
from reports.store.records import Cell, Entrant, Fields, Grid, Role, Run, Scalar, Settings
from semilinear import Equation
from semilinear.features import Unhonoured

_MAX_DEFINITION = 100_000


@dataclass(frozen=True, eq=False)
class Planned:
    """A method's budget, with the keys of its runs."""

    method: Method[Any]
    budget: Budget[Any]
    definition: Fields
    """This is the equation, as each run records it."""

    @functools.cached_property
    def orders(self) -> list[Order[Any]]:
        budget = self.budget
        identity = digest(self.method.version, budget.identity, budget.seed)
        return [Order(budget, run, digest(identity, run)) for run in range(budget.runs)]

    @property
    def label(self) -> str:
        budget = self.budget
        text = f"{budget.equation.name} d={budget.equation.d} {self.method.entrant().title} {budget.label}"
        return f"{text}, {budget.settings['steps']} steps" if budget.role is Role.STEPS else text.strip()

    def cell(self) -> Cell:
        budget, name = self.budget, self.method.name
        keys = [order.key for order in self.orders]
        return Cell(budget.role.value.format(name), name, budget.settings, keys, budget.line, budget.label)

    def record(self, order: Order[Any], outcome: Outcome) -> Run:
        budget = self.budget
        return Run(
            key=order.key,
            equation=budget.equation.name,
            solver=self.method.name,
            d=budget.equation.d,
            n=int(budget.settings.get("n", 0) or 0),
            run=order.run,
            seed=budget.seed,
            value=np.asarray(outcome.value, float).tolist(),
            seconds=outcome.seconds,
            cores=outcome.cores,
            settings=budget.settings,
            extras=outcome.extras,
            definition=self.definition,
            algorithm=self.method.version,
            versions=provenance.versions(),
            machine=outcome.machine,
            finished=provenance.now(),
        )


@dataclass(frozen=True)
class Plan:
    cells: list[Planned]
    grids: list[Grid]
    """They tell reports how the cells belong together."""

    def grids_with(self, failures: Mapping[str, Failure]) -> list[Grid]:
        """`failures` are under the first key of each cell that failed."""
        return [_with_failures(grid, failures) for grid in self.grids]


def _with_failures(grid: Grid, failures: Mapping[str, Failure]) -> Grid:
    cells, entrants = [], dict(grid.entrants)
    for cell in grid.cells:
        failure = failures.get(cell.keys[0])
        if failure and failure.declined:
            entrants[cell.solver] = replace(entrants[cell.solver], declined=failure.reason)
        else:
            cells.append(replace(cell, failure=failure.reason if failure else None))
    return replace(grid, cells=cells, entrants=entrants)


def definition(equation: Equation) -> Fields:
    return {
        key: value if len(json.dumps(value)) <= _MAX_DEFINITION else "(stored with the grid)"
        for key, value in equation.fields.items()
        if key != "reference"
    }


def _grid(
    equation: Equation,
    cells: list[Planned],
    entrants: dict[str, Entrant],
    code: dict[str, str],
    config: Config,
) -> Grid:
    settings: dict[str, Scalar | Settings] = {"experiment": config.name, "seed": config.seed}
    settings |= methods.table_options(config)
    series = digest({k: v for k, v in equation.fields.items() if k not in ("d", "reference")}, settings)
    described = [cell.cell() for cell in cells]
    return Grid(
        series=series,
        equation=equation.fields,
        problem=problem(equation),
        settings=settings,
        algorithms=code,
        cells=described,
        entrants=entrants,
        scale=config.scale,
        id=digest(series, equation.d, msgspec.to_builtins([described, entrants])),
        asked=provenance.now(),
    )


def plan(request: Request, cores: int) -> Plan:
    config, result = request.config, Plan([], [])
    chosen = methods.chosen(config)
    code = methods.versions(config, chosen)
    for equation in request.equations():
        cells, entrants, fields = [], {}, definition(equation)
        for method in chosen:
            try:
                budgets = method.budgets(equation, cores)
            except (Declined, Unhonoured) as refusal:
                entrants[method.name] = replace(method.entrant(), declined=str(refusal))
                continue
            if budgets:
                entrants[method.name] = method.entrant()
                cells += [Planned(method, budget, fields) for budget in budgets]
        result.cells.extend(cells)
        result.grids.append(_grid(equation, cells, entrants, code, config))
    if not result.grids:
        raise ValueError("no equation given; write equation=NAME or equation_file=PATH")
    methods.warn_of_unused_input(chosen)
    return result
