"""What the formulas prove about an equation, and the grids in time that follow from it."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from semilinear import Equation
from semilinear.dynamics import Dynamics, classify
from semilinear.formula.tree import Node, uses, walk
from semilinear.timeline import Timeline, timeline

NESTED = 4
"""Step counts are multiples of this, so that a half and a quarter of the steps are grids too."""


@dataclass(frozen=True)
class Analysis:
    equation: Equation
    dynamics: Dynamics
    linear: bool
    """f is affine in u, so that an error in u acts on the value to first order alone."""

    @property
    def stepped(self) -> bool:
        return self.dynamics.noise is not None and self.dynamics.terms is None

    @property
    def splits_exactly(self) -> bool:
        """The flow of f commutes with the diffusion, so the length of a time step does not matter."""
        return self.linear and not uses(self.equation.trees.f, "x")

    @property
    def path_roots(self) -> tuple[Node, ...]:
        return () if self.dynamics.noise is None else (self.equation.trees.mu, self.dynamics.noise)

    @functools.cached_property
    def flow_times(self) -> Timeline:
        return timeline(self.equation, self.equation.trees.f)

    @functools.cached_property
    def path_times(self) -> Timeline:
        return timeline(self.equation, self.path_roots)

    def grid(self, steps: int) -> np.ndarray:
        """The times of the networks: at least that many steps, and more where the formulas change in t."""
        roots = () if self.splits_exactly else (*self.equation.trees.f, *self.path_roots)
        return timeline(self.equation, roots).grid(steps, math.gcd(steps, NESTED))

    def path_steps(self, grid: np.ndarray, substeps: int) -> int | None:
        """From 0 to T, where paths are stepped: `substeps` between any two times of the grid or knots."""
        if not self.stepped:
            return None
        return substeps * sum(len(between(self.path_times, *ends)) - 1 for ends in itertools.pairwise(grid))


@functools.lru_cache(maxsize=4)
def analyse(equation: Equation) -> Analysis:
    return Analysis(equation, classify(equation), _is_affine(equation.trees.f))


def _is_affine(roots: tuple[Node, ...]) -> bool:
    """In all components of u together."""
    for node in walk(roots):
        varies = ["u" in argument.uses for argument in node.args]
        keeps_affine = (
            node.op in ("add", "sub", "neg", "sum", "stack")
            or (node.op == "mul" and not all(varies))
            or (node.op == "truediv" and not varies[1])
            or (node.op == "where" and not varies[0])
        )
        if any(varies) and not keeps_affine:
            return False
    return True


def between(times: Timeline, start: float, end: float) -> np.ndarray:
    """`start`, the knots that lie well after it and before `end`, and `end`."""
    margin = 1e-12 * times.knots[-1]
    inside = times.knots[(times.knots > start + margin) & (times.knots < end - margin)]
    return np.concatenate([[start], inside, [end]])
