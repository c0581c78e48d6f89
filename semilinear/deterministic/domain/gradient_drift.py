"""How far a gradient in f can steer the paths that decide the value.

∂f/∂v_y acts as a drift. It can take paths to a place if it is strong enough there, at the slope of the
chord from the middle of the paths to that place. For a quadratic f these are the places where the
Cole-Hopf weight makes up for the paths' rarity.
"""

import numpy as np

from semilinear.deterministic.domain.spread import CENTRE, Spread, Z
from semilinear.deterministic.problem import Problem1D, Unsolved

_FURTHEST = 29.0
"""It leaves room for the widest grid."""


def steered(line: Problem1D, paths: Spread, source: np.ndarray) -> tuple[float, float]:
    """Return the range of z that paths can be steered over.

    `source` is f at u = 0, summed along each curve: (Z, k).
    """
    t, y = ((a[:-1] + a[1:]) / 2 for a in (paths.times[:, None], paths.curves))
    variance, ends = line.coefficients(t, y)[1], paths.curves[-1]
    if not np.all(variance[:, CENTRE] + variance[:, CENTRE + 4] > 0):
        raise Unsolved("it has a gradient in f at times without noise")
    values = np.nan_to_num(line.g(ends) + source, posinf=0, neginf=0)
    chords = np.nan_to_num((values - values[CENTRE]) / (ends - ends[CENTRE])[:, None], posinf=0, neginf=0)
    near = np.abs(Z) <= 3
    size = np.abs(values[near]).max(axis=0)
    nudge = 1e-6 * np.where(size > 0, size, 1) / np.ptp(paths.curves[:, near])

    outward = np.zeros_like(variance)
    for v in values, values[CENTRE]:
        for slope in chords, np.zeros_like(chords):
            for step in nudge + 1e-6 * np.abs(slope), -nudge - 1e-6 * np.abs(slope):
                outward = np.fmax(outward, _outward_drift(line, t, y, v, slope, step))
    costs = np.diff(paths.times) @ np.nan_to_num(outward**2 / variance, posinf=0)
    inside = (ends > paths.low.place) & (ends < paths.high.place)
    reached = np.abs(Z) <= 2 * np.sqrt(costs)
    if np.any(reached & inside & (np.abs(Z) > _FURTHEST)):
        raise Unsolved("the gradient in f steers the paths too far from where the noise takes them")
    return max(Z[reached].min(), -_FURTHEST), min(Z[reached].max(), _FURTHEST)


def _outward_drift(
    line: Problem1D, t: np.ndarray, y: np.ndarray, v: np.ndarray, slope: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Return the largest drift, (times, Z), over the components.

    Slopes that couple components can push either way.
    """
    before, units = line.f(t, y, v, slope), np.eye(line.equation.k)
    changes = np.stack([line.f(t, y, v, slope + step * unit) - before for unit in units], axis=-1)
    drifts = changes / step[..., None, :]
    own, coupled = np.einsum("...cc->...c", drifts), np.abs(drifts * (1 - units)).sum(axis=-1)
    return np.asarray(np.max(np.sign(Z)[:, None] * own + coupled, axis=-1))
