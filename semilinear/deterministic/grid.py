"""The problem on one mesh, as a system of ordinary differential equations in the time that is left."""

from collections.abc import Callable

import numpy as np

from semilinear.deterministic.elements import Elements
from semilinear.deterministic.line import Line
from semilinear.deterministic.survey import Survey
from semilinear.equation import not_finite

_RIPPLE = 1e-5
"""A share of the largest |v|."""


class Grid:
    def __init__(self, line: Line, survey: Survey, elements: Elements) -> None:
        self.line, self.frame, self.elements, self.k = line, survey.frame, elements, line.equation.k
        self._bounds = survey.paths.low.place, survey.paths.high.place
        self._bands = elements.bands()
        self._with_ends = np.concatenate([elements.ends[:1], elements.points, elements.ends[-1:]])

    def points(self, t: np.ndarray | float) -> np.ndarray:
        return np.clip(self.elements.points + self.frame.offset(t)[..., None], *self._bounds)

    def terminal(self) -> np.ndarray:
        values = self.line.g(self.points(self.line.equation.T))
        if not np.isfinite(values).all():
            raise not_finite(self.line.equation, "g")
        return values

    def factors(self, times: np.ndarray) -> np.ndarray:
        """Of `Elements.derivatives`, (4, times, points), within one piece of the frame."""
        y, order = self._with_ends + self.frame.offset(times)[:, None], self.elements.basis.order
        drift, variance = self.line.coefficients(times[:, None], y.clip(*self._bounds))
        factors = np.zeros((4, len(times), len(self.elements.points)))
        drift = drift[:, 1:-1] - self.frame.speed(times.mean())
        factors[:3] = np.minimum(drift, 0), np.maximum(drift, 0), variance[:, 1:-1] / 2
        # Nothing is known beyond the ends, so a drift that points out of them is dropped.
        factors[0, :, 0] = factors[1, :, -1] = 0
        # A wall acts with the variance on it, so not at all where the noise ends.
        on_walls = np.nan_to_num(variance[:, [0, -1]]) / 2
        factors[3, :, :order], factors[3, :, -order:] = on_walls[:, :1], on_walls[:, 1:]
        if not np.isfinite(factors).all():
            raise not_finite(self.line.equation, "mu", "sigma")
        return factors

    def rates(self, times: np.ndarray, factors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From v at these times, (times, points, k), to its rates of change."""
        y, size = self.points(times), len(self.elements.points)

        def rates(v: np.ndarray) -> np.ndarray:
            derivatives = self.elements.derivatives(v.transpose(1, 0, 2).reshape(size, -1))
            stacked = np.reshape(derivatives, (4, size, len(times), self.k))
            return np.asarray(np.einsum("dtp,dptk->tpk", factors, stacked) + self._f(times[:, None], y, v))

        return rates

    def _f(self, t: np.ndarray, y: np.ndarray, v: np.ndarray) -> np.ndarray:
        """A ripple may take a tiny v below 0, which log(u) and sqrt(u) must survive."""
        values = self.line.f(t, y, v)
        if np.isfinite(values).all():
            return values
        tiny = np.abs(v) < _RIPPLE * np.abs(v).max(axis=(0, 1))
        return np.where(np.isfinite(values), values, self.line.f(t, y, np.where(tiny, np.abs(v) + 1e-300, v)))

    def jacobian(self, t: float, factors: np.ndarray, v: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Banded, as `Elements.bands`. `factors` are those at t, and `scales` v's size by element."""
        k, reach = self.k, self._bands.shape[2] // 2 * self.k
        band = np.zeros((len(v), k, 2 * reach + 1))
        band[..., ::k] = factors.T.copy()[:, None] @ self._bands
        steps = 1e-8 * np.repeat(scales, self.elements.basis.order, axis=0)
        values = self._f(np.array([t]), self.points(t), v + steps * np.eye(k + 1, k)[:, None])
        for c in range(k):
            slopes = (values[c] - values[k]) / steps[:, c : c + 1]
            band[:, np.arange(k), reach + c - np.arange(k)] += np.where(np.isfinite(slopes), slopes, 0)
        return band.reshape(v.size, -1)
