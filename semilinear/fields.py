"""Readers for the kinds of value that an equation's fields hold."""

import keyword
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula.parse import parse
from semilinear.formula.spelling import identifier
from semilinear.formula.tree import Node, apply, const

RESERVED = ("t", "T", "d", "x", "u", "pi", "inf")


def plain(key: str, value: Any, depth: int = 0) -> Any:
    """The value as text, numbers and lists, which JSON and pickle can carry."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range) and depth < 2:
        return [plain(key, entry, depth + 1) for entry in value]
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        got = "nothing" if value is None else brief(repr(value))
        raise EquationError(f"{key}: expected a number or a formula, got {got}")
    if not abs(value) < 1.7e308:  # type: ignore[operator]
        raise EquationError(f"{key}: expected a finite number, got {brief(value)}")
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def is_matrix(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, list) for row in value)


class Reader:
    """Turns plain values into trees, given the names that they may use."""

    def __init__(self, d: int, names: Mapping[str, Node], k: int = 0) -> None:
        self.d, self.names, self.k = d, dict(names), k

    def single(self, key: str, value: Any) -> Node:
        """One number, which may vary."""
        if isinstance(value, list):
            raise EquationError(f"{key}: expected one number or formula, got a list")
        node = self.coordinates(key, value)
        if node.vector and self.d > 1:
            raise EquationError(
                f"{key}: '{brief(value)}' has one value for each coordinate, but must be a single "
                "number. Reduce it with sum, mean, max, min, prod or norm, or pick x[0]"
            )
        return apply("sum", node) if node.vector else node

    def coordinates(self, key: str, value: Any) -> Node:
        """One number for all coordinates, or one for each."""
        if isinstance(value, str):
            return parse(key, value, self.names, self.d, self.k)
        if not isinstance(value, list):
            return const(value)
        if len(value) != self.d:
            raise EquationError(
                f"{key}: has {len(value)} entries, but d = {self.d}. Give one value, or d of them"
            )
        if all(isinstance(entry, int | float) for entry in value):
            return const(value)
        return apply("stack", *(self.single(f"{key}[{i}]", e) for i, e in enumerate(value)))

    def rows(self, key: str, value: list[Any]) -> tuple[Node, ...]:
        if len(value) != self.d or not all(isinstance(row, list) for row in value):
            raise EquationError(f"{key}: a matrix needs d = {self.d} rows, each a list of d entries")
        return tuple(self.coordinates(f"{key}[{i}]", row) for i, row in enumerate(value))

    def system(self, key: str, value: Any) -> tuple[Node, ...]:
        if not isinstance(value, list):
            return (self.single(key, value),)
        return tuple(self.single(f"{key}[{i}]", entry) for i, entry in enumerate(value))

    def number(self, key: str, value: Any) -> float:
        return float(finite(key, self.single(key, value)))


def finite(key: str, node: Node) -> Any:
    if not np.isfinite(node.value).all():
        raise EquationError(f"{key}: expected a finite number")
    return node.value


def param_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(identifier(name)):
        raise EquationError(
            f"params: {brief(repr(name))} cannot be a name. Use letters, digits and _, "
            "start with a letter, and avoid Python's keywords (lam for lambda)"
        )
    if identifier(name) in RESERVED:
        raise EquationError(f"params: {name!r} already has a meaning in formulas; rename it")
    return identifier(name)


def correlation(reader: Reader, value: Any) -> float | np.ndarray:
    """A number shared by all pairs of Brownian motions, or a matrix."""
    d = reader.d
    if not isinstance(value, list):
        rho, least = reader.number("correlation", value), -1 / max(d - 1, 1)
        if not least - 1e-15 <= rho <= 1:
            raise EquationError(
                f"correlation: {rho:g} between all pairs of d = {d} is not positive semi-definite; "
                f"it must lie between {least:.4g} and 1"
            )
        return rho if d > 1 else 0.0
    matrix = np.array([finite("correlation", row) for row in reader.rows("correlation", value)])
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-12):
        i, j = np.unravel_index(np.argmax(abs(matrix - matrix.T)), matrix.shape)
        raise EquationError(f"correlation: not symmetric; [{i}][{j}] and [{j}][{i}] must be equal")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-12):
        raise EquationError("correlation: the diagonal must be 1; volatilities go into sigma")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
        raise EquationError(
            f"correlation: not positive semi-definite (an eigenvalue is {least:.3g}), so no "
            "Brownian motions have it. Check the signs, or shrink the entries off the diagonal"
        )
    pairs = matrix[~np.eye(d, dtype=bool)]
    return matrix if len(np.unique(pairs)) > 1 else float(pairs[0]) if d > 1 else 0.0
