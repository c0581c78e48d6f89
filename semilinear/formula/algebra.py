"""Exact algebra on trees. Where it proves nothing the answer is None, and solvers take their general path."""

import functools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from semilinear.formula.tree import COMPARISONS, Node, apply, const, coordinate, leaf, substitute, walk

_MOST_EXPANDED = 50
"""The largest d at which rows written as vectors are looked at entry by entry."""
_FEW_KNOTS = 256

Polynomial = dict[int, Any]
"""Degree to coefficient, a number or one for each coordinate. Zero terms are left out."""


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    terms = {n: a.get(n, 0.0) + b.get(n, 0.0) for n in a.keys() | b.keys()}
    return {n: c for n, c in terms.items() if np.any(c)}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for n, c in a.items():
        result = _sum(result, {n + m: c * e for m, e in b.items()})
    return result


def _entrywise(entries: tuple[Node, ...]) -> Polynomial | None:
    """Entry i as a polynomial in x[i]."""
    parts = [polynomial(e, apply("at", leaf("x"), value=i)) for i, e in enumerate(entries)]
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    return _sum({}, {n: np.array([part.get(n, 0.0) for part in known]) for n in range(3)})


def polynomial(root: Node, variable: Node | None = None) -> Polynomial | None:
    """The node as a polynomial of degree ≤ 2 in each coordinate of x, or in `variable`."""
    found: dict[Node, Polynomial | None] = {}
    for node in walk([root]):
        args = [found[a] for a in node.args]
        if node.op == "powi" and node.value == 2 and node.args[0].op == "abs":
            args = [found[node.args[0].args[0]]]
        known = [a for a in args if a is not None]
        result = None
        if node is (variable or leaf("x")):
            result = {1: 1.0}
        elif node.op == "const":
            result = _sum({}, {0: node.value}) if np.isfinite(node.value).all() else None
        elif node.op == "stack":
            result = _entrywise(node.args) if variable is None else None
        elif args and len(known) == len(args):
            result = _combine(node, known)
        found[node] = result if result is not None and max(result, default=0) <= 2 else None
    return found[root]


def _combine(node: Node, args: list[Polynomial]) -> Polynomial | None:
    match node.op:
        case "add":
            return _sum(*args)
        case "sub":
            return _sum(args[0], _product(args[1], {0: -1.0}))
        case "neg":
            return _product(args[0], {0: -1.0})
        case "mul":
            return _product(*args)
        case "truediv" if set(args[1]) == {0} and np.all(args[1][0]):
            return _product(args[0], {0: 1 / args[1][0]})
        case "powi" if node.value in (1, 2):
            return _product(args[0], args[0]) if node.value == 2 else args[0]
    return None


def uniform(values: Any) -> float | None:
    """The number that all entries share, if they do."""
    array = np.ravel(values)
    return float(array[0]) if (array == array[0]).all() else None


def _is_zero(node: Node) -> bool:
    return node.op == "const" and not np.any(node.value)


def _tidy(op: str, *args: Node) -> Node:
    """Do as `apply` does, but what is plainly zero comes out as the number 0."""
    zero = [_is_zero(a) for a in args]
    if (op == "mul" and any(zero)) or (op == "truediv" and zero[0]) or (op == "where" and all(zero[1:])):
        return const(0)
    node = apply(op, *args)
    return const(0) if _is_zero(node) else node


def affine(root: Node, variable: Node) -> tuple[Node, Node] | None:
    """Return a and b, free of the variable's leaf, with root = a + b·variable. Zero is `const(0)`."""
    found: dict[Node, tuple[Node, Node] | None] = {}
    for node in walk([root], lambda node: bool(node.uses & variable.uses)):
        if node is variable:
            found[node] = const(0), const(1)
        elif not node.uses & variable.uses:
            found[node] = const(0) if _is_zero(node) else node, const(0)
        elif node.op == "stack" and variable.vector:
            entries = [affine(entry, apply("at", variable, value=i)) for i, entry in enumerate(node.args)]
            found[node] = _affine_node(node, entries)
        else:
            found[node] = _affine_node(node, [found[a] for a in node.args])
    return found[root]


def is_affine(roots: Iterable[Node], leaves: Collection[str]) -> bool:
    """Return whether the roots are affine in all these leaves together, such as "u" and "grad"."""

    def keeps_affine(node: Node) -> bool:
        varies = [not argument.uses.isdisjoint(leaves) for argument in node.args]
        match node.op:
            case "add" | "sub" | "neg" | "sum" | "mean" | "at" | "stack" | "take" | "matvec":
                return True
            case "mul":
                return not all(varies)
            case "truediv":
                return not varies[1]
            case "where":
                return not varies[0]
        return not any(varies) or (node.op == "powi" and node.value == 1)

    return all(map(keeps_affine, walk(roots)))


