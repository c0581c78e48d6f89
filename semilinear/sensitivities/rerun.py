"""What a solver lends to this package: its settings, frozen, and the means to draw with them again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semilinear.equation import Equation
from semilinear.results.estimate import Estimate
from semilinear.sensitivities.bias import Finding

REPLICATES = 64


@dataclass(frozen=True)
class Replicates:
    """Independent estimates of u(0, ξ), each (k,), or of its gradient, each (k, d)."""

    values: np.ndarray
    """(REPLICATES, ...)"""
    biases: Mapping[str, np.ndarray]
    """For each cause, as many estimates of the bias that it leaves in the values, with their sign."""
    rounding: np.ndarray
    """(...): the size of an error that all the replicates may share."""
    precision: float
    """The relative error with which the equation's constants were taken."""


class Rerun(Protocol):
    """Replicate i of every draw takes the same random numbers."""

    @property
    def seconds(self) -> float:
        """Return the modelled time of one draw on one core."""

    @property
    def fineness(self) -> tuple[float, ...]:
        """Return numbers, such as the time steps, each of which is larger for less bias."""

    def suits(self, equation: Equation) -> bool:
        """Whether the equation has the form that the settings were made for."""

    def refitted(self, equation: Equation) -> Rerun:
        """Return the same settings and random numbers, with what was learned of u learned again."""

    def resized(self, factor: float) -> Rerun:
        """Return the same settings with that many times the samples."""

    def of_value(self) -> Rerun:
        """Return the same settings for draws of u(0, ξ)."""

    def of_gradient(self) -> Rerun:
        """Return the same settings for draws of ∇u(0, ξ)."""

    def draw(self, equation: Equation) -> Replicates:
        """Raise ValueError if the equation cannot be solved with these settings."""

    def gradient_findings(self, estimate: Estimate) -> list[Finding]:
        """Measure the biases of the gradient that the solver itself gave."""

    def hessian_findings(self, value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
        """Measure the biases of a Hessian that draws of the gradient do not show."""
