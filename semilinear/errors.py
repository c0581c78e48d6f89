"""Errors and warnings for bad input, and the checks that every solver's arguments go through."""

from __future__ import annotations

import difflib
import inspect
import math
import numbers
import os
import reprlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from semilinear.equation import Equation

abridged = reprlib.Repr()
abridged.maxlist, abridged.maxdict, abridged.maxstring = 70, 70, 500
_PACKAGES = tuple(
    f"{Path(__file__).parents[1] / name}{os.sep}" for name in ("semilinear", "mlp", "deepsplit")
)


class EquationError(ValueError):
    """The equation cannot be read, or cannot be solved as it stands."""


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the problem's or the solvers' code, however deep this call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest of the choices, if one is near, then all of them."""
    names = sorted(choices)
    by_case = [name for name in names if name.lower() == str(word).lower()]
    near = by_case or difflib.get_close_matches(str(word), names, n=1)
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from: {', '.join(names)}."


def brief(value: object, width: int = 70) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def whole(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, got {brief(repr(value))}")
    number = int(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"between {least} and {most:,}"
        raise ValueError(f"{name} must be {allowed}, got {number}")
    return number


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive number, got {brief(repr(value))}")
    return float(value)


def switch(name: str, value: object) -> bool:
    if type(value).__name__ not in ("bool", "bool_"):  # NumPy's too
        raise ValueError(f"{name} must be True or False, got {brief(repr(value))}")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}. {suggestion(value, choices)}")
    return value


def duration(seconds: float) -> str:
    for unit, size in ("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"


def not_finite(equation: Equation, *keys: str, advice: str = "") -> EquationError:
    """Return the error for a NaN or an overflow that came out of these formulas."""
    formulas = " or ".join(f"{key} = {brief(_unquoted(equation.fields[key]))}" for key in keys)
    return EquationError(
        f"{equation.name}: {formulas} gave a NaN or overflowed during the solve. "
        + (advice or "Check that it is defined wherever the paths go (log, sqrt, division).")
    )


def _unquoted(value: Any) -> str:
    return value if isinstance(value, str) else abridged.repr(value)
