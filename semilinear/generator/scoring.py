"""How a solver's stated error compares with the truth, on one problem and over many."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.features import Unhonoured
from semilinear.generator import Problem
from semilinear.results.estimate import Estimate

FAR = 3.0
"""A miss by more half-widths than this needs a warning."""
_ERROR_OF_TRUTH = 1e-11
_BIAS_OF_GRADIENT = 0.01
"""A gradient's standard error leaves out its bias, for which this share of the truth is allowed."""
_BIAS_OF_DIFFERENCE = 2e-4
"""A Hessian or a sensitivity warns of its bias, so it is allowed only what counts as negligible."""


@dataclass(frozen=True)
class Score:
    """What a solver did on one problem."""

    family: str
    number: int
    d: int
    seconds: float
    truth: list[float]
    refusal: str = ""
    """The solver's error. If it is set, the fields below mean nothing."""
    value: Sequence[float] = ()
    warnings: Sequence[str] = ()
    miss: float = 0.0
    """From the middle of the interval to the truth, in half-widths, in the worst component."""
    width: float = 0.0
    """The half-width over the true value, in the worst component."""
    gradient_miss: float = 0.0
    """The same as `miss`, for the worst of the derivatives that a problem asks for."""
    may_warn: bool = False
    """Whether a warning or a refusal is a fair answer to the problem."""
    declined: bool = False
    """Whether the refusal names a feature that the solver does not take."""

    @property
    def name(self) -> str:
        return f"{self.family}/{self.number}"

    @property
    def covered(self) -> bool:
        return not self.refusal and self.miss <= 1

    @property
    def silent_miss(self) -> bool:
        return max(self.miss, self.gradient_miss) > FAR and not self.warnings


def unanswered(problem: Problem, seconds: float, refusal: str = "") -> Score:
    truth, d = problem.truth.tolist(), problem.equation.d
    return Score(problem.family, problem.number, d, seconds, truth, refusal, may_warn=problem.may_warn)


def attempt(problem: Problem, solve: Callable[..., Estimate], gradient: bool = True) -> Score:
    """Score `interval`, or else value ± stderr, which is what `exact` states.

    `solve` is asked for each derivative that the problem knows, unless `gradient` switches that off.
    """
    asked = _derivatives_asked(problem) if gradient else {}
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            estimate = solve(problem.equation, **asked)
        except ValueError as error:
            refused = unanswered(problem, time.perf_counter() - start, str(error))
            return dataclasses.replace(refused, declined=isinstance(error, Unhonoured))
    miss, width = _miss_and_width(estimate, problem.truth)
    return dataclasses.replace(
        unanswered(problem, time.perf_counter() - start),
        value=estimate.value.tolist(), warnings=[str(w.message) for w in caught], miss=miss, width=width,
        gradient_miss=_derivative_miss(estimate, problem) if asked else 0.0,
    )  # fmt: skip


def _derivatives_asked(problem: Problem) -> dict[str, Any]:
    asked = {"gradient": problem.gradient is not None, "hessian": problem.hessian is not None}
    return {
        key: value for key, value in (asked | {"sensitivities": list(problem.sensitivities)}).items() if value
    }


def _derivative_miss(estimate: Estimate, problem: Problem) -> float:
    """Return the worst miss of any entry of any derivative that the problem knows."""
    found = [
        (estimate.gradient, estimate.gradient_stderr, problem.gradient, _BIAS_OF_GRADIENT),
        (estimate.hessian, estimate.hessian_stderr, problem.hessian, _BIAS_OF_DIFFERENCE),
    ]
    for name, true in problem.sensitivities.items():
        found.append(
            (estimate.sensitivity.get(name), estimate.sensitivity_stderr.get(name), true, _BIAS_OF_DIFFERENCE)
        )
    misses = [0.0]
    for value, stderr, truth, bias in found:
        if truth is not None:
            miss = (
                np.inf
                if value is None or stderr is None
                else np.abs(value - truth) / (2 * stderr + bias * np.abs(truth))
            )
            misses.append(float(np.nan_to_num(miss, nan=np.inf).max()))
    return max(misses)


def _miss_and_width(estimate: Estimate, truth: np.ndarray) -> tuple[float, float]:
    middle, half = estimate.value, estimate.stderr
    if estimate.interval is not None:
        low, high = estimate.interval
        with np.errstate(invalid="ignore"):
            middle, half = (low + high) / 2, (high - low) / 2
    with np.errstate(invalid="ignore"):
        misses = np.abs(middle - truth) / (half + _ERROR_OF_TRUTH * np.abs(truth))
    misses = np.where(np.isinf(half), 0, np.nan_to_num(misses, nan=np.inf))
    return float(misses.max()), float(np.max(half / np.abs(truth)))


def summary(outcomes: Sequence[Score]) -> dict[str, str | int]:
    """Make a table's row. An infinite interval claims nothing, so it counts neither for nor against."""
    answered = [outcome for outcome in outcomes if not outcome.refusal]
    finite = [outcome for outcome in answered if outcome.width < np.inf]
    flagged = sum(bool(outcome.refusal or outcome.warnings) for outcome in outcomes)
    return {
        "problems": len(outcomes),
        "refused": len(outcomes) - len(answered),
        "infinite": len(answered) - len(finite),
        "warned": sum(bool(outcome.warnings) for outcome in answered),
        "refused or warned": _share(flagged, len(outcomes)),
        "may warn": sum(outcome.may_warn for outcome in outcomes),
        "covered": _share(sum(outcome.covered for outcome in finite), len(finite)),
        "silent misses": sum(outcome.silent_miss for outcome in answered),
        "worst miss": f"{max(outcome.miss for outcome in finite):.2g}" if finite else "",
        "median width": f"{np.median([outcome.width for outcome in finite]):.1e}" if finite else "",
        "mean seconds": f"{np.mean([outcome.seconds for outcome in answered]):.2f}" if answered else "",
    }


def _share(count: int, total: int) -> str:
    return f"{count}/{total} = {count / total:.1%}" if total else ""
