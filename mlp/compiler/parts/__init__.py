"""The optional parts of an equation, each with all that the compiler knows of it."""

from dataclasses import replace

from mlp.compiler.model import Model
from mlp.compiler.parts.dates import DatePart, refuse_nonlinear_rules
from mlp.compiler.parts.jumps import JumpPart
from mlp.compiler.parts.nonlocal_term import NonlocalPart
from mlp.compiler.parts.walls import WallPart
from semilinear import Equation
from semilinear.features import ABSORPTION, DATES, GRADIENT, JUMPS, NONLOCAL, REFLECTION, refuse_unhonoured

HONOURED = (GRADIENT, JUMPS, DATES), (REFLECTION, NONLOCAL, DATES), (ABSORPTION, JUMPS, NONLOCAL, DATES)
"""The features that work together."""


def refuse_what_is_unhonoured(equation: Equation) -> None:
    refuse_nonlinear_rules(equation)
    refuse_unhonoured(equation, "MLP", *HONOURED)


def with_parts(model: Model) -> Model:
    """Return the model with its equation's parts, each of which has adapted it in turn."""
    equation = model.equation
    found = (
        JumpPart(equation.jumps, equation.T) if equation.jumps else None,
        WallPart(equation.box) if equation.box else None,
        NonlocalPart(equation.y) if equation.y else None,
    )
    model = replace(model, parts=tuple(part for part in found if part))
    for part in model.parts:
        model = part.adapt(model)
    return replace(model, parts=(*model.parts, DatePart(model.dates))) if model.dates else model
