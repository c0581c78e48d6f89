"""How often the intervals that a method stated held the true value."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from reports.judge.blocks import Sample


class Coverage(NamedTuple):
    """Counts of intervals. A system has one for each component."""

    bounded: int
    held: int
    """Of the bounded ones, since an unbounded interval holds anything."""
    unbounded: int
    worst: float
    """The largest distance from an interval's middle to the true value, in half-widths."""

    @property
    def stated(self) -> int:
        return self.bounded + self.unbounded


def coverage(efforts: Iterable[Sample], truth: Sample) -> Coverage:
    """An interval holds the true value if it comes within that value's own uncertainty."""
    stated = [run.extras.interval for effort in efforts for run in effort.runs if run.extras.interval]
    low, high = np.reshape(stated, (-1, 2, len(truth.mean))).transpose(1, 0, 2)
    uncertainty = np.array(truth.runs[0].extras.error)
    is_bounded = np.isfinite(low) & np.isfinite(high)
    holds = is_bounded & (low <= truth.mean + uncertainty) & (truth.mean - uncertainty <= high)
    with np.errstate(all="ignore"):
        distances = (np.abs((low + high) / 2 - truth.mean) - uncertainty) / ((high - low) / 2)
    worst = np.fmax.reduce(distances[is_bounded], initial=0.0)
    return Coverage(int(is_bounded.sum()), int(holds.sum()), int((~is_bounded).sum()), float(worst))


def pooled(parts: Iterable[Coverage]) -> Coverage:
    bounded, held, unbounded, worst = zip(Coverage(0, 0, 0, 0.0), *parts, strict=True)
    return Coverage(sum(bounded), sum(held), sum(unbounded), max(worst))
