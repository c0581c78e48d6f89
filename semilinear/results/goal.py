"""What a user asks of a solver that works to a tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from semilinear.errors import positive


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
        return np.asarray(np.maximum(self.tol * np.abs(value), self.atol))
