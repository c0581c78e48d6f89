"""A ladder: equations that differ in a few numbers, solved with one setting and the same random numbers.

Each rung is first solved alone, which tells what it needs and bounds its bias. All are then drawn again
with the finest of those settings, so that their errors are nearly equal and cancel from their differences.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from semilinear.equation import Equation
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.estimate import Estimate, standard_error
from semilinear.results.goal import Goal, excess
from semilinear.results.progress import Status
from semilinear.sensitivities.rerun import REPLICATES, Replicates, Rerun

_T = float(stdtrit(REPLICATES - 1, 0.975))
_MOST_ROUNDS, _MOST_GROWTH, _MARGIN = 5, 16.0, 1.3
_LEAST_FOR_NOISE = 0.2
"""Noise may take this share of the tolerance, however much of it the bias takes."""
_SAFETY = 2.0
_APART = 2.0
"""Two estimates of one rung may differ by this many times their joint half-width."""
_ALONE = Diagnostic(
    "off_the_ladder",
    "the settings of the ladder do not suit this rung, so it was solved alone. Its interval holds, but its "
    "differences from the other rungs are noisy",
)


class Rung(NamedTuple):
    estimate: Estimate
    rerun: Rerun


def _half_width(estimate: Estimate) -> np.ndarray:
    assert estimate.interval is not None
    return np.asarray(
        np.maximum(estimate.interval[1] - estimate.value, estimate.value - estimate.interval[0])
    )


def _redrawn(rung: Rung, rerun: Rerun, drawn: Replicates) -> Estimate:
    """The bias of the rung's own settings bounds that of the ladder's, if these are finer in all ways."""
    value, bias = drawn.values.mean(axis=0), rung.estimate.bias
    stderr = np.hypot(standard_error(drawn.values), drawn.rounding)
    if np.any(np.less(rerun.fineness, rung.rerun.fineness)):
        bias = np.maximum(bias, _SAFETY * sum(np.abs(found.mean(axis=0)) for found in drawn.biases.values()))
    interval = value + np.outer([-1, 1], _T * stderr + bias)
    return replace(
        rung.estimate, value=value, stderr=stderr, samples=drawn.values, interval=interval, bias=bias
    )


def _allowed_noise(own: Estimate, goal: Goal) -> np.ndarray:
    """A rung that missed the tolerance alone is held to what it reached."""
    width = goal.width(own.value)
    return np.asarray(np.maximum(np.maximum(width - own.bias, _LEAST_FOR_NOISE * width), _T * own.stderr))


def _attempt(rerun: Rerun, equation: Equation, rung: Rung, factor: float) -> Estimate | None:
    try:
        own, found = rung.estimate, _redrawn(rung, rerun, rerun.resized(factor).draw(equation))
    except ValueError:
        return None
    joint = np.hypot(_half_width(own), _half_width(found))
    return found if np.all(np.abs(found.value - own.value) <= _APART * joint) else None


def _refitted(rerun: Rerun, equation: Equation) -> Rerun | None:
    try:
        return rerun.refitted(equation)
    except ValueError:
        return None


def ladder(
    equations: Sequence[Equation], rungs: Sequence[Rung], goal: Goal, status: Status
) -> list[Estimate]:
    """Return the rungs' estimates on shared random numbers. `max_seconds` holds for each rung's share."""
    if len(rungs) < 2:
        return [rung.estimate for rung in rungs]
    start, finest = (
        time.perf_counter(),
        max(rungs, key=lambda rung: (rung.rerun.fineness, rung.rerun.seconds)),
    )
    shared, owns = finest.rerun.of_value(), [rung.estimate for rung in rungs]
    reruns, factor = [_refitted(shared, equation) for equation in equations], 1.0
    for number in range(1, _MOST_ROUNDS + 1):
        status(f"the ladder on shared random numbers, round {number}")
        steps = zip(reruns, equations, rungs, strict=True)
        found = [_attempt(rerun, e, rung, factor) if rerun else None for rerun, e, rung in steps]
        pairs = [(new, own) for new, own in zip(found, owns, strict=True) if new]
        over = max((excess(_T * new.stderr, _allowed_noise(own, goal)) for new, own in pairs), default=0)
        factor *= min(_MARGIN * over**2, _MOST_GROWTH)
        if over <= 1 or factor * shared.seconds > goal.max_seconds:
            break
    seconds, results = (time.perf_counter() - start) / len(rungs), []
    for new, own in zip(found, owns, strict=True):
        if not new:
            results.append(replace(own, diagnostics=(*own.diagnostics, _ALONE)))
            continue
        wider = _half_width(new) > np.maximum(goal.width(new.value), _half_width(own)) * (
            1 + _LEAST_FOR_NOISE
        )
        cause = "on the ladder's shared random numbers this rung's interval is wider than the tolerance"
        missed = [goal.shortfall(new.value, _half_width(new), "Solve it alone", cause)] if wider.any() else []
        details = finest.estimate.details | {"rungs": len(rungs)}
        diagnostics = *own.diagnostics, *missed
        results.append(replace(new, details=details, seconds=own.seconds + seconds, diagnostics=diagnostics))
    return results
