"""Monte Carlo that ignores f: the mean of g at the ends of paths. Its error shows how much f matters."""

import itertools

import numpy as np

from semilinear import Equation
from semilinear.paths import Process

title = "Monte Carlo without f"
honours = ["gradient", "nonlocal"]  # both are parts of f
efforts = [100, 1_000, 10_000, 100_000, 1_000_000]
"""An effort counts the points drawn: paths times their steps."""
further_efforts = [10_000_000, 100_000_000]
_BATCH_NUMBERS = 2**16


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    process, g = Process(equation, np.random.default_rng(seed)), equation.functions(np).g
    # With steps = √paths, the bias of Euler's scheme falls as the noise does.
    times = process.grid(np.array([equation.T]), steps=round(effort ** (1 / 3)))
    paths, batch = max(effort // (len(times) - 1), 1), max(_BATCH_NUMBERS // equation.d, 1)
    total = np.zeros(equation.k)
    for done in range(0, paths, batch):
        x = np.broadcast_to(equation.xi, (min(batch, paths - done), equation.d))
        for start, end in itertools.pairwise(times):
            x = process.step(start, end, x)
        total += g(x).sum(axis=0)
    return total / paths
