"""What MLP says of a problem that it may not have solved, at a fixed level and to a tolerance alike."""

import numpy as np

from mlp.compiler.model import Model
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.results.diagnostics import Diagnostic


def why_unsettled(model: Model) -> str:
    """Say why the Picard iteration may not settle, and which solver will do."""
    reason = (
        "That happens when T times the spread of ∂f/∂u over the paths exceeds about 3, or when the "
        "solution blows up. A shorter T helps, and so does r if f grows fast"
    )
    if model.takes_gradient:
        reason = (
            "That happens when f turns noise in the gradient into bias, as a norm or a square does at "
            "large d, or when f depends strongly on u or its gradient over a long T"
        )
    return f"{reason}. {instead_of('mlp', model.equation)}"


def of_the_problem(equation: Equation, value: np.ndarray) -> list[Diagnostic]:
    """Return the reasons for doubt that no number of samples would remove."""
    if np.any(np.abs(value) > equation.r):
        message = f"|u| exceeds r = {equation.r:g}, so truncation changes the equation; raise r"
        return [Diagnostic("truncated", message)]
    return []
