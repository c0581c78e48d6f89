"""Monte Carlo that ignores f: the mean of g at the ends of paths. Its error shows how much f matters."""

import numpy as np

from semilinear import Equation
from semilinear.process.paths import Process

title = "Monte Carlo without f"
honours = ["gradient", "nonlocal", "reflection", "moving_walls", "jumps", "own_clocks"]
"""The first two are parts of f, and `Equation.paths` applies the others."""
efforts = [100, 1_000, 10_000, 100_000, 1_000_000]
"""An effort counts the points drawn: paths times their steps."""
further_efforts = [10_000_000, 100_000_000]
_BATCH_NUMBERS = 2**18


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    random, g = np.random.default_rng(seed), equation.functions(np).g
    # With steps = √paths, the bias of Euler's scheme falls as the noise does.
    steps = 1 if Process(equation, random).is_exact else round(effort ** (1 / 3))
    paths, batch = max(effort // steps, 1), max(_BATCH_NUMBERS // equation.d, 1)
    total = np.zeros(equation.k)
    for done in range(0, paths, batch):
        ends = equation.paths(
            min(batch, paths - done), [equation.T], int(random.integers(2**63)), steps=steps
        )
        total += g(ends[:, 0]).sum(axis=0)
    return total / paths
