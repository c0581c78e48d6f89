"""Whether f and g see x through one number alone, as far as algebra on the formulas proves it."""

from dataclasses import dataclass

import numpy as np

from semilinear.equation import Equation
from semilinear.formula.algebra import polynomial, uniform
from semilinear.formula.tree import REDUCTIONS, Node, apply, const, leaf, substitute, walk


@dataclass(frozen=True)
class Reduced:
    """f and g in terms of the one number y = Σ xᵢ^power, which stands as x[0]."""

    f: tuple[Node, ...]
    g: tuple[Node, ...]
    start: float


def reduce(equation: Equation, power: int, roots: tuple[Node, ...] = ()) -> Reduced | None:
    """f and g through Σx (power 1) or |x|² (power 2), if that is all they see of x.

    `roots` may stand in for the equation's own f and g, in that order.
    """
    roots = roots or equation.trees.f + equation.trees.g
    y = apply("at", leaf("x"), value=0)
    replacements = {}
    for node in walk(roots, lambda node: node.op not in (*REDUCTIONS, "at")):
        if node.op in (*REDUCTIONS, "at"):
            terms = polynomial(node.args[0]) if node.op == "sum" else None
            if terms is None or not set(terms) <= {0, power}:
                return None
            if (factor := uniform(terms.get(power, 0.0))) is None:
                return None
            replacements[node] = y if factor == 1 else apply("mul", const(factor), y)
            if 0 in terms:
                offset = const(np.broadcast_to(terms[0], equation.d).sum())
                replacements[node] = apply("add", offset, replacements[node])
    reduced = substitute(roots, replacements)
    return Reduced(reduced[: equation.k], reduced[equation.k :], float(np.sum(equation.xi**power)))
