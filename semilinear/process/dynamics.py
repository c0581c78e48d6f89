"""Which diffusion `mu`, `sigma` and `correlation` describe. Sampling it is each solver's own job."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from semilinear.formula.algebra import common_factors, polynomial, uniform
from semilinear.formula.tree import Node, apply, const, leaf
from semilinear.formula.vectors import is_diagonal
from semilinear.functions import correlated
from semilinear.process.term_structure import TermStructure, term_structure
from semilinear.reading.trees import Trees

if TYPE_CHECKING:
    from semilinear.equation import Equation


@dataclass(frozen=True)
class Dynamics:
    """A diffusion driven by B = mixing · W, with a, b and s numbers or vectors of length d.

    linear:     dX = (a + b X) dt + s dB     (Brownian or Ornstein-Uhlenbeck)
    geometric:  dX = b X dt + s X dB
    general:    dX = mu dt + noise, a tree in which the leaf w stands for dB

    `mixing` is a matrix, or a correlation shared by all pairs. For geometric paths each B_i is
    a standard Brownian motion.
    """

    kind: Literal["linear", "geometric", "general"]
    mixing: float | np.ndarray
    a: Any = 0.0
    b: Any = 0.0
    s: Any = 0.0
    noise: Node | None = None
    terms: TermStructure | None = None
    """Set where general paths have a term structure, which can be sampled exactly in place of steps."""

    @property
    def is_geometric(self) -> bool:
        """With constant coefficients, or with a term structure."""
        return self.kind == "geometric" or bool(self.terms and self.terms.geometric)

    @property
    def independent(self) -> bool:
        return not isinstance(self.mixing, np.ndarray) and self.mixing == 0


def mixed(w: np.ndarray, mixing: float | np.ndarray) -> np.ndarray:
    """Independent normals times a matrix, or given one correlation between all pairs."""
    if isinstance(mixing, np.ndarray):
        return np.asarray(w @ mixing.T)
    if not mixing:
        return w
    own, whole_sum = math.sqrt(1 - mixing), math.sqrt(max(0, 1 + (w.shape[-1] - 1) * mixing))
    return np.asarray(own * w + (whole_sum - own) * w.mean(axis=-1, keepdims=True))


def _root(correlation: float | np.ndarray, d: int) -> np.ndarray:
    """The symmetric square root, which singular matrices have too."""
    if not isinstance(correlation, np.ndarray):
        correlation = np.where(np.eye(d, dtype=bool), 1.0, correlation)
    values, vectors = np.linalg.eigh(correlation)
    root: np.ndarray = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return root


def _unit_rows(matrix: np.ndarray, rho: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length of each row of matrix · √rho, and the rows scaled to length 1."""
    matrix = matrix @ _root(rho, len(matrix)) if np.any(rho) else matrix
    lengths = np.linalg.norm(matrix, axis=1)
    return lengths, matrix / np.where(lengths > 0, lengths, 1)[:, None]


def _factored(trees: Trees) -> tuple[Node, np.ndarray] | None:
    """v and a constant M with sigma = diag(v) M, for a sigma that is a matrix."""
    assert isinstance(trees.sigma, tuple)
    if trees.factors is None:
        return common_factors(trees.sigma)
    left, matrix, right = trees.factors
    if right is const(1):
        return left, matrix
    return (apply("mul", left, right), matrix) if is_diagonal(matrix) else None


def diagonal_form(equation: Equation) -> tuple[Node | None, float | np.ndarray]:
    """A volatility for each coordinate, if sigma is that times a constant matrix, and the mixing."""
    sigma, rho = equation.trees.sigma, equation.correlation
    diagonal = sigma if isinstance(sigma, Node) else None
    if diagonal is None and (factored := _factored(equation.trees)):
        varying, matrix = factored
        if not is_diagonal(matrix):
            lengths, mixing = _unit_rows(matrix, rho)
            return apply("mul", const(lengths), varying), mixing
        diagonal = apply("mul", const(np.diag(matrix)), varying)
    return diagonal, _root(rho, equation.d) if isinstance(rho, np.ndarray) else rho


@functools.lru_cache(maxsize=32)
def variances(equation: Equation) -> Node:
    """The variance of each coordinate's noise in a unit of time, as a formula."""
    if (diagonal := diagonal_form(equation)[0]) is not None:
        return apply("pow", diagonal, const(2))
    assert isinstance(equation.trees.sigma, tuple)
    rows = (correlated(row, equation.correlation, equation.d) for row in equation.trees.sigma)
    return apply("stack", *(apply("sum", apply("pow", row, const(2))) for row in rows))


def classify(equation: Equation) -> Dynamics:
    diagonal, mixing = diagonal_form(equation)
    if diagonal is None:
        return Dynamics("general", mixing, noise=equation.trees.noise)
    volatility, noise = polynomial(diagonal), apply("mul", diagonal, leaf("w"))
    drift = polynomial(equation.trees.mu)
    if drift is not None and volatility is not None:
        a, b = drift.get(0, 0.0), drift.get(1, 0.0)
        # With correlation and different rates b, no one factor gives the covariance at all times.
        separable = uniform(b) is not None or not np.any(mixing)
        if set(volatility) <= {0} and set(drift) <= {0, 1} and separable:
            return Dynamics("linear", mixing, a, b, volatility.get(0, 0.0))
        if set(volatility) <= {1} and set(drift) <= {1}:
            return Dynamics("geometric", mixing, 0.0, b, volatility.get(1, 0.0))
    terms = term_structure(equation, diagonal, independent=not np.any(mixing))
    return Dynamics("general", mixing, noise=noise, terms=terms)
