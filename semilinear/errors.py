"""The error for bad input, and the checks that every solver's arguments go through."""

import difflib
import math
import numbers
import os
from collections.abc import Iterable


class EquationError(ValueError):
    """The equation cannot be read, or cannot be solved as it stands."""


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


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the number of cores that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def duration(seconds: float) -> str:
    for unit, size in ("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"
