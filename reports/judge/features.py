"""The features of an equation, as methods declare them and as reports name them."""

from collections.abc import Iterable

from reports.store.records import Fields
from semilinear import EquationError
from semilinear.equation import from_fields
from semilinear.features import (
    ABSORPTION,
    DATES,
    GRADIENT,
    JUMPS,
    MIXED_WALLS,
    MOVING_WALLS,
    NONLOCAL,
    OBSTACLE,
    OWN_CLOCKS,
    REFLECTION,
    features,
)

KEYWORDS = {
    GRADIENT: "gradient",
    REFLECTION: "reflection",
    ABSORPTION: "absorption",
    JUMPS: "jumps",
    NONLOCAL: "nonlocal",
    DATES: "dates",
    OBSTACLE: "obstacle",
    MIXED_WALLS: "mixed_walls",
    MOVING_WALLS: "moving_walls",
    OWN_CLOCKS: "own_clocks",
}
_CLASS = {
    GRADIENT: "gradient",
    REFLECTION: "walls",
    ABSORPTION: "walls",
    JUMPS: "jumps",
    NONLOCAL: "nonlocal",
    DATES: "dates",
}
CLASSES = ("plain", "gradient", "walls", "jumps", "nonlocal", "dates")
"""The suite's problems fall into these classes."""


def classes(used: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(_CLASS[feature] for feature in used if feature in _CLASS)) or ["plain"]


def stated(fields: Fields) -> tuple[str, ...]:
    """Return a stored equation's features, or none if this version cannot read it."""
    try:
        return features(from_fields(fields))
    except EquationError:
        return ()
