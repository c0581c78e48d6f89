"""Equation (3) of Becker et al. in plain NumPy, for a batch of independent runs.

It shares nothing with the product: problems are written here as Python functions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass
class Problem:
    f: Callable  # (t, x, u) -> (runs, k)
    g: Callable  # x -> (runs, k)
    X: Callable  # (x, h, z) -> the point after time h
    xi: np.ndarray
    T: float = 1.0
    r: float = np.inf


def V(p, n, M, t, x, random):
    def X(h):
        return p.X(x, h, random.standard_normal(x.shape))

    def f(l, R, y):
        return p.f(R, y, np.clip(V(p, l, M, R, y, random), -p.r, p.r))

    if n == 0:
        return np.zeros_like(p.g(x))
    value = sum(p.g(X(p.T - t)) for _ in range(M**n)) / M**n
    for l in range(n):
        for _ in range(M ** (n - l)):
            R = t + (p.T - t) * random.random(t.shape)
            y = X(R - t)
            value = value + (p.T - t) / M ** (n - l) * (f(l, R, y) - (f(l - 1, R, y) if l else 0))
    return value


def sample(p, n, M, runs, seed=0):
    return V(p, n, M, np.zeros((runs, 1)), np.tile(p.xi, (runs, 1)), np.random.default_rng(seed))


def q(x):
    return np.sum(x**2, axis=1, keepdims=True)


def allen_cahn(d):
    return Problem(
        f=lambda t, x, u: u - u**3,
        g=lambda x: 1 / (2 + 0.4 * q(x)),
        X=lambda x, h, z: x + np.sqrt(2 * h) * z,
        xi=np.zeros(d),
        r=4,
    )
