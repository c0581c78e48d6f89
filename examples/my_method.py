"""Plain Monte Carlo that ignores f. Try: picard-bench equation=allen_cahn d=10 methods=[mlp,my_method.py]"""

import numpy as np

from semilinear import Equation

efforts = [100, 10_000]
STEPS = 10


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    fn, rng, h = equation.functions(np), np.random.default_rng(seed), equation.T / STEPS
    x = np.tile(equation.xi, (effort, 1))
    for t in np.arange(STEPS) * h:
        x = x + fn.mu(t, x) * h + fn.sigma(t, x, np.sqrt(h) * rng.standard_normal(x.shape))
    return fn.g(x).mean(axis=0)


def decline(equation: Equation) -> str | None:
    return "its paths would not fit in memory" if equation.d > 2000 else None
