"""Formulas rewritten in a few variables y = A (x - ξ), where they see x through linear forms alone.

Every vector in such a formula is a short sum of terms. A term is a single number, which may vary,
times either a constant vector or a linear image of x. The gradient is Σ ∂u/∂y_j · A_j, so it is
such a sum too. A sum over the coordinates then leaves only numbers and linear forms.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from semilinear.formula.tree import REDUCTIONS, Node, apply, const, coordinate, leaf, walk

MOST_FORMS = 8
_MOST_TERMS = 200
_ROUNDING = 1e-13
_ONE = const(1)
_PAIRWISE = {"sum": "add", "prod": "mul", "max": "maximum", "min": "minimum"}

Transpose = Callable[[np.ndarray], np.ndarray]
"""Stands for a linear image L x, by what it makes of weights w: the form Lᵀ w."""


class Irreducible(Exception):
    """A formula sees more of x than a few linear forms."""


@dataclass
class Terms:
    """A vector as Σ number · constant vector + Σ number · linear image of x."""

    constants: dict[Node, np.ndarray] = field(default_factory=dict)
    images: list[tuple[Node, Transpose]] = field(default_factory=list)

    def __add__(self, other: Terms) -> Terms:
        constants = dict(self.constants)
        for number, vector in other.constants.items():
            constants[number] = constants.get(number, 0) + vector
        if len(constants) + len(self.images) + len(other.images) > _MOST_TERMS:
            raise Irreducible
        return Terms({n: v for n, v in constants.items() if v.any()}, self.images + other.images)

    def __mul__(self, other: Terms) -> Terms:
        if self.images and other.images:
            raise Irreducible
        varying, factors = (other, self) if other.images else (self, other)
        return sum((varying.scaled(*factor) for factor in factors.constants.items()), Terms())

    def scaled(self, number: Node, vector: np.ndarray) -> Terms:
        moved = self.mapped(lambda v: v * vector, lambda w: w * vector)
        parts = (Terms({_times(number, n): v}) for n, v in moved.constants.items())
        return sum(parts, Terms({}, [(_times(number, n), transpose) for n, transpose in moved.images]))

    def mapped(self, linear_map: Callable[[np.ndarray], np.ndarray], transpose: Transpose) -> Terms:
        def after(inner: Transpose) -> Transpose:
            return lambda weights: inner(transpose(weights))

        constants = {number: linear_map(vector) for number, vector in self.constants.items()}
        return Terms(constants, [(number, after(inner)) for number, inner in self.images])


class _Split(NamedTuple):
    """A single number as rest + form · x."""

    rest: Node
    form: Any = 0

    def times(self, factor: float) -> _Split:
        rest = self.rest if self.rest is const(0) else _times(const(factor), self.rest)
        return _Split(rest, factor * self.form)


def _times(a: Node, b: Node) -> Node:
    return b if a is _ONE else a if b is _ONE else apply("mul", a, b)


def _total(terms: Iterable[Node]) -> Node:
    kept = [term for term in terms if term is not const(0)]
    return functools.reduce(functools.partial(apply, "add"), kept) if kept else const(0)


def _combination(numbers: Iterable[Node], weights: Iterable[float]) -> Node:
    pairs = zip(numbers, (1.0 if abs(w - 1) < 1e-14 else w for w in weights), strict=True)
    return _total(_times(const(weight), number) for number, weight in pairs if weight)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product a @ b, with 0 where all that is left is rounding."""
    product = a @ b
    return np.where(np.abs(product) > _ROUNDING * (np.abs(a) @ np.abs(b)), product, 0)


def _logarithm(node: Node) -> Node | None:
    """The logarithm of a product of powers of exponentials and positive constants, as a sum."""
    if node.op == "const":
        return apply("log", node) if np.all(node.value > 0) else None
    if node.op == "exp":
        return node.args[0]
    factors = {"mul": node.args, "truediv": node.args, "where": node.args[1:]}.get(node.op, node.args[:1])
    if node.op not in ("mul", "truediv", "where", "pow", "powi", "sqrt", "take"):
        return None
    if len(logs := [log for log in map(_logarithm, factors) if log]) < len(factors):
        return None
    match node.op:
        case "mul" | "truediv":
            return apply("add" if node.op == "mul" else "sub", *logs)
        case "where" | "take":
            return apply(node.op, *node.args[: -len(logs)], *logs, value=node.value)
    exponent = node.args[1] if node.op == "pow" else const(0.5 if node.op == "sqrt" else node.value)
    return apply("mul", exponent, logs[0])


