"""Deep splitting as Beck et al. published it (arXiv 1907.03452): first order, a fresh network a step."""

import dataclasses

import numpy as np

from deepsplit.presets import PRESETS
from deepsplit.solver import solve_once
from semilinear import Equation

title = "Published DS"
honours: list[str] = []
efforts = [1, 2, 4, 10]
"""Time steps."""
further_efforts = [30, 100]


def solve(equation: Equation, effort: int, seed: int) -> np.ndarray:
    # `deepsplit.solve` would also estimate the bias, in time that the published method does not spend.
    preset = dataclasses.replace(PRESETS["original"], steps=effort)
    return solve_once(equation, preset, seed)


def warm_up(equation: Equation) -> None:
    solve_once(equation, dataclasses.replace(PRESETS["original"], steps=1, iterations=2), 0)
