"""MLP for a gradient in f, as Hutzenthaler, Jentzen and Kruse published it (arXiv 1912.02571).

The recursion carries (u, z), and a sample's share of z is its value times ΔW/h. Nothing here
tames the noise in z, so the scheme explodes where f is quadratic in z and d is large.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from semilinear import Equation
from semilinear.features import GRADIENT, features
from semilinear.process.dynamics import classify

title = "Published gradient MLP"
honours = ["gradient"]
efforts = [1, 2, 3, 4, 5]
"""An effort is the level n, which is also the base M of the sample counts."""
further_efforts = [6, 7]
_BATCH_NUMBERS = 2**17

Array = Any
Pair = tuple[Array, Array]
"""A pair is u, of shape (points, k), and z, of shape (points, k, d)."""


class _Paths:
    """Brownian or geometric paths: x, or log x, moves by a constant drift and a constant matrix times W."""

    def __init__(self, equation: Equation) -> None:
        dynamics, fn, ones = classify(equation), equation.functions(np), np.ones(equation.d)
        self.geometric = dynamics.kind == "geometric"
        if dynamics.kind == "general" or (np.any(dynamics.b) and not self.geometric):
            raise ValueError("its weights hold only for Brownian and geometric paths")
        self.drift = dynamics.b - dynamics.s**2 / 2 if self.geometric else dynamics.a
        self.diagonal = dynamics.independent
        self.loadings = fn.sigma(0, ones, ones if self.diagonal else np.eye(equation.d))
        rank = np.count_nonzero(self.loadings) if self.diagonal else np.linalg.matrix_rank(self.loadings)
        if rank < equation.d or (self.geometric and not equation.xi.all()):
            raise ValueError("it needs noise in every direction, to find the gradient from z")
        self.inverse = 1 / self.loadings if self.diagonal else np.linalg.inv(self.loadings).T

    def _times(self, vectors: Array, matrix: Array) -> Array:
        return vectors * matrix if self.diagonal else vectors @ matrix

    def advance(self, x: Array, h: Array, w: Array) -> Array:
        move = self.drift * h + self._times(w, self.loadings)
        return x * np.exp(move) if self.geometric else x + move

    def gradient(self, x: Array, z: Array) -> Array:
        slopes = self._times(z, self.inverse)
        return slopes / x[:, None] if self.geometric else slopes


class _Scheme:
    """A point is x (points, d) with the time τ (points, 1) that is left until T."""

    def __init__(self, equation: Equation, M: int, seed: int) -> None:
        self.equation, self.M, self.paths = equation, M, _Paths(equation)
        self.fn, self.rng = equation.functions(np), np.random.default_rng(seed)

    def U(self, n: int, tau: Array, x: Array) -> Pair:
        if n == 0:
            return np.zeros((len(x), self.equation.k)), np.zeros((len(x), self.equation.k, self.equation.d))
        here = self.fn.g(x)
        u, z = self._mean(self.M**n, lambda count: self._terminal(count, tau, x, here), len(x))
        for l in range(n):
            du, dz = self._mean(self.M ** (n - l), lambda count, l=l: self._level(count, l, tau, x), len(x))
            u, z = u + du, z + dz
        return here + u, z

    def _mean(self, samples: int, draw: Callable[..., Pair], points: int) -> Pair:
        """`draw` gives values (points, count, k), and their weights for z (points, count, d)."""
        batch = max(_BATCH_NUMBERS // (points * self.equation.k * self.equation.d), 1)
        u = z = 0.0
        for done in range(0, samples, batch):
            values, weights = draw(min(batch, samples - done))
            u, z = u + values.sum(axis=1), z + values.swapaxes(1, 2) @ weights
        return u / samples, z / samples

    def _step(self, count: int, h: Array, x: Array) -> tuple[Array, Array]:
        """Return where `count` paths from each point are after the times h, and ΔW/h."""
        w = np.sqrt(h) * self.rng.standard_normal((len(x), count, self.equation.d))
        return self.paths.advance(x[:, None], h, w), w / h

    def _terminal(self, count: int, tau: Array, x: Array, here: Array) -> Pair:
        ends, weights = self._step(count, tau[:, None], x)
        return self.fn.g(ends) - here[:, None], weights

    def _level(self, count: int, l: int, tau: Array, x: Array) -> Pair:
        # Uniform times would give z an infinite variance. These have the density 1 / (2 τ root).
        tau, root = tau[:, None], 1 - self.rng.random((len(x), count, 1))
        h = tau * root**2
        later, weights = self._step(count, h, x)
        point = (tau - h).reshape(-1, 1), later.reshape(-1, self.equation.d)
        difference = self._F(l, *point) - self._F(l - 1, *point) if l else self._F(0, *point)
        return 2 * tau * root * difference.reshape(len(x), count, -1), weights

    def _F(self, l: int, tau: Array, x: Array) -> Array:
        u, z = self.U(l, tau, x)
        r = self.equation.r
        return self.fn.f(self.equation.T - tau, x, u.clip(-r, r), self.paths.gradient(x, z))


def decline(equation: Equation) -> str | None:
    if GRADIENT not in features(equation):
        return "f has no gradient, so mlp_original is the published scheme for this equation"
    try:
        _Paths(equation)
    except ValueError as reason:
        return str(reason)
    return None


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # the harness reports a value that is not finite
        u, _ = _Scheme(equation, effort, seed).U(effort, np.full((1, 1), equation.T), equation.xi[None])
    return np.asarray(u[0])
