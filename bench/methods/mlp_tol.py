"""Multilevel Picard to a tolerance. Its budgets are tolerances, and its seconds include the search."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bench import provenance
from bench.methods.tolerances import entrant_of, seed_of, tolerance_budgets
from bench.protocol import (
    Budget,
    Method,
    Order,
    Outcome,
    Results,
    Site,
    attempt,
    derivatives_asked,
    extras_of,
    one_by_one,
)
from bench.settings.schema import Config
from mlp.solver import to_tolerance
from reports.store.records import Entrant, Settings
from semilinear import Equation
from semilinear.results.goal import Goal

_TITLE = "MLP to a tolerance"
_SECONDS_AT_UNIT_TOLERANCE = 1e-7
"""A rough figure for one core; the time grows with the inverse square of the tolerance."""
_PILOT_SECONDS = 0.1
_WARM_UP = Goal(tol=0.1, atol=0.0, max_seconds=0.1)
_warmed_up: set[Equation] = set()


def _goal(settings: dict[str, Any]) -> Goal:
    return Goal.create(settings["tol"], None, settings["max_seconds"])


class PicardToTolerance(Method[Goal]):
    name = "mlp_tol"

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        return entrant_of(self.name, _TITLE)

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Goal]]:
        options = self.config.mlp
        own: Settings = {"steps": options.steps, "sampler": options.sampler, "dtype": options.dtype}
        return tolerance_budgets(self.config, self.name, _TITLE, equation, own, _goal)

    def seconds(self, budget: Budget[Goal], cores: int) -> float:
        goal = budget.task
        return min(
            _PILOT_SECONDS + _SECONDS_AT_UNIT_TOLERANCE / goal.tol / goal.tol / cores, goal.max_seconds
        )

    def warm_up(self, budget: Budget[Goal], site: Site) -> None:
        if budget.equation not in _warmed_up:
            _warmed_up.add(budget.equation)
            attempt(functools.partial(self._solve, site), Order(replace(budget, task=_WARM_UP), 0, ""))

    def solve(self, orders: Sequence[Order[Goal]], site: Site) -> Results:
        return one_by_one(functools.partial(self._solve, site), orders, site)

    def _solve(self, site: Site, order: Order[Goal]) -> Outcome:
        budget, options = order.budget, self.config.mlp
        estimate = to_tolerance(
            budget.equation,
            budget.task,
            seed_of(order, budget.task.tol),
            site.backend,
            sampler=options.sampler,
            dtype=options.dtype,
            steps=options.steps,
            **derivatives_asked(self.config, budget.equation),
        )
        cores, machine = site.backend.where(math.inf)
        return Outcome(estimate.value, estimate.seconds, cores, extras_of(estimate), machine)
