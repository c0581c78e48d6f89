"""When a method has reached an error. The suite climbs by these rules, and its report judges by them."""

from collections.abc import Iterable, Sequence

import numpy as np

from reports.judge.blocks import Sample
from semilinear.errors import brief

LEAST_RUNS = 3
"""Fewer could meet a target by luck."""
_MARGIN = 3
"""A target must be this many times the uncertainty of the true value."""


def checked(key: str, values: Iterable[float | str]) -> tuple[float, ...]:
    """A user's targets, with the largest first. `key` is the setting that gave them."""
    given = list(values)
    try:
        numbers = set(map(float, given))
    except (TypeError, ValueError):
        numbers = set()
    if not numbers or not all(0 < number < 1 for number in numbers):
        raise ValueError(
            f"{key}: expected relative errors between 0 and 1, as in {key}=[1e-2,3e-3], got {brief(given)}"
        )
    return tuple(sorted(numbers, reverse=True))


def label(target: float) -> str:
    return np.format_float_scientific(target, trim="-", exp_digits=1)


def relative(size: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The Euclidean norm on the last axis, as a share of the true value's."""
    unit = np.abs(truth).max()
    with np.errstate(over="ignore"):  # a method that blew up is infinitely far off
        return np.asarray(np.linalg.norm(size / unit, axis=-1) / np.linalg.norm(truth / unit))


def judged(truth: Sample | None, targets: Sequence[float]) -> list[float]:
    """The targets for which the true value is known well enough."""
    if truth is None or not truth.mean.any():
        return []
    uncertainty = relative(np.array(truth.runs[0].extras.error), truth.mean)
    return [target for target in targets if _MARGIN * uncertainty <= target]


def error_so_far(sample: Sample, truth: np.ndarray) -> float:
    """The relative L² error of the runs that were done."""
    return float(np.hypot.reduce(relative(sample.values - truth, truth)) / np.sqrt(len(sample.runs)))


def least_error(sample: Sample, truth: np.ndarray) -> float:
    """The error of all its runs, if those that are missing were exact."""
    return error_so_far(sample, truth) * np.sqrt(len(sample.runs) / sample.wanted) if sample.runs else 0.0


def seconds(sample: Sample) -> float:
    """The median, which one disturbed run does not move."""
    return float(np.median([run.seconds for run in sample.runs]))


def reached(efforts: Iterable[Sample], truth: np.ndarray, targets: Sequence[float]) -> dict[float, Sample]:
    """For each target that is met, the quickest effort that meets it. `efforts` has the smallest first.

    A larger effort that misses a target undoes it, since the smaller one was lucky or its bias crossed zero.
    """
    found: dict[float, Sample] = {}
    for effort in efforts:
        error = least_error(effort, truth)
        for target in targets:
            if error > target:
                found.pop(target, None)
            elif effort.complete and effort.wanted >= LEAST_RUNS:
                found[target] = min(found.get(target, effort), effort, key=seconds)
    return found
