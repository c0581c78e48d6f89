"""How a solver's stated error compares with the truth, on one problem and over many."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semilinear.equation import Equation
from semilinear.generator import Problem
from semilinear.results.estimate import Estimate

FAR = 3.0
"""A miss by more half-widths than this needs a warning."""
_ERROR_OF_TRUTH = 1e-11


@dataclass(frozen=True)
class Outcome:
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

    @property
    def name(self) -> str:
        return f"{self.family}/{self.number}"

    @property
    def covered(self) -> bool:
        return not self.refusal and self.miss <= 1

    @property
    def silent_miss(self) -> bool:
        return self.miss > FAR and not self.warnings


def attempt(problem: Problem, solve: Callable[[Equation], Estimate]) -> Outcome:
    """Score `interval`, or else value ± stderr, which is what `exact` states."""
    family, number, d, truth = problem.family, problem.number, problem.equation.d, problem.truth
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            estimate = solve(problem.equation)
        except ValueError as error:
            return Outcome(family, number, d, time.perf_counter() - start, truth.tolist(), str(error))
    miss, width = _miss_and_width(estimate, truth)
    return Outcome(
        family, number, d, time.perf_counter() - start, truth.tolist(),
        value=estimate.value.tolist(), warnings=[str(w.message) for w in caught], miss=miss, width=width,
    )  # fmt: skip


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


def summary(outcomes: Sequence[Outcome]) -> dict[str, str | int]:
    """One row of a table. An infinite interval claims nothing, so it counts neither for nor against."""
    answered = [outcome for outcome in outcomes if not outcome.refusal]
    finite = [outcome for outcome in answered if outcome.width < np.inf]
    covered = sum(outcome.covered for outcome in finite)
    return {
        "problems": len(outcomes),
        "refused": len(outcomes) - len(answered),
        "infinite": len(answered) - len(finite),
        "warned": sum(bool(outcome.warnings) for outcome in answered),
        "covered": f"{covered}/{len(finite)} = {covered / len(finite):.1%}" if finite else "",
        "silent misses": sum(outcome.silent_miss for outcome in answered),
        "worst miss": f"{max(outcome.miss for outcome in finite):.2g}" if finite else "",
        "median width": f"{np.median([outcome.width for outcome in finite]):.1e}" if finite else "",
        "largest width": f"{max(outcome.width for outcome in finite):.1e}" if finite else "",
        "mean seconds": f"{np.mean([outcome.seconds for outcome in answered]):.2f}" if answered else "",
    }