def affine_in_u(root: Node, k: int) -> tuple[Node, tuple[Node, ...]] | None:
    """Return a and b with root = a + Σ b[c]·u[c], none of which uses u."""
    # `affine` takes one leaf at a time, so the other components wait under another leaf's name.
    (rest,), weights = substitute([root], {leaf("u", c): leaf("waiting", c) for c in range(k)}), []
    for c in range(k):
        parts = affine(substitute([rest], {leaf("waiting", c): leaf("u", c)})[0], leaf("u", c))
        if parts is None or "waiting" in parts[1].uses:
            return None
        rest = parts[0]
        weights.append(parts[1])
    return rest, tuple(weights)


def _affine_node(node: Node, parts: list[tuple[Node, Node] | None]) -> tuple[Node, Node] | None:
    known = [part for part in parts if part is not None]
    if not parts or len(known) < len(parts):
        return None
    offsets, slopes = zip(*known, strict=True)
    free = [_is_zero(slope) for slope in slopes]
    match node.op:
        case "add" | "sub" | "neg" | "stack":
            return _tidy(node.op, *offsets), _tidy(node.op, *slopes)
        case "mul" | "truediv" if free[1]:
            return _tidy(node.op, *offsets), _tidy(node.op, slopes[0], offsets[1])
        case "mul" if free[0]:
            return _tidy("mul", *offsets), _tidy("mul", offsets[0], slopes[1])
        case "where" if free[0]:
            return _tidy("where", *offsets), _tidy("where", offsets[0], *slopes[1:])
    return None


def _factors(entry: Node, own: Node) -> tuple[float, list[Node]]:
    """A number, and the varying factors that it multiplies. `own` is the coordinate of the entry's row."""
    if entry.op != "const" and (terms := polynomial(entry, own)) is not None and set(terms) <= {1}:
        return terms.get(1, 0.0), [own]
    number, factors, pending = 1.0, [], [entry]
    while pending:
        node = pending.pop()
        if node.op == "const":
            number *= node.value
        elif node.op in ("mul", "neg"):
            number *= -1 if node.op == "neg" else 1
            pending += node.args
        elif node.op == "truediv" and node.args[0] is not const(1):
            pending += [node.args[0], apply("truediv", const(1), node.args[1])]
        else:
            factors.append(node)
    return number, factors


def _row_factor(entries: Iterable[Node], i: int) -> tuple[Node, list[float]] | None:
    """Return what varies in all the entries of row i, and the numbers that multiply it."""
    parts = [_factors(entry, apply("at", leaf("x"), value=i)) for entry in entries]
    varying = [factors for number, factors in parts if number] or [[]]
    if any(Counter(factors) != Counter(varying[0]) for factors in varying):
        return None
    return functools.reduce(functools.partial(apply, "mul"), varying[0], const(1)), [n for n, _ in parts]


def row_factors(rows: Sequence[Sequence[Node]]) -> tuple[list[Node], np.ndarray] | None:
    """Return v and a constant M with rows = diag(v) M, if each row's entries share all that varies."""
    found = [factor for i, row in enumerate(rows) if (factor := _row_factor(row, i))]
    return ([v for v, _ in found], np.array([row for _, row in found])) if len(found) == len(rows) else None


def common_factors(rows: tuple[Node, ...]) -> tuple[Node, np.ndarray] | None:
    """Return the same as `row_factors`, for a square matrix whose rows are vector nodes."""
    shared, matrix = [], []
    for i, row in enumerate(rows):
        if row.op == "const":
            shared.append(const(1))
            matrix.append(row.value)
            continue
        if row.op != "stack" and len(rows) > _MOST_EXPANDED:
            return None
        entries = row.args if row.op == "stack" else [coordinate(row, j) for j in range(len(rows))]
        if (factor := _row_factor(entries, i)) is None:
            return None
        shared.append(factor[0])
        matrix.append(factor[1])
    return apply("stack", *shared), np.array(matrix)


def _at_knots(a: Node, knots: np.ndarray) -> list[Node]:
    """Return formulas that change sign where `a` passes a knot. Many evenly spaced knots share one."""
    if len(knots) <= _FEW_KNOTS or np.ptp(gaps := np.diff(knots)) > 1e-9 * gaps[0]:
        return [apply("sub", a, const(knot)) for knot in knots]
    place = apply("truediv", apply("sub", a, const(knots[0])), const(gaps.mean()))
    within = apply("minimum", apply("maximum", place, const(-0.5)), const(len(knots) - 0.5))
    return [apply("sin", apply("mul", const(math.pi), within))]


def breaks(node: Node) -> list[Node]:
    """Formulas that change sign where the node's own operation jumps or kinks."""
    match node.op:
        case op if op in (*COMPARISONS, "minimum", "maximum"):
            return [apply("sub", *node.args)]
        case "abs":
            return [node.args[0]]
        case "floor":
            return [apply("sin", apply("mul", const(math.pi), node.args[0]))]
        case "mod":
            return [apply("sin", apply("mul", const(math.pi), apply("truediv", *node.args)))]
        case "interp":
            return _at_knots(node.args[0], np.unique(node.value[0]))
    return []


def parts_without_u(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """Return the largest parts of the formulas that vary, but not with u."""
    return tuple(
        node for node in walk(roots, lambda node: "u" in node.uses) if node.uses and "u" not in node.uses
    )
