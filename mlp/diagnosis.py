"""What MLP says of a problem that it may not have solved, at a fixed level and to a tolerance alike."""

import numpy as np

from mlp.compiler.model import Model
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.analysis.hazards import hazards
from semilinear.results.diagnostics import Diagnostic

HEAVY_TAIL = Diagnostic(
    "heavy_tail",
    "g grows so fast beyond the paths that were drawn that rarer ones may carry much of the value, so its "
    "error may be far larger than stated. Restate the problem so that those paths are common, as by a "
    "change of drift",
)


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
    if model.second_point:
        reason += (
            ". It also happens when u comes from many hops from x to y away, since each level follows one "
            "more; if y stands for jumps, state them with the field jumps"
        )
    return f"{reason}. {instead_of('mlp', model.equation)}"


def of_the_problem(equation: Equation, value: np.ndarray) -> list[Diagnostic]:
    """Return the reasons for doubt that no number of samples would remove."""
    found = {hazard.kind: hazard for hazard in hazards(equation, truncates=True)}
    if np.any(np.abs(value) > equation.r):
        message = f"|u| exceeds r = {equation.r:g}, so truncation changes the equation; raise r"
        found["truncation"] = Diagnostic("truncation", message)
    return list(found.values())
