"""A method of your own against a baseline and MLP, on an equation of your own and a shipped one."""

import numpy as np

import bench
from semilinear import Equation

put = Equation(
    name="put", d=1, T=1, xi=100, mu="0.05 * x", sigma="0.2 * x", f="-0.05 * u", g="max(100 - x, 0)"
)


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    """Carry the mean of g back through f, as if u did not depend on x."""
    fn, steps = equation.functions(np), 100
    u = fn.g(equation.paths(effort, [equation.T], seed)[:, 0]).mean(axis=0)
    for t in np.linspace(equation.T, 0, steps, endpoint=False):
        u = u + fn.f(t, equation.xi, u) * equation.T / steps
    return u


result = bench.compare(
    [put, "allen_cahn d=10"],
    {"mine": solve, "Sobol": "sobol", "MLP": "mlp_tol"},
    efforts=[1_000, 100_000],
    max_seconds=2,
)
print(result.leaderboard[["problem", "target", "method", "status", "seconds"]])
result.plot().savefig("comparison.png")
result.write("comparison")
