"""A Brownian bridge over a grid of times, as rotations of standard normals.

If Z is the normal of a span and Z' a fresh one, its two parts have the normals c Z + s Z' and s Z - c Z',
where c² and s² are their shares of its length. The first dimensions of a point thus fix the whole path's
end, then its middle, and so on.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bridge:
    splits: np.ndarray
    """(spans - 1, 2): the first span of the part that is split, and that of its later half."""
    step_spans: np.ndarray
    """(steps,): the span that each step begins, or the number of spans if it goes on with one."""
    turns: np.ndarray
    """(spans - 1 + steps, 2): c and s for each split, then for parting each step from its span's rest."""
    variances: np.ndarray
    """(spans,): the variance that the normal in each span's place gives the path, as a share of the end's."""

    @property
    def spans(self) -> int:
        return len(self.variances)


def make_bridge(times: np.ndarray, most_spans: int) -> Bridge:
    """Return the bridge whose spans have about equally many of the steps between these times."""
    times = np.asarray(times, float)
    steps = len(times) - 1
    spans = min(steps, most_spans)
    edges = np.arange(spans + 1) * steps // spans
    knots, variances = times[edges], np.ones(spans)
    splits, parts, waiting = [], [], deque([(0, spans)])
    while waiting:
        first, last = waiting.popleft()
        if last - first > 1:
            middle = (first + last) // 2
            early, late = knots[middle] - knots[first], knots[last] - knots[middle]
            splits.append((first, middle))
            parts.append((early, late))
            variances[middle] = early * late / ((early + late) * (times[-1] - times[0]) or 1)
            waiting += [(first, middle), (middle, last)]
    rests = np.repeat(knots[1:], np.diff(edges)) - times[1:]
    lengths = np.vstack([np.reshape(parts, (-1, 2)), np.column_stack([np.diff(times), rests])])
    lengths[~lengths.any(axis=1), 0] = 1  # a span of no length may be split in any way
    step_spans = np.full(steps, spans)
    step_spans[edges[:-1]] = np.arange(spans)
    turns = np.sqrt(lengths / lengths.sum(axis=1, keepdims=True))
    return Bridge(np.array(splits, np.int64).reshape(-1, 2), step_spans, turns, variances)
