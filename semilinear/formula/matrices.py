"""Matrices in formulas. Constant ones are arrays; the others stay in factors for as long as they can."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from semilinear.formula import tree
from semilinear.formula.tree import Node, const
from semilinear.formula.vectors import MAX_OPERATIONS, MAX_SIDE, Refusal, TooLarge, Vector, Vectors, numbers

ONE = const(1)


@dataclass(frozen=True)
class Diagonal:
    entries: Vector


@dataclass(frozen=True)
class Scaled:
    """diag(left) · matrix · diag(right). Either factor may be a single number."""

    left: Vector
    matrix: np.ndarray
    right: Vector


@dataclass(frozen=True)
class Rows:
    rows: tuple[Vector, ...]


Matrix = np.ndarray | Diagonal | Scaled | Rows
Value = Vector | Matrix


def is_matrix(value: Value) -> TypeGuard[Matrix]:
    return isinstance(value, Diagonal | Scaled | Rows) or (isinstance(value, np.ndarray) and value.ndim == 2)


def as_vector(value: Value) -> Vector:
    if isinstance(value, Diagonal | Scaled | Rows) or np.ndim(numbers(value)) == 2:
        raise Refusal("expected a number or a vector, got a matrix")
    return value


class Values:
    """Operations on numbers, vectors and matrices, which broadcast as in NumPy."""

    def __init__(self, d: int) -> None:
        self.d, self.vectors = d, Vectors(d)

    def shape(self, value: Value) -> tuple[int, ...]:
        match value:
            case np.ndarray():
                return value.shape
            case Scaled():
                return value.matrix.shape
            case Diagonal():
                return (self.vectors.size(value.entries),) * 2
            case Rows():
                return len(value.rows), self.vectors.size(value.rows[0])
            case _:
                return (size,) if (size := self.vectors.size(value)) else ()

    def _times(self, a: Vector, b: Vector) -> Vector:
        return b if a is ONE else a if b is ONE else self.vectors.apply("mul", a, b)

    def _scaled(self, left: Vector, matrix: np.ndarray, right: Vector) -> Scaled | np.ndarray:
        """Move the constant factors into the matrix, and a single number to the left."""
        if not self.vectors.size(right):
            left, right = self._times(left, right), ONE
        if left is not ONE and numbers(left) is not None:
            left, matrix = ONE, np.reshape(numbers(left), (-1, 1)) * matrix
        if right is not ONE and numbers(right) is not None:
            right, matrix = ONE, matrix * numbers(right)
        return matrix if left is ONE and right is ONE else Scaled(left, matrix, right)

    def factors(self, value: Value) -> Scaled:
        """Return the factors of anything but `Rows`. A vector counts as one row."""
        if isinstance(value, Scaled):
            return value
        if isinstance(value, Diagonal):
            return Scaled(value.entries, np.eye(side(self.shape(value)[0])), ONE)
        if isinstance(value, np.ndarray) and value.ndim == 2:
            return Scaled(ONE, value, ONE)
        return Scaled(ONE, np.ones((1, *(self.shape(value) or [1]))), as_vector(value))

    def known(self, value: Value) -> Any:
        """Return the numbers of a constant, and otherwise None."""
        if isinstance(value, Diagonal) and (entries := numbers(value.entries)) is not None:
            return np.eye(side(len(entries))) * entries
        return numbers(value)

    def from_rows(self, rows: Sequence[Vector]) -> Matrix:
        if len({self.vectors.size(row) for row in rows}) > 1:
            raise Refusal("the rows of a matrix must have one length")
        if all(numbers(row) is not None for row in rows):
            return np.array([numbers(row) for row in rows])
        return Rows(tuple(rows))

    def row(self, matrix: Value, place: int) -> Vector:
        """A vector or a number stands for all rows, as the only row of a matrix does."""
        if not is_matrix(matrix):
            return as_vector(matrix)
        place = min(place, self.shape(matrix)[0] - 1)
        if isinstance(matrix, Rows):
            return matrix.rows[place]
        if isinstance(matrix, Diagonal):
            unit = self.vectors.constant(np.arange(self.shape(matrix)[0]) == place)
            return self._times(self.vectors.item(matrix.entries, place), unit)
        parts = self.factors(matrix)
        row = self._times(self.vectors.constant(parts.matrix[place]), parts.right)
        return self._times(self.vectors.item(parts.left, min(place, self._last(parts.left))), row)

    def _last(self, vector: Vector) -> int:
        return max(0, self.vectors.size(vector) - 1)

    def rows(self, matrix: Value) -> list[Vector]:
        if self.shape(matrix)[0] > MAX_OPERATIONS:
            raise TooLarge
        return [self.row(matrix, place) for place in range(self.shape(matrix)[0])]

    def transposed(self, value: Value) -> Value:
        if isinstance(value, np.ndarray):
            return value.T
        if isinstance(value, Scaled):
            return self._scaled(value.right, value.matrix.T, value.left)
        if isinstance(value, Rows):
            if np.prod(self.shape(value)) > 4 * MAX_OPERATIONS:
                raise TooLarge
            columns = zip(*map(self.vectors.entries, value.rows), strict=True)
            return self.from_rows([self.vectors.listed(column) for column in columns])
        return value

    def column(self, vector: Vector) -> Matrix:
        return self._scaled(vector, np.ones((self.vectors.size(vector), 1)), ONE)

    def apply(self, op: str, *args: Value, value: Any = None) -> Value:
        """Apply an operation to each entry."""
        if not any(map(is_matrix, args)):
            return self.vectors.apply(op, *map(as_vector, args), value=value)
        shape = self._broadcast(args)
        if all(self._folds(op, a) for a in args):
            flat = [const(np.broadcast_to(self.known(a), _sides(shape)).ravel()) for a in args]
            return np.reshape(tree.apply(op, *flat, value=value).value, shape)
        if (factored := self._in_factors(op, args, shape)) is not None:
            return factored
        if shape[0] > MAX_OPERATIONS:
            raise TooLarge
        rows = ([self.row(a, place) for a in args] for place in range(shape[0]))
        return self.from_rows([self.vectors.apply(op, *row, value=value) for row in rows])

    def _broadcast(self, args: Sequence[Value]) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(*map(self.shape, args))
        except ValueError:
            shapes = " and ".join(str(self.shape(a)) for a in args)
            raise Refusal(f"the shapes {shapes} do not match") from None

    def _folds(self, op: str, a: Value) -> bool:
        """Whether the operand is a constant to compute with at once. In a product a diagonal stays one."""
        if isinstance(a, Diagonal):
            return op != "mul" and numbers(a.entries) is not None
        return numbers(a) is not None

    def _in_factors(self, op: str, args: Sequence[Value], shape: tuple[int, ...]) -> Value | None:
        """Return the result if it needs no work for each row, and otherwise None."""
        diagonals = [a.entries for a in args if isinstance(a, Diagonal) and self.shape(a) == shape]
        match op:
            case "add" | "sub" | "sqrt" | "abs" if len(diagonals) == len(args):  # these keep the zeros
                return Diagonal(self.vectors.apply(op, *diagonals))
            case "neg":
                return self.apply("mul", const(-1), *args)
            case "truediv" if not is_matrix(args[1]):
                return self.apply("mul", args[0], self.apply("truediv", ONE, args[1]))
            case "mul" if not any(isinstance(a, Rows) for a in args):
                return self._product(*args, shape=shape)
        return None

    def _product(self, a: Value, b: Value, *, shape: tuple[int, ...]) -> Value:
        for one, other in (a, b), (b, a):
            if isinstance(one, Diagonal) and not is_matrix(other) and self.shape(one) == shape:
                return Diagonal(self._times(one.entries, as_vector(other)))
        _sides(shape)
        p, q = self.factors(a), self.factors(b)
        return self._scaled(self._times(p.left, q.left), p.matrix * q.matrix, self._times(p.right, q.right))

    def matmul(self, a: Value, b: Value) -> Value:
        if not is_matrix(a) and not is_matrix(b):
            return self.vectors.dot(as_vector(a), as_vector(b))
        if self.shape(a)[-1:] != self.shape(b)[:1]:
            raise Refusal(f"no matrix product of the shapes {self.shape(a)} and {self.shape(b)}")
        if not is_matrix(a):
            return self._times_vector(self.transposed(b), as_vector(a))
        if not is_matrix(b):
            return self._times_vector(a, as_vector(b))
        if isinstance(b, Diagonal):
            return self.apply("mul", a, b.entries)
        if isinstance(a, Diagonal):
            return self.apply("mul", self.column(a.entries), b)
        if not isinstance(a, Rows) and not isinstance(b, Rows):
            p, q = self.factors(a), self.factors(b)
            if p.right is ONE and not self.vectors.size(q.left):
                return self._scaled(self._times(p.left, q.left), p.matrix @ q.matrix, q.right)
        if self.shape(a)[0] * self.shape(b)[1] > 4 * MAX_OPERATIONS:
            raise TooLarge
        columns = self.transposed(b)
        return self.from_rows([self._times_vector(columns, row) for row in self.rows(a)])

    def _times_vector(self, matrix: Value, vector: Vector) -> Vector:
        if isinstance(matrix, Diagonal):
            return self._times(matrix.entries, vector)
        if isinstance(matrix, Rows):
            return self.vectors.listed([self.vectors.dot(row, vector) for row in matrix.rows])
        parts = self.factors(matrix)
        return self._times(parts.left, self.vectors.matvec(parts.matrix, self._times(parts.right, vector)))

    def reduce(self, op: str, value: Value) -> Node:
        """Reduce over all entries."""
        if isinstance(value, np.ndarray):
            return self.vectors.reduce(op, value.ravel())
        if is_matrix(value):
            value = self.vectors.listed([self.vectors.reduce(op, row) for row in self.rows(value)])
        return self.vectors.reduce(op, as_vector(value))

    def index(self, value: Value, places: int | np.ndarray) -> Value:
        """Pick along the first axis."""
        if isinstance(value, np.ndarray):
            return self.vectors.constant(value[places])
        if isinstance(places, int):
            return (
                self.row(value, places) if is_matrix(value) else self.vectors.item(as_vector(value), places)
            )
        if is_matrix(value):
            return self.from_rows([self.row(value, place) for place in places.tolist()])
        return self.vectors.take(as_vector(value), places)


def side(size: int) -> int:
    return _sides((size, size))[0]


def _sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    if np.prod(shape, dtype=float) > MAX_SIDE**2:
        raise Refusal(f"needs a matrix of the shape {shape}; the limit is {MAX_SIDE:,} × {MAX_SIDE:,}")
    return shape
