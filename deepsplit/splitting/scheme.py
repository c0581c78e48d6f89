"""What a run has learned."""

import functools
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from deepsplit.formulas import Function
from deepsplit.operators.base import Applied, Operator
from deepsplit.problem import Problem
from deepsplit.regression.fit import Fitted


@dataclass
class Scheme:
    """It holds no random numbers, so any task can use it.

    At each time n of the grid stands a fit, or g at the last. An operator acts on it: the flow of f from
    the middle of the next step to the middle of the one before, which is two half steps as one.
    At a date its rule stands between the two halves, so the fit is that of u just after the date.
    """

    grid: np.ndarray
    pairs: int = 1
    """A residual is a mean over this many antithetic pairs."""
    fits: dict[int, Fitted] = field(default_factory=dict)
    operators: dict[int, Operator] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.grid) - 1

    def middle(self, n: int) -> float:
        """Return the middle of the step from time n, or an end of the grid where there is no such step."""
        return float(self.grid[np.clip([n, n + 1], 0, self.steps)].mean())

    def before_operator(self, problem: Problem, n: int) -> Function:
        return functools.partial(self.fits[n], problem) if n < self.steps else problem.g

    def apply(self, problem: Problem, n: int, x: Tensor) -> Applied:
        return self.operators[n].apply(problem, self.before_operator(problem, n), x)

    def value(self, problem: Problem) -> np.ndarray:
        return self.apply(problem, 0, problem.start[None]).after[0].cpu().numpy()
