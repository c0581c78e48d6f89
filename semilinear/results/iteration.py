"""How far a Picard iteration still is from its limit, judged from noisy increments.

An MLP run's sum at level l has the mean E V_{l+1} - E V_l. So the runs carry the increments of
the iteration, the bias that noise causes through a nonlinear f included, at no extra cost.
"""

import numpy as np
from scipy.special import stdtrit

from semilinear.results.estimate import standard_error
from semilinear.results.refinement import Remainder

_SAFETY = 1.25
_LEAST_RATIO = 0.2
_STALLED = 0.9
_NEGLIGIBLE = 1e-7


def student(degrees: float, alpha: float) -> float:
    """The two-sided critical value of Student's t."""
    return float(-stdtrit(degrees, alpha / 2))


def remainder(terms: np.ndarray) -> Remainder:
    """`terms` is (runs, n + 1, k): each run's sum of g, then its sums at levels 0 to n - 1.

    The remaining increments are taken to shrink geometrically, at the pace of the last ones.
    In truth they shrink faster, like (LT)^l / l!.
    """
    runs, count, k = terms.shape
    if count < 4 or runs < 2:
        return Remainder.unknown(k)
    increments = np.concatenate([terms[:, :2].sum(axis=1, keepdims=True), terms[:, 2:]], axis=1)
    size, noise = np.abs(increments.mean(axis=0)), standard_error(increments)
    scale = np.maximum((size + noise).max(axis=0), np.finfo(float).tiny)
    return geometric_tail(size, noise, size > student(runs - 1, 1e-3) * noise + _NEGLIGIBLE * scale)


def geometric_tail(size: np.ndarray, noise: np.ndarray, clear: np.ndarray, usual: float = 0.5) -> Remainder:
    """Of three or more increments, each (increments, k): their sizes, errors, and which stand out.

    Where noise hides their ratio, it is taken to be the `usual` one.
    """
    scale = np.maximum((size + noise).max(axis=0), np.finfo(float).tiny)
    # One ratio for a whole system, whose components may take turns to move.
    older, previous, last = (size / scale).max(axis=1)[-3:]
    ratio = usual
    if clear[-2].any():
        # The last increment may be small by accident, where the signs change.
        trend = min(previous / older, 1) / 2 if clear[-3].any() else 0
        ratio = max(_SAFETY * max(last / previous, trend), _LEAST_RATIO)
        ratio = ratio if clear[-1].any() else min(ratio, usual)
    elif clear[-1].any():
        ratio = max(_SAFETY * last / ((size + 2 * noise) / scale)[-2].max(initial=1e-300), usual)
    if ratio >= _STALLED:
        return Remainder.unknown(size.shape[1], ratio)

    def tail(sizes: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(sizes[-1], ratio * sizes[-2]) * ratio / (1 - ratio))

    return Remainder(tail(size + noise), tail(np.maximum(size - 2 * noise, 0)), ratio)
