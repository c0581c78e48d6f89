"""The true value, wherever it can be had."""

from collections.abc import Sequence

import semilinear
from bench import provenance
from bench.protocol import Budget, Method, Order, Outcome, Results, Site, one_by_one
from reports.store.identity import problem
from reports.store.records import ClaimRule, Entrant, Extras, Role
from semilinear import Equation
from semilinear.deterministic import has_truth

_TYPICAL_SECONDS = 2.0


def _solve(order: Order[None]) -> Outcome:
    truth = semilinear.exact(order.budget.equation)
    extras = Extras(error=truth.stderr.tolist(), method=truth.method, source=truth.details.get("source"))
    return Outcome(truth.value, truth.seconds, 1, extras)


class TrueValue(Method[None]):
    name = "exact"

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        return Entrant("the true value", ClaimRule("stated", "give a more precise reference"))

    def budgets(self, equation: Equation, cores: int) -> list[Budget[None]]:
        if not has_truth(equation):
            return []
        known = [equation.fields.get(key) for key in ("solution", "reference", "params", "r")]
        identity = [problem(equation), known]
        return [Budget(equation=equation, task=None, identity=identity, seed=0, runs=1, role=Role.TRUTH)]

    def seconds(self, budget: Budget[None], cores: int) -> float:
        return _TYPICAL_SECONDS

    def solve(self, orders: Sequence[Order[None]], site: Site) -> Results:
        return one_by_one(_solve, orders, site)
