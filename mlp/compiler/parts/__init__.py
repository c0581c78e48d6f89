"""The optional parts of an equation, each with all that the compiler knows of it."""

from mlp.compiler.model import Part
from mlp.compiler.parts.jumps import JumpPart
from mlp.compiler.parts.nonlocal_term import NonlocalPart
from mlp.compiler.parts.walls import WallPart
from semilinear import Equation
from semilinear.features import ABSORPTION, GRADIENT, JUMPS, NONLOCAL, REFLECTION, refuse_unhonoured

HONOURED = (GRADIENT, JUMPS), (REFLECTION, NONLOCAL), (ABSORPTION, JUMPS, NONLOCAL)
"""The features that work together."""


def parts_of(equation: Equation) -> tuple[Part, ...]:
    """Return the equation's parts in the order in which they act, or refuse their combination."""
    refuse_unhonoured(equation, "MLP", *HONOURED)
    parts = (
        JumpPart(equation.jumps, equation.T) if equation.jumps else None,
        WallPart(equation.box) if equation.box else None,
        NonlocalPart(equation.y) if equation.y else None,
    )
    return tuple(part for part in parts if part)
