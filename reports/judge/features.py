"""The features of an equation, as methods declare them and as reports name them."""

from collections.abc import Iterable

from reports.store.records import Fields
from semilinear import EquationError
from semilinear.equation import from_fields
from semilinear.features import ABSORPTION, GRADIENT, JUMPS, NONLOCAL, REFLECTION, features

KEYWORDS = {
    GRADIENT: "gradient",
    REFLECTION: "reflection",
    ABSORPTION: "absorption",
    JUMPS: "jumps",
    NONLOCAL: "nonlocal",
}
_CLASS = {
    GRADIENT: "gradient",
    REFLECTION: "walls",
    ABSORPTION: "walls",
    JUMPS: "jumps",
    NONLOCAL: "nonlocal",
}
CLASSES = ("plain", *dict.fromkeys(_CLASS.values()))
"""The suite's problems fall into these classes."""


def classes(used: Iterable[str]) -> list[str]:
    return [_CLASS[feature] for feature in used] or ["plain"]


def stated(fields: Fields) -> tuple[str, ...]:
    """Return a stored equation's features, or none if this version cannot read it."""
    try:
        return features(from_fields(fields))
    except EquationError:
        return ()
