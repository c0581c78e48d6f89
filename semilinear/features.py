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
DATES = "dates or a state"
OBSTACLE = "an obstacle (dates with `at: always`)"
MIXED_WALLS = "walls that differ in kind or value on the two sides (box)"
MOVING_WALLS = "walls that move with t (box)"
OWN_CLOCKS = "a jump clock for each coordinate"


class Unhonoured(EquationError):
    """A solver does not take this kind of equation. Reports say that it declined, and not that it failed."""


def features(equation: Equation) -> tuple[str, ...]:
    """Return the names of what the equation uses. A special case, such as OBSTACLE, comes with its kind."""
    box, jumps, dates = equation.box, equation.jumps, equation.dates
    used = {
        GRADIENT: uses(equation.trees.f, "grad"),
        REFLECTION: box and any(side.value is None for side in box.sides),
        ABSORPTION: box and any(side.value is not None for side in box.sides),
        MIXED_WALLS: box and box.is_mixed,
        MOVING_WALLS: box and box.moves,
        JUMPS: jumps,
        OWN_CLOCKS: jumps and jumps.shares is not None,
        NONLOCAL: equation.y,
        DATES: dates,
        OBSTACLE: dates and dates.obstacle,
    }
    return tuple(name for name, is_used in used.items() if is_used)


def objection(equation: Equation, *honoured: Collection[str]) -> str:
    """Name what is not honoured, or return "". Each of `honoured` lists features that work together."""
    used = features(equation)
    if not used or any(set(used) <= set(group) for group in honoured):
        return ""
    unknown = [name for name in used if not any(name in group for group in honoured)]
    return " or ".join(unknown) if unknown else " together with ".join(used)


def refuse_unhonoured(equation: Equation, solver: str, *honoured: Collection[str]) -> None:
    if what := objection(equation, *honoured):
        raise Unhonoured(f"{equation.name}: {solver} cannot solve an equation with {what}")
