"""What every solver returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semilinear.results.diagnostics import Diagnostic


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimate of u(0, ξ)."""

    value: np.ndarray
    """(k,): the mean of the runs."""
    stderr: np.ndarray
    """(k,): its standard error, without bias; NaN after one run. From `exact`, the error estimate."""
    samples: np.ndarray
    """(runs, k)"""
    seconds: float
    """Wall time of all runs, without compilation."""
    method: str
    details: dict[str, Any] = field(default_factory=dict)
    """The settings that were used or chosen."""
    time_step_bias: bool = False
    """Whether time was discretised, which `stderr` does not allow for."""
    interval: np.ndarray | None = None
    """(2, k): lower and upper ends of a 95% interval, bias included, if a tolerance was asked for."""
    bias: np.ndarray = None  # type: ignore[assignment]
    """(k,): an estimate of the size of what `stderr` leaves out; inf if it cannot be told."""
    gradient: np.ndarray | None = None
    """(k, d): ∇u(0, ξ), if it was asked for."""
    gradient_stderr: np.ndarray | None = None
    """(k, d): its standard error, without bias."""
    diagnostics: tuple[Diagnostic, ...] = ()
    """What the solver warned of, as records with a `kind` and a `message`."""
    bounds: np.ndarray | None = None
    """(2, k): for exercise with an f linear in u, the estimates of a lower and of an upper bound."""
    hessian: np.ndarray | None = None
    """(k, d, d): the second derivatives of u(0, ·) at ξ, if they were asked for."""
    hessian_stderr: np.ndarray | None = None
    sensitivity: dict[str, np.ndarray] = field(default_factory=dict)
    """For each name that was asked for, the derivative of u(0, ξ) in it: (k,) + the param's shape."""
    sensitivity_stderr: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.bias is None:
            object.__setattr__(self, "bias", np.full(np.shape(self.value), np.inf))

    def __repr__(self) -> str:
        pairs = zip(self.value, self.stderr, strict=True)
        parts = [", ".join(_with_error(value, error) for value, error in pairs)]
        sizes = (f"about {size:.2g}" if size < np.inf else "unknown" for size in self.bias)
        parts.append(f"bias {', '.join(sizes) if self.bias.any() else 0}")
        if self.interval is not None:
            ends = ", ".join(f"[{low:.8g}, {high:.8g}]" for low, high in self.interval.T)
            parts.append(f"95% interval {ends}")
        settings = [f"{key}={value}" for key, value in self.details.items() if value is not None]
        parts.append(", ".join([self.method, *settings, f"{self.seconds:.3g} s"]))
        if self.time_step_bias:
            parts.append("carries a time-step bias")
        return f"Estimate({'; '.join(parts)})"


def _with_error(value: float, error: float) -> str:
    if not error > 0 or not value:
        return f"{value:.10g}" + (f" ± {error:.2g}" if error >= 0 else "")
    digits = int(np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(error)) + 2, 2, 15))
    return f"{value:#.{digits}g} ± {error:.2g}"


def standard_error(samples: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    scale = np.abs(samples).max(axis=0) + np.finfo(float).tiny  # squares of 1e200 would overflow
    return np.asarray((samples / scale).std(axis=0, ddof=1) * scale / np.sqrt(len(samples)))


def from_samples(samples: np.ndarray, seconds: float, method: str, **rest: Any) -> Estimate:
    return Estimate(samples.mean(axis=0), standard_error(samples), samples, seconds, method, **rest)
