"""A problem in one space dimension y:  v_t + drift v_y + ½ variance v_yy + jumps + f = 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semilinear.analysis.reduction import Reduced
from semilinear.deterministic.laws import Law
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.formula.tree import Node, evaluate_system, uses

Coefficients = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Unsolved(EquationError):
    """The deterministic solve gives up, for the reason in this clause. The equation may be sound."""


class Walls(NamedTuple):
    low: float = -np.inf
    high: float = np.inf
    value: np.ndarray | None = None
    """This is v, (k,), on walls that absorb. It is None if they reflect."""


class LineJumps(NamedTuple):
    """These jumps add to y."""

    rate: float
    law: Law


class SecondPoint(NamedTuple):
    """This is the point of a non-local term."""

    law: Law
    relative: bool
    """It says whether the law is that of its distance from y."""


@dataclass(frozen=True, eq=False)
class Problem1D:
    kind: str
    equation: Equation
    formulas: Reduced
    """In f, grad(u)[0] is the slope in y."""
    _coefficients: Coefficients
    sources: tuple[Node, ...]
    """These are the formulas behind the coefficients, to search for events. x stands for y in them."""
    walls: Walls = Walls()
    jumps: LineJumps | None = None
    second_point: SecondPoint | None = None
    points: np.ndarray | None = None
    """v is wanted at these points around the start. By default it is wanted at the start alone."""

    @property
    def starts(self) -> np.ndarray:
        return np.array([self.formulas.start]) if self.points is None else self.points

    @property
    def has_gradient(self) -> bool:
        return uses(self.formulas.f, "grad")

    def coefficients(self, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift and variance, in the shape that t and y broadcast to."""
        drift, variance, _, _ = np.broadcast_arrays(*self._coefficients(t, y), t, y)
        return drift, variance

    def g(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate_system(self.formulas.g, {"x": y[..., None]}))

    def f(self, t: np.ndarray, y: np.ndarray, v: np.ndarray, slope: np.ndarray | None = None) -> np.ndarray:
        """v, its slope and the result have a last axis of k components, which t and y lack."""
        return np.asarray(evaluate_system(self.formulas.f, self.leaves(t, y, v, slope)))

    def leaves(
        self, t: np.ndarray, y: np.ndarray, v: np.ndarray, slope: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Return the leaves of f.

        The slope is 0 by default, and the point of a non-local term is y itself.
        """
        leaves = {"t": t[..., None], "x": y[..., None], "u": v}
        if self.has_gradient:
            leaves["grad"] = (np.zeros_like(v) if slope is None else slope)[..., None]
        return leaves | {"y": leaves["x"], "uy": v} if self.second_point else leaves
