"""An h that sees only the largest or the smallest coordinate, whose law is a product of their laws."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre
from scipy.special import log_ndtr, logsumexp

from semilinear.deterministic.domain.breakpoints import BreakpointSearch
from semilinear.deterministic.expectations.terminal_law import Quadrature, TerminalLaw, settled
from semilinear.deterministic.problem import Unsolved
from semilinear.formula.tree import Node, apply, const, evaluate, leaf, substitute
from semilinear.process.timeline import divided

MAX_D = 10_000
_Z = np.linspace(-30, 30, 61)
"""Panels end where the maximum is as rare as these values of a standard normal."""
_NODES, _WEIGHTS = legendre.leggauss(10)
_NEGLIGIBLE = 30.0
"""The logarithm of what the outermost panels add must lie this far below that of the whole."""


def maximum(h: Node, law: TerminalLaw) -> Quadrature | None:
    x = leaf("x")
    for sign, extreme in (1, apply("max", x)), (-1, apply("min", x)):
        if len(law.mean) <= MAX_D and not substitute([h], {extreme: const(1)})[0].uses:
            # In the result, x[0] is the largest of the normal variables, each times the sign.
            y = apply("mul", const(sign), apply("at", x, value=0))
            (in_y,) = substitute([h], {extreme: apply("exp", y) if law.logarithmic else y})
            from_start = _Maximum(in_y, sign * law.mean, law.deviation)
            return Quadrature(from_start.integrate, functools.partial(_rules, from_start, sign))
    return None


class _Maximum:
    def __init__(self, h: Node, mean: np.ndarray, deviation: np.ndarray) -> None:
        laws, self.counts = np.unique(np.column_stack([mean, deviation]), axis=0, return_counts=True)
        self.h, (self.mean, self.deviation) = h, laws.T

    def integrate(self) -> tuple[float, float]:
        ends = np.union1d(self._quantiles(), self.knots)
        return settled(self._log_mean(divided(ends, 2**level)) for level in range(7))

    @functools.cached_property
    def knots(self) -> np.ndarray:
        """They span all that the paths from ξ reach, and h is smooth between two of them."""
        ends, middle = self._quantiles(), len(_Z) // 2
        search = BreakpointSearch(
            1.0, [0.0], ends[0], ends[-1], ends[middle], ends[middle + 1] - ends[middle]
        )
        with np.errstate(all="ignore"):
            return search.breakpoints([self.h]).knots

    def _scores(self, y: np.ndarray) -> np.ndarray:
        return np.asarray((y[..., None] - self.mean) / self.deviation)

    def _quantiles(self) -> np.ndarray:
        low, high = (np.full(len(_Z), np.max(self.mean + z * self.deviation)) for z in (-35, 35))
        for _ in range(40):
            middle = (low + high) / 2
            is_below = log_ndtr(self._scores(middle)) @ self.counts < log_ndtr(_Z)
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return low

    def _log_density(self, y: np.ndarray) -> np.ndarray:
        scores = self._scores(y)
        below = log_ndtr(scores)
        rates = -(scores**2) / 2 - below + np.log(self.counts / (self.deviation * np.sqrt(2 * np.pi)))
        return np.asarray(below @ self.counts + logsumexp(rates, axis=-1))

    def _log_mean(self, ends: np.ndarray) -> float:
        halves = np.diff(ends)[:, None] / 2
        y = ends[:-1, None] + halves * (1 + _NODES)
        densities = np.concatenate([self._log_density(block) for block in np.array_split(y, len(y) // 32)])
        logs = evaluate([self.h], {"x": y[..., None]})[0][..., 0] + densities + np.log(halves * _WEIGHTS)
        total = float(logsumexp(logs))
        if logs[[0, -1]].max() > total - _NEGLIGIBLE:
            raise Unsolved("the gradient in f steers the paths too far from where the noise takes them")
        return total


def _rules(from_start: _Maximum, sign: int, law: TerminalLaw) -> Iterator[tuple[float, np.ndarray]]:
    """A scan finds the range that counts, and the panels lie evenly in that."""
    mean, deviation, knots = sign * law.mean, law.deviation, from_start.knots

    def weighted(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log of exp(h) times the density of the maximum, and its gradient in the mean."""
        scores = (y[:, None] - mean) / deviation
        below = log_ndtr(scores)
        rates = np.exp(-(scores**2) / 2 - below) / (deviation * np.sqrt(2 * np.pi))
        total = rates.sum(axis=1, keepdims=True) + 1e-300
        logs = (
            evaluate([from_start.h], {"x": y[:, None]})[0][..., 0] + below.sum(axis=1) + np.log(total[:, 0])
        )
        return logs, rates * ((scores / deviation + rates) / total - 1)

    scan = np.max(mean + _Z[:, None] * deviation, axis=1)
    logs = weighted(scan)[0]
    counted = np.flatnonzero(logs > np.nanmax(logs) - _NEGLIGIBLE)
    if not counted.size or counted[0] == 0 or counted[-1] == len(scan) - 1:
        raise Unsolved("the gradient in f steers the paths too far from where the noise takes them")
    low, high = scan[counted[0] - 1], scan[counted[-1] + 1]
    if low < knots[0] or high > knots[-1]:
        raise Unsolved("a point lies too far from the paths")
    for level in range(10):
        ends = np.union1d(np.linspace(low, high, round(6 * 1.4**level)), knots.clip(low, high))
        halves = np.diff(ends)[:, None] / 2
        logs, slopes = weighted(np.ravel(ends[:-1, None] + halves * (1 + _NODES)))
        logs += np.log(halves * _WEIGHTS).ravel()
        total = np.logaddexp.reduce(logs)
        yield float(total), sign * np.exp(logs - total) @ slopes
