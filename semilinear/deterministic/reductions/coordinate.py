"""One coordinate of x as a line of its own: the whole problem if d = 1, or a factor of a product."""

import dataclasses

import numpy as np

from semilinear.analysis.reduction import Reduced
from semilinear.deterministic.laws import LAWS
from semilinear.deterministic.problem import Problem1D, SecondPoint, Walls
from semilinear.equation import Equation
from semilinear.features import NONLOCAL
from semilinear.formula.algebra import polynomial
from semilinear.formula.tree import Node, evaluate
from semilinear.process.dynamics import classify


def walls_of(equation: Equation, index: int) -> Walls:
    """Return the walls of one coordinate. Geometric paths never reach 0, so they have no wall there."""
    if not (box := equation.box):
        return Walls()
    low = float(box.low[index])
    is_out_of_reach = low <= 0 < equation.xi[index] and classify(equation).is_geometric
    values = box.sides[0].value, box.sides[1].value
    return Walls(-np.inf if is_out_of_reach and not equation.y else low, float(box.high[index]), values)


def own_coordinate(
    equation: Equation, formulas: Reduced, sources: tuple[Node, Node], walls: Walls
) -> Problem1D:
    """`sources` are mu and sigma."""

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drift, sigma = evaluate(sources, {"t": t[..., None], "x": y[..., None]})
        return drift[..., 0], sigma[..., 0] ** 2

    return Problem1D("1-D", equation, formulas, coefficients, sources, walls, dates=equation.dates)


def one_dimension(equation: Equation) -> Problem1D | str:
    trees = equation.trees
    sources = trees.mu, trees.sigma if isinstance(trees.sigma, Node) else trees.sigma[0]
    formulas = Reduced(trees.f, trees.g, float(equation.xi[0]))
    line = own_coordinate(equation, formulas, sources, walls_of(equation, 0))
    if not equation.y:
        return line
    terms = [polynomial(node) for node in equation.y.parameters]
    parts = [[float(np.sum(part.get(n, 0.0))) for n in range(3)] for part in terms if part is not None]
    # The coefficients of x and x² in the law's two arguments, and what they are if it moves with x.
    in_x, shifted = [part[1:] for part in parts], [[1, 0], [equation.y.law == "uniform", 0]]
    if in_x not in (shifted, [[0, 0], [0, 0]]):
        return f"it has {NONLOCAL} whose law is neither fixed nor a fixed one moved to x"
    law = LAWS[equation.y.law](*(part[0] for part in parts))
    return dataclasses.replace(line, second_point=SecondPoint(law, relative=in_x == shifted))
