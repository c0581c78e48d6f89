"""What a user asks of a solver that works to a tolerance, and the limits that both solvers keep to.

The limits are in modelled seconds of one core, so a seed gives the same answer on any machine.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from semilinear.errors import duration, positive
from semilinear.results.diagnostics import Diagnostic

_MOST_SECONDS = 86_400.0
_MOST_SECONDS_NEAR_ZERO = 20.0
_ANNOUNCE_SECONDS = 600.0


class OutOfTime(Exception):
    """`max_seconds` has passed. A search raises this to return its best estimate so far."""


@dataclass(frozen=True)
class Goal:
    tol: float
    atol: float
    max_seconds: float

    @classmethod
    def create(cls, tol: float | None, atol: float | None, max_seconds: float | None) -> Goal:
        if not tol and not atol:
            raise ValueError("tol or atol must be a positive number")
        return cls(
            positive("tol", tol) if tol else 0.0,
            positive("atol", atol) if atol else 0.0,
            math.inf if max_seconds is None else positive("max_seconds", max_seconds),
        )

    def width(self, value: np.ndarray) -> np.ndarray:
        """The largest half-width that meets the goal, for each component."""
        return np.asarray(np.maximum(self.tol * np.abs(value), self.atol))

    def gives_up_near_zero(self, core_seconds: float) -> bool:
        """Whether a value that is still within its noise after this much work counts as zero."""
        return core_seconds > _MOST_SECONDS_NEAR_ZERO and math.isinf(self.max_seconds)

    def forecast(self, core_seconds: float, cores: int, advice: str, so_far: str) -> Diagnostic | None:
        """Refuse work that would take over a day, and return a notice of work that is merely long.

        The notice is of use only before the work, so the search warns of it at once, and once.
        """
        seconds = min(core_seconds / cores, 1e30)
        if math.isfinite(self.max_seconds) or (
            core_seconds <= _MOST_SECONDS and seconds <= _ANNOUNCE_SECONDS
        ):
            return None
        message = (
            f"this tolerance would take about {duration(seconds)} on {cores} core(s). "
            f"Raise tol, give atol for a value near zero, or set max_seconds. {advice}"
        )
        if core_seconds > _MOST_SECONDS:
            raise ValueError(f"{message}. So far: {so_far}")
        return Diagnostic("slow", message)

    def shortfall(
        self, value: np.ndarray, half_width: np.ndarray, advice: str, cause: str = ""
    ) -> Diagnostic:
        """Report that the search ended above the tolerance, because of `cause` or else of `max_seconds`."""
        message = cause or (
            f"max_seconds = {self.max_seconds:g} ran out before the tolerance; this is the best so far"
        )
        if not np.isfinite(half_width).all():
            message += ", and its bias could not be bounded"
        elif not self.atol and np.any(np.abs(value) < half_width):
            message += ". Give atol for a value near zero"
        return Diagnostic("tolerance_missed" if cause else "out_of_time", f"{message}. {advice}")


def near_zero(so_far: str) -> ValueError:
    """The error for a relative tolerance on a value that cannot be told from zero."""
    return ValueError(
        "the value cannot be told from zero, so tol cannot be met. Give atol, unless it comes from "
        f"an event too rare for these paths. So far: {so_far}"
    )


def excess(error: np.ndarray, allowed: np.ndarray) -> float:
    """The largest ratio of an error to what is allowed, over the components; 0 / 0 counts as 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.max(np.where(error > 0, error / allowed, 0)))
