"""Monte Carlo that ignores f: the mean of g at the ends of paths. Its error shows how much f matters."""

import math

import numpy as np

from semilinear import Equation
from semilinear.analysis.dynamics import Dynamics, classify
from semilinear.functions import Functions

title = "Monte Carlo without f"
honours = ["gradient", "nonlocal"]
"""Both are parts of f."""
efforts = [100, 1_000, 10_000, 100_000, 1_000_000]
"""Points drawn: paths times their steps."""
further_efforts = [10_000_000, 100_000_000]
_BATCH_NUMBERS = 2**16


def _steps(dynamics: Dynamics, effort: int) -> int:
    """One where that is exact. Otherwise steps = √paths, so that the bias falls as the noise does."""
    is_brownian = dynamics.kind == "linear" and not np.any(dynamics.b)
    return 1 if is_brownian or dynamics.kind == "geometric" else round(effort ** (1 / 3))


def _advance(
    fn: Functions, dynamics: Dynamics, t: float, h: float, x: np.ndarray, w: np.ndarray
) -> np.ndarray:
    if dynamics.kind == "geometric":
        log_return = (dynamics.b - dynamics.s**2 / 2) * h + fn.sigma(t, np.ones(x.shape[-1]), w)
        return np.asarray(x * np.exp(log_return))
    return np.asarray(x + fn.mu(t, x) * h + fn.sigma(t, x, w))


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    fn, dynamics, rng = equation.functions(np), classify(equation), np.random.default_rng(seed)
    steps = _steps(dynamics, effort)
    paths, h, batch = effort // steps, equation.T / steps, max(_BATCH_NUMBERS // equation.d, 1)
    total = np.zeros(equation.k)
    for done in range(0, paths, batch):
        x, shape = equation.xi, (min(batch, paths - done), equation.d)
        for n in range(steps):
            x = _advance(fn, dynamics, n * h, h, x, rng.normal(0, math.sqrt(h), shape))
        total += fn.g(x).sum(axis=0)
    return total / paths
