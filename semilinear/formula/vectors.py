"""Vectors of any length, built from nodes, whose own vectors all have d entries."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.formula import tree
from semilinear.formula.tree import Node, const

MAX_OPERATIONS = 5000
MAX_SIDE = 5000
"""Of a matrix that a formula makes."""
_SHORT = 4
"""Up to this length, a part of a vector costs less as single numbers than as a pass over all d."""
_FEW_ROWS = 32
# For each reduction: the operation on two numbers, and the number that changes nothing.
_PAIRWISE = {"sum": ("add", 0), "prod": ("mul", 1), "max": ("maximum", -np.inf), "min": ("minimum", np.inf)}


class Refusal(Exception):
    """The operands do not fit the operation. The parser adds the place."""


class TooLarge(Refusal):
    def __init__(self) -> None:
        super().__init__(
            f"needs too many operations; the limit is {MAX_OPERATIONS:,}. "
            "Write it for all coordinates at once, with vector params, slices and reductions"
        )


@dataclass(frozen=True)
class Listed:
    """Single numbers side by side, such as a system's u."""

    entries: tuple[Node, ...]


@dataclass(frozen=True)
class Padded:
    """The first entries of a node. The others repeat the last of these, and so are defined where it is."""

    node: Node
    size: int


@dataclass(frozen=True)
class Joined:
    """Vectors end to end, with more than d entries in all."""

    parts: tuple[Vector, ...]


Vector = Node | np.ndarray | Listed | Padded | Joined
"""A node may also be a single number. An array is a constant whose length is not d."""


def numbers(value: object) -> Any:
    """The number or the array, if the value is constant, and otherwise None."""
    if isinstance(value, Node):
        return value.value if value.op == "const" else None
    return value if isinstance(value, np.ndarray) else None