class Rewriter:
    """Writes formulas in y = matrix · (x - centre), whose leaves are again called x and grad.

    A form that the matrix does not span goes to `missing`, and the results are then of no use.
    Weights count by `units`, the size of each coordinate's moves, so that a change of units changes nothing.
    """

    def __init__(self, matrix: np.ndarray, centre: np.ndarray, units: np.ndarray | float = 1.0) -> None:
        self.matrix, self.centre, self.units, self.ones = matrix, centre, units, np.ones(len(centre))
        self.missing: list[np.ndarray] = []
        self._inverse = np.linalg.pinv(matrix * units)
        self._numbers: dict[Node, _Split] = {}
        self._vectors: dict[Node, Terms] = {}

    def _entries(self, vector_leaf: Node) -> list[Node]:
        return [apply("at", vector_leaf, value=j) for j in range(len(self.matrix))]

    def _form(self, weights: np.ndarray) -> Node:
        coefficients = _dot(weights * self.units, self._inverse)
        rest, size = weights - coefficients @ self.matrix, np.linalg.norm(weights * self.units)
        if np.linalg.norm(rest * self.units) > 10 * _ROUNDING * size:
            self.missing.append(weights / size)
        if len(self.missing) > _MOST_TERMS:
            raise Irreducible
        return _combination([_ONE, *self._entries(leaf("x"))], [weights @ self.centre, *coefficients])

    def _whole(self, number: _Split) -> Node:
        return _total([number.rest, self._form(number.form)]) if np.any(number.form) else number.rest

    def _sum(self, node: Node, weights: np.ndarray) -> _Split:
        terms = self.vector(node)
        known = _combination(terms.constants, (float(_dot(v, weights)) for v in terms.constants.values()))
        forms = [(number, form) for number, transpose in terms.images if (form := transpose(weights)).any()]
        rest = [
            known,
            *(apply("mul", number, self._form(form)) for number, form in forms if number is not _ONE),
        ]
        return _Split(_total(rest), sum(form for number, form in forms if number is _ONE))

    def weighted_sum(self, node: Node, weights: np.ndarray) -> Node:
        """Σ weights · node, over the coordinates."""
        return self._whole(self._sum(node, weights))

    def number(self, node: Node) -> Node:
        return self._whole(self._split(node))

    def _split(self, node: Node) -> _Split:
        if node not in self._numbers:
            # A vector has d entries even if it is free of x, as in sum(weights * t).
            has_vectors = node.uses & {"x", "grad"} or any(part.vector for part in walk([node]))
            self._numbers[node] = self._linear(node) if has_vectors else _Split(node)
        return self._numbers[node]

    def _linear(self, node: Node) -> _Split:
        """Forms that are added up count as one, as in x[0] - x[1]."""
        first, last = node.args[0], node.args[-1]
        match node.op:
            case "at" if first.args:
                return self._split(coordinate(first, node.value))
            case "at":
                return self._sum(first, 1.0 * (np.arange(len(self.ones)) == node.value))
            case "sum" if not _short_slice(node):
                return self._sum(first, self.ones)
            case "add" | "sub":
                a, b = self._split(first), self._split(last).times(1 if node.op == "add" else -1)
                return _Split(_total([a.rest, b.rest]), a.form + b.form)
            case "neg":
                return self._split(first).times(-1)
            case "mul" if not first.uses:
                return self._split(last).times(first.value)
            case "mul" | "truediv" if not last.uses and last.value:
                return self._split(first).times(last.value if node.op == "mul" else 1 / last.value)
        return _Split(self._nonlinear(node))

    def _nonlinear(self, node: Node) -> Node:
        first = node.args[0]
        if node.op not in REDUCTIONS:
            return apply(node.op, *map(self.number, node.args), value=node.value)
        pairwise = functools.partial(apply, _PAIRWISE[node.op])
        if places := _short_slice(node):
            return functools.reduce(pairwise, (self.number(coordinate(first, i)) for i in places))
        if node.op == "prod" and (logarithm := _logarithm(first)):
            return apply("exp", self.weighted_sum(logarithm, self.ones))
        groups = [(numbers[0], mask.sum()) for mask, numbers in self._alike([first])]
        is_product = node.op == "prod"
        return functools.reduce(pairwise, (apply("pow", n, const(c)) if is_product else n for n, c in groups))

    def vector(self, node: Node) -> Terms:
        if node not in self._vectors:
            self._vectors[node] = self._vector(node)
        return self._vectors[node]

    def _vector(self, node: Node) -> Terms:
        if node.op == "const" and np.isfinite(node.value).all():
            return Terms() + Terms({_ONE: node.value * self.ones})
        if not node.vector:
            return Terms({self.number(node): self.ones})
        if node.op == "x":
            return Terms({}, [(_ONE, lambda weights: weights)])
        if node.op == "grad":
            return Terms(dict(zip(self._entries(node), self.matrix, strict=True)))
        if not node.args:
            raise Irreducible
        if (terms := self._by_algebra(node)) is not None:
            return terms
        groups = self._alike(node.args)
        parts = (Terms({apply(node.op, *numbers, value=node.value): 1.0 * mask}) for mask, numbers in groups)
        return sum(parts, Terms())

    def _by_algebra(self, node: Node) -> Terms | None:
        first, last, vector, d = node.args[0], node.args[-1], self.vector, len(self.ones)
        match node.op:
            case "add":
                return vector(first) + vector(last)
            case "sub":
                return vector(first) + vector(last).scaled(_ONE, -self.ones)
            case "neg":
                return vector(first).scaled(_ONE, -self.ones)
            case "mul":
                return vector(first) * vector(last)
            case "truediv" if not last.vector or not last.uses:
                return vector(first) * vector(apply("truediv", _ONE, last))
            case "powi" if node.value > 0:
                base = first.args[0] if first.op == "abs" and node.value % 2 == 0 else first
                return functools.reduce(Terms.__mul__, [vector(base)] * node.value)
            case "abs" if len((terms := vector(first)).constants) == 1 and not terms.images:
                return Terms({apply("abs", n): np.abs(v) for n, v in terms.constants.items()})
            case "log" if logarithm := _logarithm(first):
                return vector(logarithm)
            case "where" if not first.uses:
                mask = (first.value != 0) * self.ones
                return vector(node.args[1]).scaled(_ONE, mask) + vector(last).scaled(_ONE, 1 - mask)
            case "take":
                return vector(first).mapped(lambda v: v[node.value], lambda w: np.bincount(node.value, w, d))
            case "matvec":
                return vector(first).mapped(lambda v: node.value @ v, lambda w: w @ node.value)
            case "stack":
                parts = (vector(entry).scaled(_ONE, np.arange(d) == i) for i, entry in enumerate(node.args))
                return sum(parts, Terms())
        return None

    def _alike(self, nodes: Iterable[Node]) -> list[tuple[np.ndarray, list[Node]]]:
        """The few groups of coordinates on which each of the vectors is one number: a mask, and those."""
        vectors = [self.vector(node) for node in nodes]
        if any(terms.images for terms in vectors):
            raise Irreducible
        table = np.array([self.ones, *(v for terms in vectors for v in terms.constants.values())])
        groups: list[tuple[np.ndarray, list[Node]]] = []
        left = self.ones > 0
        while left.any():
            if len(groups) == MOST_FORMS:
                raise Irreducible
            i = int(left.argmax())
            mask = left & np.isclose(table, table[:, i : i + 1], rtol=_ROUNDING, atol=0).all(axis=0)
            numbers = [_combination(t.constants, (v[i] for v in t.constants.values())) for t in vectors]
            groups.append((mask, numbers))
            left = left & ~mask
        return groups


def _short_slice(reduction: Node) -> list[int]:
    """The places of a few coordinates, if the reduction runs over those alone."""
    masked = reduction.args[0]
    neutral = const({"sum": 0, "prod": 1, "max": -np.inf, "min": np.inf}[reduction.op])
    if (
        masked.op != "where"
        or masked.args[0].uses
        or not masked.args[0].vector
        or masked.args[2] is not neutral
    ):
        return []
    places = np.flatnonzero(masked.args[0].value).tolist()
    return places if len(places) <= MOST_FORMS else []
