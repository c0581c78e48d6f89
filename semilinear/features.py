"""What an equation uses beyond the plain semilinear form, and the refusal of what a solver cannot honour."""

from collections.abc import Collection

from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.formula.tree import uses

GRADIENT = "a gradient in f"
REFLECTION = "reflecting walls (box)"
ABSORPTION = "absorbing walls (box)"
JUMPS = "jumps"
NONLOCAL = "a non-local term (y)"


class Unhonoured(EquationError):
    """A solver does not take this kind of equation. Reports say that it declined, and not that it failed."""


def features(equation: Equation) -> tuple[str, ...]:
    box = equation.box
    used = {
        GRADIENT: uses(equation.trees.f, "grad"),
        REFLECTION: box and box.wall is None,
        ABSORPTION: box and box.wall is not None,
        JUMPS: equation.jumps,
        NONLOCAL: equation.y,
    }
    return tuple(name for name, is_used in used.items() if is_used)


def objection(equation: Equation, *honoured: Collection[str]) -> str:
    """What is not honoured, or "". Each of `honoured` lists features that work together."""
    used = features(equation)
    if not used or any(set(used) <= set(group) for group in honoured):
        return ""
    unknown = [name for name in used if not any(name in group for group in honoured)]
    return " or ".join(unknown) if unknown else " together with ".join(used)


def refuse_unhonoured(equation: Equation, solver: str, *honoured: Collection[str]) -> None:
    if what := objection(equation, *honoured):
        raise Unhonoured(f"{equation.name}: {solver} cannot solve an equation with {what}")