class Vectors:
    """Operations on vectors for one d. It counts the nodes that it makes, to refuse early."""

    def __init__(self, d: int) -> None:
        self.d = d
        self._made: set[Node] = set()

    def node(self, op: str, *args: Node, value: Any = None) -> Node:
        return self._counted(tree.apply(op, *args, value=value))

    def _counted(self, node: Node) -> Node:
        if node.uses:
            self._made.add(node)
        if len(self._made) > 4 * MAX_OPERATIONS:  # some will not be part of the result
            raise TooLarge
        return node

    def constant(self, values: Any) -> Node | np.ndarray:
        array = np.asarray(values, np.float64)
        return const(array) if array.shape in ((), (self.d,)) else array

    def listed(self, entries: Sequence[Node]) -> Vector:
        if all(entry.op == "const" for entry in entries):
            return self.constant([entry.value for entry in entries])
        return Listed(tuple(entries))

    def size(self, vector: Vector) -> int:
        """The number of entries, or 0 for a single number."""
        match vector:
            case Node():
                return self.d * vector.vector
            case Listed():
                return len(vector.entries)
            case Joined():
                return sum(map(self.size, vector.parts))
            case _:
                return vector.size

    def item(self, vector: Vector, place: int) -> Node:
        match vector:
            case Node():
                return self._counted(tree.coordinate(vector, place))
            case Padded():
                return self.item(vector.node, place)
            case Listed():
                return vector.entries[place]
            case Joined():
                for part in vector.parts[:-1]:
                    if place < self.size(part):
                        return self.item(part, place)
                    place -= self.size(part)
                return self.item(vector.parts[-1], place)
            case _:
                return const(vector[place])

    def entries(self, vector: Vector) -> list[Node]:
        if self.size(vector) > MAX_OPERATIONS:
            raise TooLarge
        return [self.item(vector, place) for place in range(max(1, self.size(vector)))]

    def padded(self, vector: Vector) -> Node:
        """Return a vector of at most d entries as a node."""
        if isinstance(vector, Node | Padded):
            return vector if isinstance(vector, Node) else vector.node
        if isinstance(vector, np.ndarray):
            return const(self._filled(vector))
        entries = self.entries(vector)
        return self.node("stack", *entries, *entries[-1:] * (self.d - len(entries)))

    def _filled(self, array: np.ndarray) -> np.ndarray:
        return array[np.minimum(np.arange(self.d), len(array) - 1)]

    def _first(self, node: Node, size: int) -> Vector:
        return node if size == self.d else Padded(node, size)

    def apply(self, op: str, *args: Vector, value: Any = None) -> Vector:
        """Apply an operation to each entry. Single numbers and vectors of one entry broadcast."""
        if all(isinstance(a, Node) for a in args):
            return self.node(op, *map(self.padded, args), value=value)
        size = max(map(self.size, args))
        if any(self.size(a) not in (0, 1, size) for a in args):
            sizes = " and ".join(str(self.size(a)) for a in args if self.size(a))
            raise Refusal(f"vectors of {sizes} entries do not match; d = {self.d}")
        args = tuple(a if self.size(a) == size else self.item(a, 0) for a in args)
        if all(numbers(a) is not None for a in args):
            return self.constant(tree.apply(op, *(const(numbers(a)) for a in args), value=value).value)
        if size == self.d:
            at_once = any(isinstance(a, Node) and a.vector and a.uses for a in args)
        else:
            at_once = _SHORT < size < self.d and not any(isinstance(a, Listed) for a in args)
        if at_once:
            return self._first(self.node(op, *map(self.padded, args), value=value), size)
        columns = [self.entries(a) * (1 if self.size(a) else size) for a in args]
        return self.listed([self.node(op, *row, value=value) for row in zip(*columns, strict=True)])

    def reduce(self, op: str, vector: Vector) -> Node:
        pairwise, neutral = _PAIRWISE[op]
        match vector:
            case Node():
                return self.node(op, vector) if vector.vector else vector
            case Padded():
                inside = const(np.arange(self.d) < vector.size)
                return self.node(op, self.node("where", inside, vector.node, const(neutral)))
            case Listed():
                terms = list(vector.entries)
            case Joined():
                terms = [self.reduce(op, part) for part in vector.parts]
            case _:
                return tree.apply(op, const(vector))
        return functools.reduce(functools.partial(self.node, pairwise), terms)

    def take(self, vector: Vector, places: np.ndarray) -> Vector:
        """The entries at these places, which lie from 0 to the vector's size."""
        size = len(places)
        if (known := numbers(vector)) is not None:
            return self.constant(known[places])
        if np.array_equal(places, np.arange(self.size(vector))) and size > self.d:
            return vector
        if size > self.d or isinstance(vector, Listed) or size <= min(_SHORT, self.d - 1):
            if size > MAX_OPERATIONS:
                raise TooLarge
            return self.listed([self.item(vector, place) for place in places.tolist()])
        return self._first(self._spread(vector, self._filled(places)), size)

    def _spread(self, vector: Vector, places: np.ndarray) -> Node:
        """The node whose d entries come from these places."""
        if (known := numbers(vector)) is not None:
            return const(known[places])
        if isinstance(vector, Node | Padded):
            return self._counted(tree.take(self.padded(vector), places))
        parts = vector.parts if isinstance(vector, Joined) else [Listed((e,)) for e in self.entries(vector)]
        if len(parts) == 1:
            return self.item(vector, 0)
        result, start = None, 0
        for part in parts:
            inside = (start <= places) & (places < start + self.size(part))
            if inside.any():
                node = self._spread(part, np.where(inside, places, places[inside][0]) - start)
                result = node if result is None else self.node("where", const(inside), node, result)
            start += self.size(part)
        assert result is not None
        return result if result.vector else self.node("mul", const(np.ones(self.d)), result)

    def concatenate(self, parts: Sequence[Vector]) -> Vector:
        parts = [part if self.size(part) else self.listed(self.entries(part)) for part in parts]
        if all(numbers(part) is not None for part in parts):
            return self.constant(np.concatenate([numbers(part) for part in parts]))
        if all(isinstance(part, Listed) or self.size(part) <= _SHORT for part in parts):
            return self.listed([entry for part in parts for entry in self.entries(part)])
        joined = Joined(tuple(parts)) if len(parts) > 1 else parts[0]
        return self.take(joined, np.arange(self.size(joined)))

    def dot(self, a: Vector, b: Vector) -> Node:
        if not self.size(a) or not self.size(b):
            raise Refusal("a dot product needs two vectors")
        if self.size(a) != self.size(b):
            raise Refusal(f"vectors of {self.size(a)} and {self.size(b)} entries do not match; d = {self.d}")
        return self.reduce("sum", self.apply("mul", a, b))

    def matvec(self, matrix: np.ndarray, vector: Vector) -> Vector:
        rows, columns = matrix.shape
        if (known := numbers(vector)) is not None:
            return self.constant(matrix @ known)
        if is_diagonal(matrix):
            return self.apply("mul", self.constant(np.diag(matrix)), vector)
        if isinstance(vector, Listed | Joined):
            pairs = zip(matrix.T, self.entries(vector), strict=True)
            terms = [self.apply("mul", self.constant(column), entry) for column, entry in pairs]
            return functools.reduce(functools.partial(self.apply, "add"), terms)
        if rows != self.d and (rows <= _FEW_ROWS or rows > self.d or self.d > MAX_SIDE):
            return self.listed([self.dot(self.constant(row), vector) for row in matrix])
        square = np.pad(self._filled(matrix), ((0, 0), (0, self.d - columns)))
        return self._first(self.node("matvec", self.padded(vector), value=square), rows)


def is_diagonal(matrix: np.ndarray) -> bool:
    return len(matrix) == len(matrix.T) and np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix))
