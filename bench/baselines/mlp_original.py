"""MLP as Becker et al. published it (arXiv 2005.10206): n = M, and every coordinate drawn."""

import mlp
from semilinear import Equation, Estimate

title = "Published MLP"
honours: list[str] = []
efforts = [1, 2, 3, 4, 5, 6]
"""An effort is the level n."""
further_efforts = [7, 8, 9]


def solve(equation: Equation, effort: int, seed: int) -> Estimate:
    return mlp.solve(equation, n=effort, runs=1, seed=seed, sampler="full", threads=1)
