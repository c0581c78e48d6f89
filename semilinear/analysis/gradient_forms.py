"""f and g through |x|² or Σx alone, where f holds a gradient.

If u depends on x through r = |x|, then x = r·e and ∇u = u_r·e for a unit vector e. If through
y = Σx, then ∇u = u_y·1. Either way a vector in f is a polynomial in one direction, with single
numbers as its coefficients, and some of its sums are known.
"""

import functools

import numpy as np

from semilinear.analysis.reduction import Reduced
from semilinear.equation import Equation
from semilinear.formula.algebra import polynomial, uniform
from semilinear.formula.tree import MIXING, REDUCTIONS, Node, apply, const, leaf, substitute, walk

Terms = dict[int, Node]
"""A coefficient for each power of the direction: e, or x itself along a ridge."""

_FIRST = apply("at", leaf("x"), value=0)


def _plus(a: Terms, b: Terms) -> Terms:
    return a | b | {n: apply("add", a[n], b[n]) for n in a.keys() & b.keys()}


def _product(a: Node, b: Node) -> Node:
    return a.args[0] if a is b and a.op == "sqrt" and a.args[0] is _FIRST else apply("mul", a, b)


def _times(a: Terms, b: Terms) -> Terms:
    return functools.reduce(_plus, ({n + m: _product(a[n], b[m])} for n in a for m in b))


def _elementwise(node: Node, args: list[Terms]) -> Terms | None:
    if all(set(terms) == {0} for terms in args):
        return {0: apply(node.op, *(terms[0] for terms in args), value=node.value)}
    negated = {n: apply("neg", c) for n, c in args[-1].items()}
    match node.op:
        case "add":
            return _plus(*args)
        case "sub":
            return _plus(args[0], negated)
        case "neg":
            return negated
        case "mul":
            return _times(*args)
        case "truediv" if set(args[1]) == {0}:
            return {n: apply("truediv", c, args[1][0]) for n, c in args[0].items()}
        case "powi" if node.value in (1, 2):
            return _times(args[0], args[0]) if node.value == 2 else args[0]
    return None


def _reduction(op: str, terms: Terms, power: int, d: int) -> Terms | None:
    if op in ("max", "min", "at"):
        return terms if set(terms) == {0} else None
    if op != "sum" or not set(terms) <= {0, power}:
        return None
    sums = {0: const(d), power: const(1) if power == 2 else _FIRST}
    return functools.reduce(_plus, ({0: apply("mul", c, sums[n])} for n, c in terms.items()))


def with_equal_slopes(roots: tuple[Node, ...], k: int) -> tuple[Node, ...]:
    """Along a ridge all coordinates have one slope, so sums of it need no equal weights: as in sum(z**2)."""
    for gradient in (leaf("grad", c) for c in range(k)):
        mixed = [node for node in walk(roots) if node.op == "matvec" and node.args[0] is gradient]
        roots = substitute(roots, {node: apply("mul", const(node.value.sum(1)), gradient) for node in mixed})
        slope, totals = apply("at", gradient, value=0), {}
        for node in walk(roots):
            terms = polynomial(node.args[0], gradient) if node.op == "sum" else None
            if terms and 0 not in terms and all(np.ndim(c) for c in terms.values()):
                parts = {
                    n: apply("mul", const(c.sum()), apply("pow", slope, const(n))) for n, c in terms.items()
                }
                totals[node] = functools.reduce(functools.partial(apply, "add"), parts.values())
        roots = substitute(roots, totals)
    return roots


def reduce_with_gradient(equation: Equation, power: int, roots: tuple[Node, ...] = ()) -> Reduced | None:
    """As `structure.reduce`. In the result, grad(u)[0] is u's slope in Σx (power 1), or in |x| (power 2)."""
    roots, found = roots or equation.trees.f + equation.trees.g, dict[Node, Terms | None]()
    for node in walk(roots):
        squared_size = node.op == "powi" and node.value == 2 and node.args[0].op == "abs"
        args = [found[a] for a in (node.args[0].args if squared_size else node.args)]
        known = [terms for terms in args if terms is not None]
        if node.op == "x":
            found[node] = {1: apply("sqrt", _FIRST) if power == 2 else const(1)}
        elif node.op == "grad":
            found[node] = {power - 1: apply("at", node, value=0)}
        elif node.op == "const":
            found[node] = None if (number := uniform(node.value)) is None else {0: const(number)}
        elif not node.args:
            found[node] = None if node.vector else {0: node}
        elif node.op in MIXING or len(known) < len(args):
            found[node] = None
        elif node.op in (*REDUCTIONS, "at"):
            found[node] = _reduction(node.op, known[0], power, equation.d)
        else:
            found[node] = _elementwise(node, known)
    reduced = tuple(terms[0] for root in roots if (terms := found[root]) is not None)
    if len(reduced) < len(roots):
        return None
    return Reduced(reduced[: equation.k], reduced[equation.k :], float(np.sum(equation.xi**power)))
