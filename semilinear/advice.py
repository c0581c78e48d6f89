"""What a solver that gives up tells the user to try next."""

from typing import Literal

from semilinear.deterministic import has_truth
from semilinear.equation import Equation

_OTHER = {
    "mlp": "deepsplit.solve with tol (method=ds), which steps in time and so suits a strong f",
    "deepsplit": "mlp.solve with tol (method=mlp), which needs no network and affords many more time steps",
}


def instead_of(solver: Literal["mlp", "deepsplit"], equation: Equation) -> str:
    """A sentence for a solver that gives up, naming the one that will do."""
    if has_truth(equation):
        return f"semilinear.exact has the true value of this problem; or try {_OTHER[solver]}"
    return f"Try {_OTHER[solver]}"
