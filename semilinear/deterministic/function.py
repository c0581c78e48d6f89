"""What `exact_function` returns."""

import warnings
from typing import Any

import numpy as np

from semilinear.deterministic.problem import Field, Unsolved, Values
from semilinear.equation import Equation
from semilinear.errors import EquationError

_SAME_TIME = 1e-7
"""A time within this share of T from a date, from 0 or from T is that time."""
_ON_A_WALL = 1e-12
_DOUBTFUL = 0.01
"""An error above this share of the size of u draws a warning."""


class ExactFunction:
    """The true u. Points x are (m, d), with any state appended, and t is a number or m numbers.

    At a date, u is the value just before the date acts. From an absorbing wall on, it is the wall's value.
    """

    def __init__(self, equation: Equation, field: Field, method: str) -> None:
        self.equation, self.method, self._field = equation, method, field
        self._last: tuple[np.ndarray, np.ndarray, Values] | None = None

    def __call__(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """Return u, (m, k)."""
        return self._part("value", x, t)

    def gradient(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """Return the gradient of u in the d coordinates, (m, k, d)."""
        return self._part("gradient", x, t)

    def error(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """Return the stated error of u, (m, k)."""
        return self._part("error", x, t)

    def _part(self, name: str, x: Any, t: Any) -> np.ndarray:
        x = self._points(x)
        t, batch = self._times(t, x.shape[:-1]), x.shape[:-1]
        x = x.reshape(-1, x.shape[-1])
        if not (self._last and np.array_equal(self._last[0], t) and np.array_equal(self._last[1], x)):
            self._last = t, x, self._values(t, x)
        found = self._last[2]
        part: np.ndarray = getattr(found, name)
        for row in x[~np.isfinite(part).all(axis=tuple(range(1, part.ndim)))][:1]:
            place = np.array2string(row, precision=4, threshold=4, edgeitems=2)
            raise EquationError(f"{self.equation.name}: the true {name} is not finite at x = {place}")
        if name != "error" and len(x):
            sizes = np.abs(found.value) + np.abs(found.value).mean(axis=0)
            if count := np.any(found.error > _DOUBTFUL * sizes + 1e-300, axis=1).sum():
                message = (
                    f"the error of the true u is over {_DOUBTFUL:.0%} of its size at {count} of the points"
                )
                warnings.warn(
                    f"{self.equation.name}: {message}; see its `error`", RuntimeWarning, stacklevel=3
                )
        return part.reshape(*batch, *part.shape[1:]).copy()

    def _points(self, x: Any) -> np.ndarray:
        d, names = self.equation.d, self.equation.dates.names if self.equation.dates else ()
        points = np.array(x, dtype=float)
        if points.shape[-1:] != (d + len(names),):
            state = f" and then the state ({', '.join(names)})" if names else ""
            raise ValueError(
                f"x must have the shape (m, {d + len(names)}), with d = {d} coordinates{state}, "
                f"got {points.shape}"
            )
        if not np.isfinite(points).all():
            raise ValueError("x must be finite")
        return points

    def _times(self, t: Any, batch: tuple[int, ...]) -> np.ndarray:
        T, dates, given = self.equation.T, self.equation.dates, np.asarray(t, dtype=float)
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

    def _values(self, t: np.ndarray, x: np.ndarray) -> Values:
        d, k, x = self.equation.d, self.equation.k, x.copy()
        found, is_free = (
            Values(np.zeros((len(t), k)), np.zeros((len(t), k, d)), np.zeros((len(t), k))),
            t >= 0,
        )
        if box := self.equation.box:
            low, high = box.positions(t)
            for sign, side, walls in zip((-1, 1), box.sides, (low, high), strict=True):
                beyond = sign * (x[:, :d] - walls)
                if side.value is not None:
                    is_absorbed = (beyond >= 0).any(axis=1)
                    found.value[is_absorbed], is_free = side.value, is_free & ~is_absorbed
                elif np.any(beyond > _ON_A_WALL * np.abs(walls)):
                    raise ValueError("a point of x lies beyond a reflecting wall")
            x[:, :d] = x[:, :d].clip(low, high)
        try:
            with np.errstate(all="ignore"):
                for whole, part in zip(
                    found, self._field(t[is_free], x[is_free]) if is_free.any() else (), strict=False
                ):
                    whole[is_free] = part
        except Unsolved as reason:
            raise EquationError(f"{self.equation.name} has no true value at these points: {reason}") from None
        return found
