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
from semilinear.parts.dates import Dates, Rule

Coefficients = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
Variable = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""It maps t (m,) and x (m, d) to y (m,), and to the gradient of y in x, which broadcasts to (m, d)."""


class Values(NamedTuple):
    """This is u at m points."""

    value: np.ndarray
    gradient: np.ndarray
    """It is (m, k, d), or (m, k) on a line."""
    error: np.ndarray


Field = Callable[[np.ndarray, np.ndarray], Values]
"""It takes t (m,) and the m points, and may raise Unsolved."""


class Unsolved(EquationError):
    """The deterministic solve gives up, for the reason in this clause. The equation may be sound."""


class Walls(NamedTuple):
    low: float = -np.inf
    high: float = np.inf
    values: tuple[np.ndarray | None, np.ndarray | None] = None, None
    """This is v, (k,), on the low and on the high wall. It is None on a wall that reflects."""

    def held(self, k: int) -> np.ndarray:
        """Return the values, (2, k), with 0 for a wall that reflects."""
        return np.array([np.zeros(k) if value is None else value for value in self.values])


class LineJumps(NamedTuple):
    """These jumps add to y."""

    rate: float
    law: Law


class SecondPoint(NamedTuple):
    """This is the point of a non-local term."""

    law: Law
    relative: bool
    """It says whether the law is that of its distance from y."""


def first_coordinate(t: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return x[:, 0], np.ones(1)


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
    region: tuple[float, float] | None = None
    """v is wanted in this range of y too, at all times."""
    dates: Dates | None = None
    """Their rules are formulas in y. They have no state, and all come before T."""
    variable: Variable = first_coordinate

    @property
    def rules(self) -> dict[float, Rule]:
        return dict(zip(self.dates.times.tolist(), self.dates.rules, strict=True)) if self.dates else {}

    @property
    def obstacle(self) -> Rule | None:
        return self.dates.obstacle if self.dates else None

    def moved(self, rule: Rule, t: float, y: np.ndarray) -> np.ndarray:
        leaves = {"t": np.array([t]), "x": y[..., None]}
        return y if rule.x is None else np.asarray(evaluate_system([rule.x], leaves)[..., 0])

    def ruled(self, rule: Rule, t: float | np.ndarray, y: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return v just before the rule acts at y, from v just after it at the moved points."""
        return np.asarray(evaluate_system(rule.u, {"t": np.asarray(t)[..., None], "x": y[..., None], "u": v}))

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
