"""Which diffusion `mu`, `sigma` and `correlation` describe. Sampling it is each solver's own job."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from semilinear.equation import Equation
from semilinear.formula.algebra import polynomial, uniform
from semilinear.formula.tree import Node, apply, const, leaf
from semilinear.structure import Reduced, reduce
from semilinear.terms import TermStructure, term_structure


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
    def independent(self) -> bool:
        return not isinstance(self.mixing, np.ndarray) and self.mixing == 0


def _root(correlation: float | np.ndarray, d: int) -> np.ndarray:
    """The symmetric square root, which singular matrices have too."""
    if not isinstance(correlation, np.ndarray):
        correlation = np.where(np.eye(d, dtype=bool), 1.0, correlation)
    values, vectors = np.linalg.eigh(correlation)
    root: np.ndarray = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return root


def _proportional(rows: tuple[Node, ...]) -> np.ndarray | None:
    """The matrix A, if sigma is diag(x) A."""
    matrix = []
    for i, row in enumerate(rows):
        entries = row.args if row.op == "stack" else [const(v) for v in row.value]
        terms = [polynomial(entry, apply("at", leaf("x"), value=i)) for entry in entries]
        matrix.append([t.get(1, 0.0) for t in terms if t is not None and set(t) <= {1}])
        if len(matrix[-1]) < len(rows):
            return None
    return np.array(matrix)


def _matrix_noise(rows: tuple[Node, ...]) -> Node:
    return apply("stack", *(apply("sum", apply("mul", row, leaf("w"))) for row in rows))


def classify(equation: Equation) -> Dynamics:
    sigma, rho, d = equation.trees.sigma, equation.correlation, equation.d
    mixing = _root(rho, d) if isinstance(rho, np.ndarray) else rho
    if isinstance(sigma, Node):
        volatility, noise = polynomial(sigma), apply("mul", sigma, leaf("w"))
    else:
        constant = all(row.op == "const" for row in sigma)
        matrix = np.array([row.value for row in sigma]) if constant else _proportional(sigma)
        if matrix is None:
            return Dynamics("general", mixing, noise=_matrix_noise(sigma))
        s = np.diag(matrix)
        if np.any(matrix - np.diag(s)):
            matrix = matrix @ _root(rho, d) if np.any(rho) else matrix
            s = np.linalg.norm(matrix, axis=1)
            mixing = matrix / np.where(s > 0, s, 1)[:, None]
        volatility = {0 if constant else 1: s}
        noise = apply("mul", const(s) if constant else apply("mul", const(s), leaf("x")), leaf("w"))

    drift = polynomial(equation.trees.mu)
    if drift is not None and volatility is not None:
        a, b = drift.get(0, 0.0), drift.get(1, 0.0)
        # With correlation and different rates b, no one factor gives the covariance at all times.
        separable = uniform(b) is not None or not np.any(mixing)
        if set(volatility) <= {0} and set(drift) <= {0, 1} and separable:
            return Dynamics("linear", mixing, a, b, volatility.get(0, 0.0))
        if set(volatility) <= {1} and set(drift) <= {1}:
            return Dynamics("geometric", mixing, 0.0, b, volatility.get(1, 0.0))
    terms = term_structure(equation, noise.args[0], independent=not np.any(mixing))
    return Dynamics("general", mixing, noise=noise, terms=terms)


def radial(equation: Equation, dynamics: Dynamics) -> tuple[Reduced, float] | str:
    """The problem in q = |x|² with the s of sigma = s·I, or the reason why it has no such form."""
    s = uniform(np.abs(dynamics.s))
    if dynamics.kind != "linear" or np.any(dynamics.a) or np.any(dynamics.b) or s is None:
        return "mu is not 0, or sigma is not one constant"
    if not dynamics.independent:
        return "the Brownian motions are correlated"
    reduced = reduce(equation, 2)
    return "f or g sees more of x than sum(x**2)" if reduced is None else (reduced, s)
