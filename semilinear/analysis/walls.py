"""What walls mean for the paths, judged from mu and sigma beside them."""

import functools

import numpy as np

from semilinear.equation import Equation
from semilinear.formula.tree import evaluate, uses
from semilinear.parts.dates import first_state
from semilinear.process.dynamics import variances

_NEAR, _MOST_EXAMINED = 1e-9, 300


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


@functools.lru_cache(maxsize=32)
def repelled_from_zero(equation: Equation) -> np.ndarray:
    """Say for each coordinate whether its noise vanishes at 0 and its drift keeps it off (Feller)."""
    formulas, d = [equation.trees.mu, variances(equation)], equation.d
    if equation.jumps or equation.dates or uses(formulas, "t") or d > _MOST_EXAMINED:
        return np.full(d, False)
    near = _NEAR * np.maximum(equation.xi, _NEAR)
    others, own = np.array([equation.xi, 2 * equation.xi + 1]), np.array([0 * near, near])
    x = np.where(np.eye(d, dtype=bool), own[:, None, None], others[None, :, None])
    with np.errstate(all="ignore"):
        values = np.array([np.broadcast_to(value, x.shape) for value in evaluate(formulas, {"x": x})])
    found, elsewhere = np.diagonal(values, axis1=-2, axis2=-1).transpose(2, 0, 1, 3)
    (drift, drift_near), (variance, variance_near) = found
    repelled = (variance == 0) & (drift > 0) & (2 * drift_near * near >= (1 - 1e-6) * variance_near)
    return np.asarray(repelled & np.all(found == elsewhere, axis=(0, 1)))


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
