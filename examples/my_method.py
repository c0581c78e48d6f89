"""Plain Monte Carlo that ignores f. Try: picard-bench equation=allen_cahn d=10 methods=[mlp,my_method.py]"""

import numpy as np

from semilinear import Equation

efforts = [100, 10_000]


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    ends = equation.paths(effort, [equation.T], seed, steps=10)[:, 0]
    return equation.functions(np).g(ends).mean(axis=0)


def decline(equation: Equation) -> str | None:
    return "its paths would not fit in memory" if equation.d > 2000 else None
