"""How a solver's stated error compares with the truth, on one problem and over many."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semilinear.features import Unhonoured
from semilinear.generator import Problem
from semilinear.results.estimate import Estimate

FAR = 3.0
"""A miss by more half-widths than this needs a warning."""
_ERROR_OF_TRUTH = 1e-11
_BIAS_OF_GRADIENT = 0.01
"""A gradient's standard error leaves out its bias, for which this share of the truth is allowed."""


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
    """The same as `miss`, for a problem that asks for the gradient."""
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

    If the problem knows its gradient, `solve` is called with `gradient=True`, unless that is switched off.
    """
    asked = {"gradient": True} if gradient and problem.gradient is not None else {}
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
        gradient_miss=_gradient_miss(estimate, problem) if asked else 0.0,
    )  # fmt: skip


def _gradient_miss(estimate: Estimate, problem: Problem) -> float:
    assert problem.gradient is not None
    if estimate.gradient is None or estimate.gradient_stderr is None:
        return np.inf
    half = 2 * estimate.gradient_stderr + _BIAS_OF_GRADIENT * np.abs(problem.gradient)
    return float(np.nan_to_num(np.abs(estimate.gradient - problem.gradient) / half, nan=np.inf).max())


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
