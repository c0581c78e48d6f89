"""An equation's `solution`, and what a gradient, jumps and a non-local term add to its residual."""

from typing import NamedTuple

import numpy as np

from semilinear.equation import Equation
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import evaluate, evaluate_system, leaf, uses
from semilinear.functions import correlated
from semilinear.parts.jumps import Jumps

_BATCHES, _VALUES_IN_A_BATCH, _MOST_DRAWS = 16, 20_000, 2000
_STANDARD_ERRORS = 8
_UNSEEN = 1e-3
"""Draws too rare to be seen may hold this share of a sampled term."""


class Term(NamedTuple):
    value: np.ndarray
    error: np.ndarray | float = 0.0
    """Sampling may have moved the value this far."""


class ClosedForm:
    def __init__(self, equation: Equation) -> None:
        assert equation.trees.solution is not None
        self.equation, self.roots, self.functions = equation, equation.trees.solution, equation.functions(np)
        self.random = np.random.default_rng(1)

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate_system(self.roots, {"t": np.array([t]), "x": x}))

    def gradient(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return the gradient, (k, d), at one point."""
        rows = evaluate([gradient(root, len(x)) for root in self.roots], {"t": np.array([t]), "x": x})
        return np.array([np.broadcast_to(row, len(x)) for row in rows])

    def drift(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return mu with the compensation of jumps."""
        mu, jumps = np.asarray(self.functions.mu(t, x)), self.equation.jumps
        return mu + jumps.drift * (x if jumps.multiplicative else 1) if jumps else mu

    def f(self, t: float, x: np.ndarray) -> Term:
        u, kernel = self(t, x), self.equation.y
        grad = self.gradient(t, x) if uses(self.equation.trees.f, "grad") else None
        if kernel is None:
            return Term(self.functions.f(t, x, u, grad))
        a, b = evaluate(kernel.parameters, {"t": np.array([t]), "x": x})
        y = _quantiles(kernel.law, (a, b), self._shares())
        return _mean(self.functions.f(t, x, u, grad, y=y, uy=self(t, y)))

    def jumps(self, t: float, x: np.ndarray) -> Term:
        jumps, box = self.equation.jumps, self.equation.box
        if jumps is None:
            return Term(np.zeros(self.equation.k))
        sizes = self._sizes(jumps)
        landings = x * np.exp(sizes) if jumps.multiplicative else x + sizes
        values = self(t, landings)
        if box and box.wall is not None:
            is_outside = ((landings < box.low) | (landings > box.high)).any(axis=-1, keepdims=True)
            values = np.where(is_outside, box.wall, values)
        return _mean(jumps.rate * (values - self(t, x)))

    def _shares(self) -> np.ndarray:
        """Draw (batches, draws, d) in (0, 1). Each batch is a Latin hypercube."""
        d = self.equation.d
        shape = _BATCHES, int(np.clip(_VALUES_IN_A_BATCH // d, 4, _MOST_DRAWS)), d
        strata = self.random.permuted(np.broadcast_to(np.arange(shape[1])[:, None], shape), axis=1)
        return np.asarray((strata + self.random.uniform(size=shape)) / shape[1])

    def _sizes(self, jumps: Jumps) -> np.ndarray:
        shares, d = self._shares(), self.equation.d
        if jumps.law == "normal":
            w = _quantiles("normal", (0, 1), shares)
            mean, deviation = jumps.parameters
            mixed = evaluate([correlated(leaf("w"), jumps.correlation, d)], {"w": w})[0]
            return np.asarray(mean + deviation * mixed)
        is_shared = self.random.uniform(size=(*shares.shape[:2], 1)) < jumps.correlation
        return _quantiles(jumps.law, jumps.parameters, np.where(is_shared, shares[..., :1], shares))


def _quantiles(law: str, parameters: tuple[np.ndarray | float, ...], shares: np.ndarray) -> np.ndarray:
    if law == "double_exponential":
        p, up, down = parameters
        return np.where(shares < 1 - p, np.log(shares / (1 - p)) / down, -np.log((1 - shares) / p) / up)
    # SciPy takes half a second to import, which the solvers need not pay.
    from scipy.special import ndtri

    a, b = parameters
    return np.asarray(a + b * ndtri(shares) if law == "normal" else a + (b - a) * shares)


def _mean(values: np.ndarray) -> Term:
    """Average values of shape (batches, draws, k)."""
    means = values.mean(axis=1)
    error = means.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return Term(means.mean(axis=0), _STANDARD_ERRORS * error + _UNSEEN * np.abs(values).mean(axis=(0, 1)))
