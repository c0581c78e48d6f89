"""A sigma of d × m as a square one with the same covariance, so that solvers meet no other shape."""

import functools

import numpy as np

from semilinear.formula.algebra import row_factors
from semilinear.formula.matrices import ONE, Matrix, Rows, Scaled, Value, Values, side
from semilinear.formula.tree import Node, const
from semilinear.formula.vectors import MAX_OPERATIONS, TooLarge

_ZERO = const(0)
_ROUNDING = const(1e-14)
"""A pivot counts as zero below this share of its row's variance."""


def correlation_root(correlation: float | np.ndarray, size: int) -> np.ndarray:
    """Return the symmetric root, which singular matrices have too."""
    if not isinstance(correlation, np.ndarray):
        correlation = np.where(np.eye(size), 1, correlation)
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T)


def square_sigma(values: Values, sigma: Value, correlation: float | np.ndarray) -> Matrix:
    """Return a d × d matrix S with S Sᵀ = σ ρ σᵀ. If m < d, its columns from m on are zero."""
    d, m = values.shape(sigma)
    side(d)
    if isinstance(sigma, Rows) and d * m <= MAX_OPERATIONS:
        if shared := row_factors([values.vectors.entries(row) for row in sigma.rows]):
            sigma = Scaled(values.vectors.listed(shared[0]), shared[1], ONE)
    if np.any(correlation):
        sigma = values.matmul(sigma, correlation_root(correlation, side(m)))
    if m < d:
        return _with_zero_columns(values, sigma, d - m)
    if not isinstance(sigma, Rows) and (parts := values.factors(sigma)).right is ONE:
        return Scaled(parts.left, _triangular_root(parts.matrix), ONE)
    return _cholesky(values, sigma)


def _with_zero_columns(values: Values, sigma: Value, count: int) -> Matrix:
    if isinstance(sigma, Rows):
        return Rows(tuple(values.vectors.concatenate([row, np.zeros(count)]) for row in sigma.rows))
    parts = values.factors(sigma)
    return Scaled(parts.left, np.pad(parts.matrix, ((0, 0), (0, count))), values.vectors.padded(parts.right))


def _triangular_root(matrix: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of M Mᵀ. QR finds it at any rank, and keeps the digits of small rows."""
    lower = np.linalg.qr(matrix.T).R.T
    return np.asarray(lower * np.where(np.diag(lower) < 0, -1, 1) + 0.0)


def _cholesky(values: Values, sigma: Value) -> Matrix:
    """Return the Cholesky factor of σ σᵀ as formulas. A column whose pivot is zero is zero."""
    node, rows = values.vectors.node, values.rows(sigma)
    if len(rows) ** 3 > 3 * MAX_OPERATIONS:
        raise TooLarge
    lower: list[list[Node]] = [[] for _ in rows]

    def unexplained(i: int, j: int) -> Node:
        explained = (node("mul", a, b) for a, b in zip(lower[i][:j], lower[j][:j], strict=True))
        covariance = values.vectors.dot(rows[i], rows[j])
        return functools.reduce(functools.partial(node, "sub"), explained, covariance)

    for j, row in enumerate(rows):
        pivot = unexplained(j, j)
        is_zero = node("le", pivot, node("mul", _ROUNDING, values.vectors.dot(row, row)))
        root = node("sqrt", node("where", is_zero, ONE, pivot))  # finite in derivatives too
        column = [root, *(node("truediv", unexplained(i, j), root) for i in range(j + 1, len(rows)))]
        for i, entries in enumerate(lower):
            entries.append(_ZERO if i < j else node("where", is_zero, _ZERO, column[i - j]))
    return values.from_rows([values.vectors.listed(entries) for entries in lower])
