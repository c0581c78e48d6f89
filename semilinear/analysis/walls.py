"""What walls mean for the paths, judged from mu and sigma beside them."""

import numpy as np

from semilinear.analysis.dynamics import variances
from semilinear.equation import Equation
from semilinear.formula.tree import evaluate
from semilinear.parts.dates import first_state

_NEAR = 1e-9


def _drift_and_variance(equation: Equation, times: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """Each is (times, d), at the one point x. The drift holds the compensation of jumps."""
    leaves = {"t": times[:, None], "x": x} | first_state(equation.dates)
    drift, variance = evaluate([equation.trees.mu, variances(equation)], leaves)
    if jumps := equation.jumps:
        drift = drift + jumps.drift * (x if jumps.multiplicative else 1)
    return [np.broadcast_to(values, (len(times), equation.d)) for values in (drift, variance)]


def starts_absorbed(equation: Equation) -> bool:
    """Whether ξ lies on an absorbing wall that stops the paths at once.

    A wall does not stop them if the noise vanishes on it and the drift leads inward fast enough
    that they do not come straight back. That is Feller's test: 2·drift·distance ≥ variance nearby.
    """
    box, xi = equation.box, equation.xi
    if not box:
        return False
    low, high = (side.value is not None for side in box.sides)
    inward = low * (xi <= box.low).astype(float) - high * (xi >= box.high)
    distance, start = _NEAR * np.maximum(np.abs(xi), 1), np.array([_NEAR * equation.T])
    drift, variance = _drift_and_variance(equation, start, xi)
    drift_near, variance_near = _drift_and_variance(equation, start, xi + inward * distance)
    is_repelled = 2 * inward * drift_near * distance >= (1 - 1e-6) * variance_near
    leaves = (variance == 0) & (inward * drift > 0) & is_repelled
    return bool(np.any((inward != 0) & ~leaves))


def wall_time(equation: Equation) -> float:
    """The shortest time scale that the walls set, which time steps must resolve; inf if there is none.

    It is the least of width² / σ², in which noise crosses the box, and σ² / μ², after which drift
    outweighs noise beside a wall. They are taken at ξ and on the walls.
    """
    if not (box := equation.box):
        return np.inf
    times, scales = np.linspace(0, equation.T, 9), [np.inf]
    has_wall = np.isfinite(box.low) | np.isfinite(box.high)
    for side in equation.xi, box.low, box.high:
        drift, variance = _drift_and_variance(equation, times, np.where(np.isfinite(side), side, equation.xi))
        with np.errstate(all="ignore"):
            own = np.minimum((box.high - box.low) ** 2 / variance, variance / drift**2)
        scales.append(own[has_wall & (own > 0)].min(initial=np.inf))
    return float(min(scales))
