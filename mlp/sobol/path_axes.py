"""The directions across a path's times and coordinates in which a sample changes most.

A bridge gives the first dimension to the path's end. A payoff that gathers along the path, as an average
does, has its kink across another direction, and Sobol points do far better on a kink that lies across one
axis. These are the leading singular vectors of a few paths' gradients, known as an active subspace.
"""

from collections.abc import Callable

import numpy as np

from mlp.runtime.machine import NotFinite

_MOST_DIMENSIONS, _MOST_AXES = 64, 3
_NUDGE = 0.02
_COUNTS = 0.02
"""An axis counts if the gradients along it are this share of those along the first."""


def find_path_axes(nudged: Callable[[int, float], np.ndarray], places: np.ndarray) -> np.ndarray | None:
    """Return reflectors as in `components.Axes`, but for all of a point's normals, or None if it finds none.

    `places` lists the normals, the most important first. `nudged` gives a few points' samples, with an
    amount added to the normal in one place.
    """
    leading = places[:_MOST_DIMENSIONS]
    try:
        slopes = np.array([(nudged(place, _NUDGE) - nudged(place, -_NUDGE)).ravel() for place in leading])
    except NotFinite:
        return None
    if not 0 < (largest := np.abs(slopes).max()) < np.inf:
        return None
    directions, sizes, _ = np.linalg.svd(slopes / largest, full_matrices=False)
    count = min(int(np.sum(sizes > _COUNTS * sizes[0])), _MOST_AXES)
    packed, factors = np.linalg.qr(directions[:, :count], mode="raw")
    reflectors = np.zeros((count, len(places)))
    reflectors[:, leading] = (np.triu(packed, 1) + np.eye(*packed.shape)) * np.sqrt(factors)[:, None]
    return reflectors[::-1]
