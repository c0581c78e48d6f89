"""What `exact_function` returns."""

import warnings
from typing import Any

import numpy as np

from semilinear.deterministic.problem import Field, Unsolved, Values
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.results.points import checked_points, checked_times, within_walls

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
        x = checked_points(self.equation, x)
        t, batch = checked_times(self.equation, t, x.shape[:-1]), x.shape[:-1]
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

    def _values(self, t: np.ndarray, x: np.ndarray) -> Values:
        x, is_free, on_walls = within_walls(self.equation, x, t)
        found = Values(on_walls, np.zeros((*on_walls.shape, self.equation.d)), np.zeros_like(on_walls))
        try:
            with np.errstate(all="ignore"):
                for whole, part in zip(
                    found, self._field(t[is_free], x[is_free]) if is_free.any() else (), strict=False
                ):
                    whole[is_free] = part
        except Unsolved as reason:
            raise EquationError(f"{self.equation.name} has no true value at these points: {reason}") from None
        return found
