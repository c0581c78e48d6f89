"""Multilevel Picard to a tolerance. Its budgets are tolerances, and its seconds include the search."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

from bench import provenance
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
from reports.store.identity import digest, problem
from reports.store.records import ClaimRule, Entrant, Settings
from semilinear import Equation
from semilinear.errors import positive
from semilinear.results.goal import Goal

_TITLE = "MLP to a tolerance"
_SECONDS_AT_UNIT_TOLERANCE = 1e-7
"""A rough figure for one core; the time grows with the inverse square of the tolerance."""
_PILOT_SECONDS = 0.1
_WARM_UP = Goal(tol=0.1, atol=0.0, max_seconds=0.1)
_warmed_up: set[Equation] = set()


class PicardToTolerance(Method[Goal]):
    name = "mlp_tol"

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        remedy = "lower mlp_tol.tolerances, or raise mlp_tol.max_seconds"
        return Entrant(_TITLE, ClaimRule("runs", f"raise runs, {remedy}", remedy))

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Goal]]:
        config, budgets = self.config, []
        max_seconds = positive("mlp_tol.max_seconds", config.mlp_tol.max_seconds)
        if not config.mlp_tol.tolerances:
            raise ValueError("mlp_tol.tolerances is empty; give some, as in mlp_tol.tolerances=[1e-2,1e-3]")
        pde = problem(equation), equation.fields.get("r")
        derivatives = derivatives_asked(config, equation)
        for tol in sorted(set(config.mlp_tol.tolerances), reverse=True):
            goal = Goal.create(positive("mlp_tol.tolerances", tol), None, max_seconds)
            settings: Settings = {"tol": tol, "max_seconds": max_seconds, "steps": config.mlp.steps}
            settings |= {"sampler": config.mlp.sampler, "dtype": config.mlp.dtype}
            budget = Budget(
                equation=equation,
                task=goal,
                identity=[pde, settings, *derivatives.items()],
                seed=config.seed,
                runs=config.runs,
                settings=settings,
                line=_TITLE,
                label=f"tol = {tol:g}",
            )
            budgets.append(budget)
        return budgets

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
        seed = int(digest(budget.seed, order.run, budget.task.tol)[:15], 16)
        estimate = to_tolerance(
            budget.equation,
            budget.task,
            seed,
            site.backend,
            sampler=options.sampler,
            dtype=options.dtype,
            steps=options.steps,
            **derivatives_asked(self.config, budget.equation),
        )
        cores, machine = site.backend.where(math.inf)
        return Outcome(estimate.value, estimate.seconds, cores, extras_of(estimate), machine)
