"""A scale for a value that is near zero because its parts cancel, as when g is odd.

It is what the value would roughly be if nothing cancelled: the mean of |g| and the integral of
|f(t, x, 0)| along the paths, discounted where f damps u. A value that is small because its payoff
is rare, or because it decays, therefore gets a small scale.
"""

import numpy as np

from semilinear import Equation
from semilinear.features import features
from semilinear.process.paths import Process

_STEPS = 32
_COORDINATES = 100_000
"""All paths together have this many, within the limits below."""
_LEAST_PATHS, _MOST_PATHS = 8, 1024


def _uncancelled(equation: Equation, steps: int) -> np.ndarray:
    fn, process, h = equation.functions(np), Process(equation, np.random.default_rng(0)), equation.T / steps
    paths = int(np.clip(_COORDINATES // equation.d, _LEAST_PATHS, _MOST_PATHS))
    x = np.tile(equation.xi, (paths, 1))
    total, discount = np.zeros((paths, equation.k)), np.ones((paths, equation.k))
    for step in range(steps):
        t, u = (step + 0.5) * h, fn.g(x)  # g stands in for the unknown u
        without_own = [fn.f(t, x, u * (np.arange(equation.k) != i))[:, i] for i in range(equation.k)]
        source = np.stack(without_own, axis=1)
        rate = np.where(u != 0, (fn.f(t, x, u) - source) / u, 0).clip(max=0)
        discount = discount * np.exp(rate * h)
        total += discount * np.abs(source) * h
        x = process.step(step * h, (step + 1) * h, x)
    return np.asarray((total + discount * np.abs(fn.g(x))).mean(axis=0))


def natural_scale(equation: Equation) -> np.ndarray:
    """Return k scales. One is zero where two step counts differ, since unstable paths make it huge."""
    if features(equation):  # g is no stand-in for u near a wall, or for its gradient
        return np.zeros(equation.k)
    with np.errstate(all="ignore"):
        sizes = np.array([_uncancelled(equation, steps) for steps in (_STEPS, 2 * _STEPS)])
        steady = np.isfinite(sizes).all(axis=0) & (sizes.max(axis=0) <= 2 * sizes.min(axis=0))
    return np.where(steady, sizes.min(axis=0), 0)
