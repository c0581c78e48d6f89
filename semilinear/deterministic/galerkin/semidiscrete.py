"""The problem on one mesh, as a system of ordinary differential equations in the time that is left."""

from collections.abc import Callable

import numpy as np

from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin.elements import Elements
from semilinear.deterministic.galerkin.integrals import averaging, mean_over_y
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.errors import not_finite

_RIPPLE = 1e-5
"""A ripple is below this share of the largest |v|."""
_MOST_POINTS_COUPLED = 2500


class Semidiscrete:
    def __init__(self, line: Problem1D, survey: Survey, elements: Elements) -> None:
        self.line, self.frame, self.elements, self.k = line, survey.frame, elements, line.equation.k
        self._bounds = survey.paths.low.place, survey.paths.high.place
        self._bands = elements.bands()
        self._with_ends = np.concatenate([elements.ends[:1], elements.points, elements.ends[-1:]])
        self._from_walls = elements.of_walls()[:, None] @ line.walls.held(self.k)
        self.cost = len(elements.points) * self.k + 300
        """This stands in for the time that a step takes."""
        if coupled := line.jumps or line.second_point:
            if len(elements.points) > _MOST_POINTS_COUPLED:
                raise Unsolved(
                    "its jumps or its non-local term need too many points in space, "
                    "as they do where too little noise smooths u"
                )
            is_fixed = line.second_point and not line.second_point.relative
            self._mean, lost = averaging(elements, coupled.law, np.zeros(1) if is_fixed else elements.points)
            self._beyond_walls = lost @ line.walls.held(self.k)
            self.cost += len(elements.points) ** 2 * self.k // 300

    def points(self, t: np.ndarray | float) -> np.ndarray:
        return np.clip(self.elements.points + self.frame.offset(t)[..., None], *self._bounds)

    def terminal(self) -> np.ndarray:
        values = self.line.g(self.points(self.line.equation.T))
        if not np.isfinite(values).all():
            raise not_finite(self.line.equation, "g")
        return values

    def factors(self, times: np.ndarray) -> np.ndarray:
        """Return the factors of `Elements.derivatives`, (4, times, points), within one piece of the frame."""
        y, order = self._with_ends + self.frame.offset(times)[:, None], self.elements.basis.order
        drift, variance = self.line.coefficients(times[:, None], y.clip(*self._bounds))
        factors = np.zeros((4, len(times), len(self.elements.points)))
        drift = drift[:, 1:-1] - self.frame.speed(times.mean())
        factors[:3] = np.minimum(drift, 0), np.maximum(drift, 0), variance[:, 1:-1] / 2
        # Nothing is known beyond an end that is no wall, so a drift that points out of it is dropped.
        factors[0, :, 0] *= self.elements.ends[0] == self.line.walls.low
        factors[1, :, -1] *= self.elements.ends[-1] == self.line.walls.high
        # A wall acts with the variance on it, so not at all where the noise ends.
        on_walls = np.nan_to_num(variance[:, [0, -1]]) / 2
        factors[3, :, :order], factors[3, :, -order:] = on_walls[:, :1], on_walls[:, 1:]
        if not np.isfinite(factors).all():
            raise not_finite(self.line.equation, "mu", "sigma")
        return factors

    def rates(self, times: np.ndarray, factors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from v at these times, (times, points, k), to its rates of change."""
        y = self.points(times)

        def rates(v: np.ndarray) -> np.ndarray:
            derivatives = self._derivatives(v)
            total = np.einsum("dtp,dtpk->tpk", factors, derivatives)
            if jumps := self.line.jumps:
                total += jumps.rate * (self._mean @ v + self._beyond_walls - v)
            return np.asarray(total + self._f(times[:, None], y, v, self._slope(derivatives), v))

        return rates

    def _derivatives(self, v: np.ndarray) -> np.ndarray:
        """Return `Elements.derivatives` of v, as (4, times, points, k)."""
        times, size, k = v.shape
        derivatives = self.elements.derivatives(v.transpose(1, 0, 2).reshape(size, -1))
        return np.asarray(np.reshape(derivatives, (4, size, times, k)).swapaxes(1, 2) + self._from_walls)

    def _slope(self, derivatives: np.ndarray) -> np.ndarray | None:
        return (derivatives[0] + derivatives[1]) / 2 if self.line.has_gradient else None

    def _f(
        self, t: np.ndarray, y: np.ndarray, v: np.ndarray, slope: np.ndarray | None, others: np.ndarray
    ) -> np.ndarray:
        """A ripple may take a tiny v below 0, which log(u) and sqrt(u) must survive."""
        values = self._mean_f(t, y, v, slope, others)
        if np.isfinite(values).all():
            return values
        least = _RIPPLE * np.abs(v).max(axis=(0, 1))
        v, others = (np.where(np.abs(a) < least, np.abs(a) + 1e-300, a) for a in (v, others))
        return np.where(np.isfinite(values), values, self._mean_f(t, y, v, slope, others))

    def _mean_f(
        self, t: np.ndarray, y: np.ndarray, v: np.ndarray, slope: np.ndarray | None, others: np.ndarray
    ) -> np.ndarray:
        """Average f over the point of a non-local term, where v has the values `others`."""
        if not self.line.second_point:
            return self.line.f(t, y, v, slope)
        leaves = self.line.leaves(t, y, v, slope) | {"y": self.elements.points[:, None], "uy": others}
        means = [mean_over_y(root, leaves, self._mean) for root in self.line.formulas.f]
        return np.concatenate(np.broadcast_arrays(*means, v[..., :1])[:-1], axis=-1)

    def jacobian(self, t: float, factors: np.ndarray, v: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return it in bands, as `Elements.bands`.

        `factors` are those at t, and `scales` v's size by element.

        It leaves out what is not stiff: jumps, u(y), and one component's slope in another's f.
        """
        k, reach, order = self.k, self._bands.shape[2] // 2 * self.k, self.elements.basis.order
        band = np.zeros((len(v), k, 2 * reach + 1))
        band[..., ::k] = factors.T.copy()[:, None] @ self._bands
        steps, each = 1e-8 * np.repeat(scales, order, axis=0), np.eye(k + 1, k)[:, None]
        slope = self._slope(self._derivatives(v[None])) if self.line.has_gradient else None
        values = self._f(np.array([t]), self.points(t), v + steps * each, slope, v)
        for c in range(k):
            rates = (values[c] - values[k]) / steps[:, c : c + 1]
            band[:, np.arange(k), reach + c - np.arange(k)] += np.where(np.isfinite(rates), rates, 0)
        if slope is not None:
            steps = steps / np.ptp(self.elements.ends) + 1e-7 * np.abs(slope[0])
            moved = self._f(np.array([t]), self.points(t), v[None], slope + steps * each[:k], v)
            drifts = np.einsum("cpc->pc", moved - values[k]) / steps
            central = self._bands[:, None, :2].mean(axis=2)
            band[..., ::k] += np.where(np.isfinite(drifts), drifts, 0)[..., None] * central
        return band.reshape(v.size, -1)
