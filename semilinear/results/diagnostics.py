"""Reasons to distrust a number. A solver collects them as records, and warns of them once, at its door."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from semilinear.errors import warn_caller

_LARGE_STEP_BIAS = 0.01
_ABOVE_NOISE = 3.0


@dataclass(frozen=True)
class Diagnostic:
    """One reason to distrust an estimate."""

    kind: str
    """A short name for a program to test, such as "step_bias", "few_samples" or "out_of_time"."""
    message: str
    """The cause and the remedy, for a person."""


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Issue each distinct record as a RuntimeWarning, at the line that called the solver."""
    for diagnostic in dict.fromkeys(diagnostics):
        warn_caller(diagnostic.message, RuntimeWarning)


def step_bias(bias: np.ndarray, value: np.ndarray, noise: np.ndarray, remedy: str) -> list[Diagnostic]:
    """Report a time-step bias above 1% of the value and well above the noise, in any component."""
    large = (bias > _LARGE_STEP_BIAS * np.abs(value)) & (bias > _ABOVE_NOISE * np.nan_to_num(noise))
    if not large.any():
        return []
    if np.isinf(bias[large]).any():
        finding = "the time steps are too long or unstable: the value does not settle as they are halved"
    else:
        worst = np.argmax(np.where(large, bias / (np.abs(value) + bias + np.finfo(float).tiny), 0))
        finding = f"the time-step bias is about {bias[worst]:.2g}, beside a value of {value[worst]:.4g}"
    return [Diagnostic("step_bias", f"{finding}. {remedy}")]


def few_samples(effective: float, drawn: float) -> Diagnostic:
    """Report that only `effective` of the samples that were drawn contribute to the value."""
    return Diagnostic(
        "few_samples",
        f"the value is carried by a few samples (in effect {effective:.0f} of {drawn:.3g}), so its error "
        "may be far larger than stated: rarer paths than those drawn may matter most. Draw more, or "
        "restate the problem so that the paths that matter are common, as by a change of drift",
    )
