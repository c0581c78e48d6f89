"""Readers for the kinds of value that an equation's fields hold."""

import contextlib
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief
from semilinear.formula import matrices
from semilinear.formula.matrices import Value, Values, as_vector
from semilinear.formula.parse import parse
from semilinear.formula.tree import Node, const, walk
from semilinear.formula.vectors import MAX_OPERATIONS, Refusal

_LARGEST = np.float64(1.7e308)
_LARGEST_WHOLE = 1e15


def is_numbers(values: Sequence[Any]) -> bool:
    return set(map(type, values)) <= {int, float}


def plain(key: str, value: Any, depth: int = 0) -> Any:
    """Return the value as text, numbers and lists, which JSON and pickle can carry."""
    if isinstance(value, str):
        return value.strip()
    if hasattr(type(value), "detach"):
        value = value.detach().cpu()
    if hasattr(type(value), "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and 0 < array.ndim <= 2 - depth and np.all(np.abs(array) < _LARGEST):
            return _plain_numbers(array.astype(float))
        value = array.tolist()
    if isinstance(value, list | tuple | range) and depth < 2:
        if len(value) > 16 and is_numbers(value):
            with contextlib.suppress(OverflowError):
                if np.all(np.abs(array := np.array(value, float)) < _LARGEST):
                    return _plain_numbers(array)
        return [plain(key, entry, depth + 1) for entry in value]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        got = "nothing" if value is None else brief(repr(value))
        raise EquationError(f"{key}: expected a number or a formula, got {got}")
    if not abs(value.item() if isinstance(value, np.generic) else value) < float(_LARGEST):  # type: ignore[operator]
        raise EquationError(f"{key}: expected a finite number, got {brief(value)}")
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < _LARGEST_WHOLE else number


def _plain_numbers(array: np.ndarray) -> Any:
    whole = (array == np.floor(array)) & (np.abs(array) < _LARGEST_WHOLE)
    entries = array.astype(object)
    entries[whole] = array[whole].astype(np.int64)
    return entries.tolist()


def is_matrix(value: Any) -> bool:
    return isinstance(value, list) and list in map(type, value)


def flattened(value: Any) -> Any:
    """Turn a matrix of one row or column into a list. Codes written for batches hold a point that way."""
    if is_matrix(value) and all(isinstance(row, list) for row in value):
        if len(value) == 1 or all(len(row) == 1 for row in value):
            return [entry for row in value for entry in row]
    return value


class Reader:
    """Turns plain values into trees, given the names that they may use."""

    def __init__(self, d: int, names: Mapping[str, Value], k: int = 0) -> None:
        self.d, self.names, self.k, self.values = d, dict(names), k, Values(d)
        self._parsed: dict[str, Value] = {}

    def value(self, key: str, value: Any) -> Value:
        """Return a number, a vector or a matrix, of any size."""
        if isinstance(value, str):
            if value not in self._parsed:
                self._parsed[value] = parse(key, value, self.names, self.values, self.k)
            return self._parsed[value]
        if not isinstance(value, list):
            return const(value)
        if not value:
            raise EquationError(f"{key}: has 0 entries, but d = {self.d}")
        if is_numbers(value):
            return self.values.vectors.constant(value)
        if not is_matrix(value):
            return self.values.vectors.listed([self.single(f"{key}[{i}]", e) for i, e in enumerate(value)])
        if not all(isinstance(row, list) and len(row) == len(value[0]) for row in value):
            raise EquationError(f"{key}: the rows of a matrix must be lists of one length")
        return self.values.from_rows([as_vector(self.value(f"{key}[{i}]", r)) for i, r in enumerate(value)])

    def single(self, key: str, value: Any) -> Node:
        """Return one number, which may vary."""
        if isinstance(value, list):
            raise EquationError(f"{key}: expected one number or formula, got a list")
        parsed = self.value(key, value)
        if (shape := self.values.shape(parsed)) in ((), (1,), (1, 1)):
            return self.values.reduce("sum", parsed)
        if shape == (self.k,) and not isinstance(parsed, Node):
            raise EquationError(
                f"{key}: '{brief(value)}' has {self.k} components, but must be a single number; "
                f"write u[0] to u[{self.k - 1}], or reduce it with sum or norm"
            )
        has = "one value for each coordinate" if shape == (self.d,) else f"the shape {shape}"
        raise EquationError(
            f"{key}: '{brief(value)}' has {has}, but must be a single "
            "number. Reduce it with sum, mean, max, min, prod or norm, or pick x[0]"
        )

    def node(self, key: str, value: Value) -> Node:
        """Return one number for all coordinates, or one for each."""
        shape, vectors = self.values.shape(value), self.values.vectors
        if shape not in ((), (1,), (self.d,)):
            has = f"has {shape[0]} entries" if len(shape) == 1 else "is a matrix"
            raise EquationError(f"{key}: {has}, but d = {self.d}. Give one value, or d of them")
        try:
            return (
                vectors.padded(as_vector(value)) if shape == (self.d,) else vectors.item(as_vector(value), 0)
            )
        except Refusal as refusal:
            raise EquationError(f"{key}: {refusal}") from None

    def coordinates(self, key: str, value: Any) -> Node:
        if isinstance(value, list) and len(value) != self.d:
            raise EquationError(
                f"{key}: has {len(value)} entries, but d = {self.d}. Give one value, or d of them"
            )
        return self.node(key, self.value(key, value))

    def vector_or_matrix(self, key: str, value: Any) -> Value:
        """Return a node, or a matrix of d rows."""
        if is_matrix(value) and len(value) != self.d:
            raise EquationError(f"{key}: a matrix needs d = {self.d} rows, but this has {len(value)}")
        if isinstance(value, list) and not is_matrix(value):
            return self.coordinates(key, value)
        parsed = self.value(key, value)
        if not matrices.is_matrix(parsed):
            return self.node(key, parsed)
        if (shape := self.values.shape(parsed))[0] != self.d:
            raise EquationError(f"{key}: has the shape {shape}, but a matrix needs d = {self.d} rows")
        return parsed

    def system(self, key: str, value: Any, k: int) -> tuple[Node, ...]:
        """Return k numbers, from a list of k formulas or from one for all components, such as -u."""
        if k > 1 and isinstance(value, str) and self.values.shape(whole := self.value(key, value)) == (k,):
            return tuple(self.values.vectors.entries(as_vector(whole)))
        if (count := len(value) if isinstance(value, list) else 1) != k:
            raise EquationError(f"{key}: has {count} component(s), but g has {k}. Give lists of one length")
        if not isinstance(value, list):
            return (self.single(key, value),)
        return tuple(self.single(f"{key}[{i}]", entry) for i, entry in enumerate(value))

    def number(self, key: str, value: Any) -> float:
        return float(finite(key, self.single(key, value)))


def finite(key: str, node: Node) -> Any:
    if not np.isfinite(node.value).all():
        raise EquationError(f"{key}: expected a finite number")
    return node.value


def refuse_if_too_large(key: str, roots: Sequence[Node]) -> None:
    for root in roots:
        if root.op == "const":
            finite(key, root)
    if (size := sum(node.op != "const" for node in walk(roots))) > MAX_OPERATIONS:
        raise EquationError(
            f"{key}: has {size:,} operations; the limit is {MAX_OPERATIONS:,}. "
            "Write it for all coordinates at once, with vector params, slices and reductions"
        )


def read_correlation(reader: Reader, value: Any, m: int) -> float | np.ndarray:
    """Return a number shared by all pairs of the m Brownian motions, or a matrix."""
    size = f"d = {m}" if m == reader.d else f"m = {m}"
    parsed = reader.value("correlation", value)
    if not isinstance(value, list) and reader.values.shape(parsed) in ((), (1,)):
        rho, least = reader.number("correlation", value), -1 / max(m - 1, 1)
        if not least - 1e-15 <= rho <= 1:
            raise EquationError(
                f"correlation: {rho:g} between all pairs of {size} is not positive semi-definite; "
                f"it must lie between {least:.4g} and 1"
            )
        return rho if m > 1 else 0.0
    if (shape := reader.values.shape(parsed)) != (m, m):
        raise EquationError(
            f"correlation: has the shape {shape}, but a matrix needs {size} rows of {m} entries, "
            "one for each column of sigma"
        )
    matrix: np.ndarray = reader.values.known(parsed)
    _require_correlation_matrix(matrix)
    if m == 1:
        return 0.0
    pairs = matrix[~np.eye(m, dtype=bool)]
    return matrix if np.ptp(pairs) else float(pairs[0])


def _require_correlation_matrix(matrix: np.ndarray) -> None:
    if not np.isfinite(matrix).all():
        raise EquationError("correlation: expected finite numbers")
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
