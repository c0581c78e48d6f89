"""What the methods whose budgets are tolerances share."""

from collections.abc import Callable
from typing import Any, TypeVar

from bench.protocol import Budget, Order, derivatives_asked
from bench.settings.schema import Config
from reports.store.identity import digest, problem
from reports.store.records import ClaimRule, Entrant, Settings
from semilinear import Equation
from semilinear.errors import positive

Task = TypeVar("Task")


def entrant_of(name: str, title: str) -> Entrant:
    remedy = f"lower {name}.tolerances, or raise {name}.max_seconds"
    return Entrant(title, ClaimRule("runs", f"raise runs, {remedy}", remedy))


def tolerance_budgets(
    config: Config, name: str, title: str, equation: Equation, own: Settings, task: Callable[[Any], Task]
) -> list[Budget[Task]]:
    """Return a budget for each tolerance of the method, the loosest first. `task` is given its settings."""
    options = getattr(config, name)
    max_seconds = positive(f"{name}.max_seconds", options.max_seconds)
    if not options.tolerances:
        raise ValueError(f"{name}.tolerances is empty; give some, as in {name}.tolerances=[1e-2,1e-3]")
    pde, derivatives = (problem(equation), equation.fields.get("r")), derivatives_asked(config, equation)
    budgets = []
    for tol in sorted(set(options.tolerances), reverse=True):
        settings: Settings = {"tol": positive(f"{name}.tolerances", tol), "max_seconds": max_seconds, **own}
        budget = Budget(
            equation=equation,
            task=task(settings),
            identity=[pde, settings, *derivatives.items()],
            seed=config.seed,
            runs=config.runs,
            settings=settings,
            line=title,
            label=f"tol = {tol:g}",
        )
        budgets.append(budget)
    return budgets


def seed_of(order: Order[Any], tol: float) -> int:
    return int(digest(order.budget.seed, order.run, tol)[:15], 16)
