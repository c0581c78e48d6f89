"""What the formulas prove about an equation, and the grids in time that follow from it."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from deepsplit.presets import NESTED, needs_correction
from semilinear import Equation
from semilinear.analysis.dynamics import Dynamics, classify
from semilinear.analysis.timeline import Timeline, timeline
from semilinear.formula.tree import Node, const, leaf, substitute, uses, walk


@dataclass(frozen=True)
class Analysis:
    equation: Equation
    dynamics: Dynamics
    linear: bool
    """f is affine in u and pointwise, so that an error in u acts on the value to first order alone."""

    @functools.cached_property
    def has_gradient(self) -> bool:
        return uses(self.equation.trees.f, "grad")

    @property
    def pointwise(self) -> bool:
        """f at a point sees u at that point alone."""
        return not self.has_gradient and self.equation.y is None

    @property
    def absorbs(self) -> bool:
        return self.equation.box is not None and self.equation.box.wall is not None

    @functools.cached_property
    def needs_correction(self) -> bool:
        return needs_correction(self.equation)

    @property
    def starts_absorbed(self) -> bool:
        box, xi = self.equation.box, self.equation.xi
        return box is not None and self.absorbs and bool(np.any((xi == box.low) | (xi == box.high)))

    @property
    def moves_exactly(self) -> bool:
        """Apart from walls and jumps."""
        return self.dynamics.noise is None or self.dynamics.terms is not None

    @functools.cached_property
    def stepped(self) -> bool:
        return not (self.moves_exactly and self._walls_are_exact and self._jumps_are_exact)

    @property
    def _walls_are_exact(self) -> bool:
        box, dynamics = self.equation.box, self.dynamics
        if box is None:
            return True
        is_brownian = dynamics.kind == "linear" and not np.any(dynamics.b)
        if not self.absorbs:
            return is_brownian and not np.any(dynamics.a) and dynamics.independent
        is_geometric = dynamics.kind == "geometric" and bool(np.all(self.equation.xi > 0))
        one_coordinate = np.count_nonzero(np.isfinite(box.low) | np.isfinite(box.high)) == 1
        apart = dynamics.independent or one_coordinate
        return (is_brownian or is_geometric) and bool(apart) and not self.equation.jumps

    @property
    def _jumps_are_exact(self) -> bool:
        """They are if they commute with the diffusion, so that their times do not matter."""
        jumps, dynamics, terms = self.equation.jumps, self.dynamics, self.dynamics.terms
        if jumps is None:
            return True
        if terms.geometric if terms else dynamics.kind == "geometric":
            return jumps.multiplicative
        return not jumps.multiplicative and (terms.b is const(0) if terms else not np.any(dynamics.b))

    @property
    def path_order(self) -> int:
        """The weak order of stepped paths that can be relied on."""
        return 1 if self.equation.box or uses(self.path_roots[1:], "x") else 2

    @functools.cached_property
    def splits_exactly(self) -> bool:
        """The flow of f commutes with the diffusion, so the length of a time step does not matter."""
        f, box = self.equation.trees.f, self.equation.box
        if not self.linear or uses(f, "x"):
            return False
        if box is None or box.wall is None:
            return True
        on_wall = substitute(f, {leaf("u", i): const(value) for i, value in enumerate(box.wall)})
        return all(node.op == "const" and not node.value for node in on_wall)

    @property
    def path_roots(self) -> tuple[Node, ...]:
        return () if self.dynamics.noise is None else (self.equation.trees.mu, self.dynamics.noise)

    @property
    def flow_roots(self) -> tuple[Node, ...]:
        return (*self.equation.trees.f, *(self.equation.y.parameters if self.equation.y else ()))

    @functools.cached_property
    def flow_times(self) -> Timeline:
        return timeline(self.equation, self.flow_roots)

    @functools.cached_property
    def path_times(self) -> Timeline:
        return timeline(self.equation, self.path_roots)

    def grid(self, steps: int) -> np.ndarray:
        """The times of the networks: at least that many steps, and more where the formulas change in t."""
        roots = () if self.splits_exactly else (*self.flow_roots, *self.path_roots)
        return timeline(self.equation, roots).grid(steps, math.gcd(steps, NESTED))

    def path_steps(self, grid: np.ndarray, substeps: int) -> int | None:
        """From 0 to T, where paths are stepped: `substeps` between any two times of the grid or knots."""
        if not self.stepped:
            return None
        return substeps * sum(len(between(self.path_times, *ends)) - 1 for ends in itertools.pairwise(grid))


@functools.lru_cache(maxsize=4)
def analyse(equation: Equation) -> Analysis:
    f = equation.trees.f
    linear = _is_affine(f) and not uses(f, "grad") and equation.y is None
    return Analysis(equation, classify(equation), linear)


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


def middles(times: np.ndarray) -> list[tuple[float, float]]:
    """The middle and the length of each interval: the midpoint rule, which meets no switch at a knot."""
    return [((start + end) / 2, end - start) for start, end in itertools.pairwise(times.tolist())]
