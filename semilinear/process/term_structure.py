"""Term structures: linear or geometric paths whose coefficients depend on t alone.

Such paths are still Gaussian, or log-Gaussian, so three integrals give their law between two times.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from semilinear.errors import not_finite
from semilinear.formula.algebra import affine
from semilinear.formula.tree import Node, const, evaluate, leaf
from semilinear.process.timeline import Timeline, divided, timeline

if TYPE_CHECKING:
    from semilinear.equation import Equation

MAX_COLUMNS = 10_000
"""Coordinates with coefficients of their own."""
_CELLS = 256
_MOST_CELLS = 1_000_000
_VALUES_AT_ONCE = 1_000_000
_POINTS, _WEIGHTS = legendre.leggauss(8)
# Row i takes values at the points to their integral from point i to the end of the cell.
_TO_END = -legendre.legval(_POINTS, legendre.legint(np.eye(8), lbnd=1)).T @ np.linalg.inv(
    legendre.legvander(_POINTS, 7)
)


class Transitions(NamedTuple):
    """Y' = exp(growth) Y + shift + sign √variance Z, for each interval. Each is (intervals, 1 or d).

    Y is X, or log X for geometric paths, whose growth is 0. Z is normal, with the `mixing` of the dynamics.
    """

    growth: np.ndarray
    shift: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class TermStructure:
    """dX = (a + b X) dt + s dB, or dX = b X dt + s X dB if geometric, with a, b and s formulas in t."""

    equation: Equation
    geometric: bool
    a: Node
    b: Node
    s: Node

    @property
    def timeline(self) -> Timeline:
        return timeline(self.equation, (self.a, self.b, self.s))

    @property
    def columns(self) -> int:
        return self.equation.d if any(node.vector for node in (self.a, self.b, self.s)) else 1

    def coefficients(self, times: np.ndarray) -> list[np.ndarray]:
        """a, b and s of the linear equation for Y, each (*times.shape, columns)."""
        a, b, s = evaluate((self.a, self.b, self.s), {"t": times[..., None]})
        if self.geometric:
            a, b = b - s**2 / 2, np.zeros(1)
        if not all(np.isfinite(values).all() for values in (a, b, s)):
            raise not_finite(self.equation, "mu", "sigma", advice="They must be finite from t = 0 to T.")
        return [np.broadcast_to(values, (*times.shape, self.columns)) for values in (a, b, s)]

    def _probes(self) -> list[np.ndarray]:
        grid = self.timeline.grid(16, 4)
        return self.coefficients(grid[:-1] + 0.382 * np.diff(grid))

    @property
    def sign(self) -> np.ndarray:
        """(columns,): of each volatility, against the others. It matters only with correlation."""
        s = self._probes()[2]
        return np.where(s[np.abs(s).sum(axis=1).argmax()] < 0, -1.0, 1.0)

    @property
    def separable(self) -> bool:
        """Whether all coordinates' noise has one shape in time, so that it keeps its correlation."""
        _, b, s = self._probes()
        row, column = np.unravel_index(np.abs(s).argmax(), s.shape)
        product = np.outer(s[:, column], s[row])
        return bool(np.all(b == b[:, :1]) and np.allclose(s * s[row, column], product, rtol=1e-12, atol=0))

    @property
    def cells(self) -> int:
        """Over [0, T], enough that the Gauss rule follows the exponentials too."""
        return _CELLS + int(np.abs(self._probes()[1]).max() * self.equation.T)

    def between(self, times: np.ndarray) -> Transitions:
        """From each of these rising times to the next."""
        grid = divided(self.timeline.grid(self.cells // 4), 4)
        edges = np.union1d(grid[(grid > times[0]) & (grid < times[-1])], times)
        size = max(1, _VALUES_AT_ONCE // (8 * self.columns))
        pieces = [self._cells(edges[i : i + size + 1]) for i in range(0, len(edges) - 1, size)]
        growth, shift, variance = map(np.concatenate, zip(*pieces, strict=True))
        firsts = np.searchsorted(edges, times)
        reached = np.cumsum(growth, axis=0)
        onward = np.exp(np.repeat(reached[firsts[1:] - 1], np.diff(firsts), axis=0) - reached)
        parts = growth, shift * onward, variance * onward**2
        return Transitions(*(np.add.reduceat(part, firsts[:-1]) for part in parts))

    def _cells(self, edges: np.ndarray) -> Transitions:
        half = np.diff(edges)[:, None] / 2
        a, b, s = self.coefficients(edges[:-1, None] + half * (1 + _POINTS))
        onward = np.exp(half[..., None] * np.einsum("pq,nqc->npc", _TO_END, b))
        parts = b, a * onward, (s * onward) ** 2
        return Transitions(*(half * np.einsum("p,npc->nc", _WEIGHTS, part) for part in parts))


def term_structure(equation: Equation, volatility: Node, independent: bool) -> TermStructure | None:
    """If mu and this diagonal sigma make one that can be sampled exactly."""
    drift, noise = affine(equation.trees.mu, leaf("x")), affine(volatility, leaf("x"))
    if drift is None or noise is None or not any("t" in node.uses for node in (*drift, *noise)):
        return None
    zero = const(0)
    if noise[1] is zero:
        terms = TermStructure(equation, False, *drift, noise[0])
    elif drift[0] is zero and noise[0] is zero:
        terms = TermStructure(equation, True, *drift, noise[1])
    else:
        return None
    if terms.columns > MAX_COLUMNS or terms.cells * terms.columns > 20 * _MOST_CELLS:
        return None
    return terms if terms.cells <= _MOST_CELLS and (independent or terms.separable) else None
