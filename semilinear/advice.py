"""What a solver that gives up tells the user to try next."""

from typing import Literal

from semilinear.deterministic import has_truth
from semilinear.equation import Equation
from semilinear.formula.algebra import is_affine
from semilinear.formula.tree import uses

_OTHER = {
    "mlp": "deepsplit.solve with tol (method=ds), which steps in time and so suits a strong f",
    "deepsplit": "mlp.solve with tol (method=mlp), which needs no network and affords many more time steps",
}


def _other_may_help(solver: Literal["mlp", "deepsplit"], equation: Equation) -> bool:
    """Deep splitting gains on MLP only where f depends on u. MLP takes only linear rules, and suffers where
    f curves in the gradient.
    """
    f, dates = equation.trees.f, equation.dates
    if solver == "mlp":
        return any(uses(f, name) for name in ("u", "uy", "grad")) and not (
            dates and (equation.box or equation.y)
        )
    if dates and (dates.obstacle or not all(rule.linear for rule in dates.rules)):
        return False
    return is_affine(f, ["u", "grad"]) or not uses(f, "grad")


def instead_of(solver: Literal["mlp", "deepsplit"], equation: Equation) -> str:
    """A sentence for a solver that gives up, naming another only if that has a chance."""
    other = _OTHER[solver] if _other_may_help(solver, equation) else ""
    if has_truth(equation):
        return "semilinear.exact has the true value of this problem" + (other and f"; or try {other}")
    return (
        f"Try {other}"
        if other
        else "The other solver suits this problem less, so try a larger tol or a shorter T"
    )
