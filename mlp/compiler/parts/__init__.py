"""The optional parts of an equation, each with all that the compiler knows of it."""

import itertools
from dataclasses import replace

from mlp.compiler.model import Model
from mlp.compiler.parts.absorption import AbsorptionPart
from mlp.compiler.parts.dates import DatePart, refuse_nonlinear_rules
from mlp.compiler.parts.jumps import JumpPart
from mlp.compiler.parts.nonlocal_term import NonlocalPart
from mlp.compiler.parts.reflection import ReflectionPart
from semilinear import Equation
from semilinear.features import (
    ABSORPTION,
    DATES,
    GRADIENT,
    JUMPS,
    MIXED_WALLS,
    NONLOCAL,
    OWN_CLOCKS,
    REFLECTION,
    features,
    refuse_unhonoured,
)

HONOURED = tuple(
    (*group, ABSORPTION, MIXED_WALLS, OWN_CLOCKS, DATES)
    for group in itertools.product((GRADIENT, NONLOCAL), (JUMPS, REFLECTION))
)
"""All features work together but for these two pairs. Moving walls are at rest by the time they get here."""


def refuse_what_is_unhonoured(equation: Equation) -> None:
    refuse_nonlinear_rules(equation)
    refuse_unhonoured(equation, "MLP", *HONOURED)


def with_parts(model: Model) -> Model:
    """Return the model with its equation's parts, each of which has adapted it in turn."""
    equation, box, used = model.equation, model.equation.box, features(model.equation)
    found = (
        JumpPart(equation.jumps, equation.T) if equation.jumps else None,
        ReflectionPart(box) if box and REFLECTION in used else None,
        AbsorptionPart(box) if box and ABSORPTION in used else None,
        NonlocalPart(equation.y) if equation.y else None,
    )
    model = replace(model, parts=tuple(part for part in found if part))
    for part in model.parts:
        model = part.adapt(model)
    return replace(model, parts=(*model.parts, DatePart(model.dates))) if model.dates else model
