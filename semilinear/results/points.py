"""The arguments of a function u(x, t), whichever method made it."""

from typing import Any

import numpy as np

from semilinear.equation import Equation
from semilinear.errors import brief

_SAME_TIME = 1e-7
"""A time within this share of T from a date, from 0 or from T is that time."""
_ON_A_WALL = 1e-12


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        return np.array(given.detach().cpu().numpy() if hasattr(given, "detach") else given, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be finite numbers, got {brief(repr(given))}") from None


def checked_points(equation: Equation, x: Any) -> np.ndarray:
    """Return the points (..., d + s), with any state last."""
    d, names, points = equation.d, equation.dates.names if equation.dates else (), _numbers("x", x)
    if points.shape[-1:] != (d + len(names),):
        state = f" and then the state ({', '.join(names)})" if names else ""
        raise ValueError(
            f"x must have the shape (m, {d + len(names)}), with d = {d} coordinates{state}, "
            f"got {points.shape}"
        )
    if not np.isfinite(points).all():
        raise ValueError("x must be finite")
    return points


def checked_times(equation: Equation, t: Any, batch: tuple[int, ...]) -> np.ndarray:
    """Return one time for each point of a batch of that shape, in a row."""
    T, dates, given = equation.T, equation.dates, _numbers("t", t)
    try:
        times = np.broadcast_to(given[..., 0] if given.shape == (*batch, 1) else given, batch).ravel()
    except ValueError:
        raise ValueError(
            f"t must be one number, or one for each point, got the shape {given.shape}"
        ) from None
    for time in times[~(np.abs(times - T / 2) <= (0.5 + _SAME_TIME) * T)][:1]:
        raise ValueError(f"t = {time:g} lies outside [0, T] = [0, {T:g}]")
    marks = np.union1d([0, T], dates.times if dates else [])
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, times)]
    return np.where(np.abs(times - nearest) <= _SAME_TIME * T, nearest, times)


def within_walls(
    equation: Equation, x: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points clipped to the box, which of them no wall has absorbed, and u (m, k) at the rest."""
    d, x, is_free, values = equation.d, x.copy(), t >= 0, np.zeros((len(t), equation.k))
    if box := equation.box:
        low, high = box.positions(t)
        for sign, side, walls in zip((-1, 1), box.sides, (low, high), strict=True):
            beyond = sign * (x[:, :d] - walls)
            if side.value is not None:
                is_absorbed = (beyond >= 0).any(axis=1)
                values[is_absorbed], is_free = side.value, is_free & ~is_absorbed
            elif np.any(beyond > _ON_A_WALL * np.abs(walls)):
                raise ValueError("a point of x lies beyond a reflecting wall")
        x[:, :d] = x[:, :d].clip(low, high)
    return x, is_free, values
