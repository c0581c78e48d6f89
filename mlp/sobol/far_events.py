"""The error that may hide from all scrambles, because a sample jumps or bends far out in the tails.

Sobol points meet a tolerance with far fewer paths than plain sampling does, and so reach less far. An event
that none of n paths has met may still have a chance of 1 / n. To see what it would be worth, a few points
are drawn again and again, with their normals stretched further each time.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mlp.runtime.machine import NotFinite
from mlp.simd.lanes import W

RAY_ROWS = 8
_FURTHEST = -ndtri(4 / (RAY_ROWS * W))
"""In any one direction, about four of the points lie beyond this many standard deviations."""
_DEVIATIONS = np.linspace(2, 7, 16)


class FarEvents(NamedTuple):
    sizes: np.ndarray
    """(shells, k): by how much a sample in each shell of the tails may leave the trend of those within."""
    chances: np.ndarray
    """(shells, 1): of reaching the shell."""

    def error(self, samples: float) -> np.ndarray:
        return np.asarray((self.sizes * np.minimum(self.chances, 1 / samples)).max(axis=0, initial=0))


def find_far_events(stretched: Callable[[float], np.ndarray], k: int) -> FarEvents:
    """`stretched` gives the points' samples, (RAY_ROWS · W, k). The shells end where one is not finite."""
    shells = []
    with contextlib.suppress(NotFinite):
        for deviations in _DEVIATIONS:
            shells.append(stretched(deviations / _FURTHEST))
    with np.errstate(all="ignore"):
        bends = np.diff(np.reshape(shells, (-1, RAY_ROWS * W, k)), 2, axis=0)
    sizes = np.nan_to_num(np.abs(bends)).max(axis=1)
    return FarEvents(sizes, ndtr(-_DEVIATIONS[1 : 1 + len(sizes), None]))
