"""A problem's strength: its answer once f is dropped or made linear, or its walls and jumps are dropped."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import deepsplit
import mlp
import semilinear
from bench.methods import linearisation
from bench.protocol import Budget, Method, Order, Outcome, Results, Site, one_by_one
from reports.leaderboard.standings import FREE_PATHS, LINEAR_F, WITHOUT_F
from reports.store.identity import problem
from reports.store.records import Entrant, Extras, Role
from semilinear import Equation, EquationError, Estimate
from semilinear.equation import from_fields
from semilinear.features import Unhonoured
from semilinear.formula.algebra import is_affine
from semilinear.reading.params import without_idle_tables

_TOLERANCES = (5e-3, 1e-3, 2e-4)
"""These are relative. The next is taken while the answer has moved by under ten half-widths."""
_CLEAR = 10
_MAX_SECONDS = 4.0

_truth = functools.lru_cache(maxsize=1)(semilinear.exact)


def _changes_nothing(equation: Equation, change: str) -> bool:
    if change == WITHOUT_F:
        return all(not root.uses and root.value == 0 for root in equation.trees.f)
    return change == LINEAR_F and is_affine(equation.trees.f, linearisation.UNKNOWNS)


def _changed(equation: Equation, change: str, truth: np.ndarray) -> Equation:
    dropped = ["solution", "reference", "r"]
    fields: dict[str, Any] = dict(equation.fields)
    if change == FREE_PATHS:
        dropped += ["box", "jumps"]
    else:
        fields |= linearisation.tangent(equation, truth) if change == LINEAR_F else {"f": [0] * equation.k}
    return from_fields(without_idle_tables({k: v for k, v in fields.items() if k not in dropped}, equation.d))


def _outcome(value: np.ndarray, error: np.ndarray, seconds: float, method: str) -> Outcome:
    return Outcome(value, seconds, 1, Extras(error=error.tolist(), method=method))


def _estimate(equation: Equation, atol: float) -> tuple[Estimate, str]:
    """Return it with the solver's name. Early exercise is for deep splitting alone."""
    try:
        return mlp.solve(equation, atol=atol, max_seconds=_MAX_SECONDS, threads=1), "MLP"
    except Unhonoured:
        return deepsplit.solve(equation, atol=atol, max_seconds=_MAX_SECONDS, threads=1), "DS"


def _solve(order: Order[str]) -> Outcome:
    equation, change = order.budget.equation, order.budget.task
    truth = _truth(equation).value
    if _changes_nothing(equation, change):
        return _outcome(truth, np.zeros(equation.k), 0.0, "the problem is the same")
    changed, size = _changed(equation, change, truth), np.abs(truth).max()
    with contextlib.suppress(EquationError):
        exact = semilinear.exact(changed)
        return _outcome(exact.value, exact.stderr, exact.seconds, exact.method)
    for tolerance in _TOLERANCES:
        estimate, solver = _estimate(changed, tolerance * size)
        assert estimate.interval is not None
        width = np.ptp(estimate.interval, axis=0) / 2
        if width.max() > tolerance * size or np.abs(estimate.value - truth).max() > _CLEAR * width.max():
            break
    if not np.isfinite(width).all():
        raise ValueError(f"{solver} could not bound its error in {_MAX_SECONDS:g} s")
    return _outcome(estimate.value, width, estimate.seconds, f"{solver} to a tolerance")


class Strength(Method[str]):
    name = "strength"
    version = "1"
    """Strength is a fact about the problem, whatever the solvers' code. Raise this if its meaning changes."""

    def entrant(self) -> Entrant:
        return Entrant("the problem's strength")

    def budgets(self, equation: Equation, cores: int) -> list[Budget[str]]:
        changes = [WITHOUT_F, LINEAR_F, *([FREE_PATHS] if equation.box or equation.jumps else [])]
        budget = functools.partial(Budget, equation=equation, seed=0, runs=1, role=Role.STRENGTH)
        return [budget(task=change, identity=[problem(equation), change], label=change) for change in changes]

    def seconds(self, budget: Budget[str], cores: int) -> float:
        return _MAX_SECONDS

    def solve(self, orders: Sequence[Order[str]], site: Site) -> Results:
        return one_by_one(_solve, orders, site)
