"""The trees of f, g, mu, sigma and the solution."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semilinear.errors import EquationError
from semilinear.formula import matrices
from semilinear.formula.matrices import ONE, Diagonal, Rows, Value, Values, as_vector
from semilinear.formula.tree import Node, apply, const, coordinate, leaf
from semilinear.formula.vectors import MAX_OPERATIONS, Refusal, TooLarge, Vector
from semilinear.reading.diffusion import square_sigma
from semilinear.reading.fields import (
    Reader,
    flattened,
    is_matrix,
    is_numbers,
    read_correlation,
    refuse_if_too_large,
)
from semilinear.reading.params import words
from semilinear.reading.scope import Scope

MAX_K = 32


class Factors(NamedTuple):
    """sigma = diag(left) · matrix · diag(right), where left and right may be single numbers."""

    left: Node
    matrix: np.ndarray
    right: Node


@dataclass(frozen=True)
class Trees:
    """An equation's formulas, parsed. `sigma` is a diagonal, or a tuple of d rows with d entries each."""

    f: tuple[Node, ...]
    g: tuple[Node, ...]
    mu: Node
    sigma: Node | tuple[Node, ...]
    solution: tuple[Node, ...] | None
    factors: Factors | None = None
    """The rows of `sigma` in a few nodes, if it was written that way."""

    @property
    def noise(self) -> Node:
        """sigma times the leaf w."""
        w = leaf("w")
        if isinstance(self.sigma, Node):
            return apply("mul", self.sigma, w)
        if self.factors:
            left, matrix, right = self.factors
            return apply("mul", left, apply("matvec", apply("mul", right, w), value=matrix))
        return apply("stack", *(apply("sum", apply("mul", row, w)) for row in self.sigma))


class Coefficients:
    """Reads the formulas of the PDE, and keeps each in `fields` as it was written."""

    def __init__(self, scope: Scope, given: dict[str, Any], fields: dict[str, Any]) -> None:
        self.scope, self.given, self.fields, self.d = scope, given, fields, scope.d
        self.z: Vector | None = None
        g, mu = self._g(), self._mu()
        written_sigma = self._written_sigma()
        if matrices.is_matrix(written_sigma):
            scope.noises = Values(self.d).shape(written_sigma)[1]
        self.correlation = read_correlation(scope.constants, fields["correlation"], scope.noises)
        """That of the d Brownian motions which the trees' sigma multiplies."""
        sigma, factors = self._sigma(written_sigma)
        f = self._f(written_sigma, len(g))
        solution = None
        if given["solution"] is not None:
            solution = self._reader("solution", len(g)).system("solution", fields["solution"], len(g))
        rows = () if factors else sigma if isinstance(sigma, tuple) else (sigma,)
        for key, roots in ("f", f), ("g", g), ("mu", (mu,)), ("sigma", rows):
            refuse_if_too_large(key, roots)
        self.trees = Trees(f, g, mu, sigma, solution, factors)

    def _reader(self, key: str, k: int = 0) -> Reader:
        self.fields[key], reader = self.scope.read(key, self.given[key], key, k)
        return reader

    def _g(self) -> tuple[Node, ...]:
        reader, written = self._reader("g"), self.fields["g"]
        k = len(written) if isinstance(written, list) else 1
        if not 1 <= k <= MAX_K:
            raise EquationError(f"g: has {k} components; a system may have 1 to {MAX_K}")
        return reader.system("g", written, k)

    def _mu(self) -> Node:
        reader = self._reader("mu")
        self.fields["mu"] = flattened(self.fields["mu"])
        return reader.coordinates("mu", self.fields["mu"])

    def _f(self, sigma: Value, k: int) -> tuple[Node, ...]:
        reader = self._reader("f", k)
        if self.scope.has_y:
            reader.names["y"] = leaf("y")
        if k == 1 and "z" in words(self.fields["f"]) - self.scope.params.keys():
            reader.names["z"] = self.z = self._z(sigma)
        return reader.system("f", self.fields["f"], k)

    def _z(self, sigma: Value) -> Vector:
        """Return σᵀ grad(u), written out so that solvers have one leaf to supply."""
        values, gradient = Values(self.d), leaf("grad", 0)
        if isinstance(sigma, Node):
            return apply("mul", sigma, gradient)
        try:
            z = as_vector(values.matmul(gradient, sigma))
            return values.vectors.padded(z) if self.scope.noises == self.d else z
        except Refusal as refusal:
            raise EquationError(f"f: z {refusal}") from None

    def _written_sigma(self) -> Value:
        reader, written = self._reader("sigma"), self.fields["sigma"]
        if isinstance(written, list) and len(written) == 1 and self.d > 1:
            self.fields["sigma"] = written = flattened(written)
        if is_matrix(written) and _has_too_many_formulas(written):
            raise EquationError(f"sigma: {TooLarge()}")
        return reader.vector_or_matrix("sigma", written)

    def _sigma(self, matrix: Value) -> tuple[Node | tuple[Node, ...], Factors | None]:
        reader = Reader(self.d, {})
        padded = reader.values.vectors.padded
        if self.scope.noises != self.d:
            try:
                matrix, self.correlation = square_sigma(reader.values, matrix, self.correlation), 0.0
            except Refusal as refusal:
                raise EquationError(f"sigma: made square, it {refusal}") from None
        if isinstance(matrix, Node | Diagonal):
            return padded(matrix.entries) if isinstance(matrix, Diagonal) else matrix, None
        if isinstance(matrix, Rows):
            return tuple(map(padded, matrix.rows)), None
        parts = reader.values.factors(matrix)
        left, right = reader.node("sigma", parts.left), reader.node("sigma", parts.right)
        if not np.isfinite(parts.matrix).all():
            raise EquationError("sigma: expected finite numbers")
        refuse_if_too_large("sigma", (left, right))
        return _rows(factors := Factors(left, parts.matrix, right)), factors


def _has_too_many_formulas(rows: list[Any]) -> bool:
    """This is known before any is parsed, since each entry that varies in its own way is an operation."""
    varying: set[str] = set()
    for row in rows:
        if isinstance(row, list) and not is_numbers(row):
            varying.update(entry for entry in set(row) if words(entry) & {"t", "x"})
        if len(varying) > MAX_OPERATIONS:
            return True
    return False


def _rows(factors: Factors) -> tuple[Node, ...]:
    left, matrix, right = factors
    rows = [const(row) if right is ONE else apply("mul", const(row), right) for row in matrix]
    return tuple(row if left is ONE else apply("mul", coordinate(left, i), row) for i, row in enumerate(rows))
