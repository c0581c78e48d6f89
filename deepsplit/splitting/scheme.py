"""What a run has learned."""

import functools
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from deepsplit.formulas import Function
from deepsplit.operators.pointwise import AnyFlow, Crossing
from deepsplit.problem import Problem
from deepsplit.regression.fit import Fit


@dataclass
class Scheme:
    """It holds no random numbers, so any task can use it.

    At each time n of the grid stands a fit, or g at the last. After it comes a flow from the middle of
    the next step to the middle of the one before: the two half steps of f that meet there, as one.
    """

    grid: np.ndarray
    fits: dict[int, Fit] = field(default_factory=dict)
    flows: dict[int, AnyFlow] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    def middle(self, n: int) -> float:
        """Of the step from time n; an end of the grid where there is no such step."""
        return float(self.grid[np.clip([n, n + 1], 0, self.steps)].mean())

    def before_flow(self, problem: Problem, n: int) -> Function:
        return functools.partial(self.fits[n], problem) if n < self.steps else problem.g

    def cross(self, problem: Problem, n: int, x: Tensor) -> Crossing:
        return self.flows[n].cross(problem, self.before_flow(problem, n), x)

    def value(self, problem: Problem) -> np.ndarray:
        return self.cross(problem, 0, problem.xi[None]).after[0].cpu().numpy()
