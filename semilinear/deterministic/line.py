"""A problem in one space dimension y:  v_t + drift v_y + ½ variance v_yy + f = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilinear.dynamics import Dynamics, classify
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.features import objection
from semilinear.formula.algebra import uniform
from semilinear.formula.tree import Node, apply, const, evaluate, evaluate_system, leaf, uses
from semilinear.structure import Reduced, reduce

Coefficients = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Unsolved(EquationError):
    """The deterministic solve gives up, for the reason in this clause. The equation may be sound."""


@dataclass(frozen=True, eq=False)
class Line:
    kind: str
    equation: Equation
    formulas: Reduced
    _coefficients: Coefficients
    sources: tuple[Node, ...]
    """The formulas behind the coefficients, to search for events. They use x only if d = 1."""

    def coefficients(self, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Drift and variance, in the shape that t and y broadcast to."""
        drift, variance, _, _ = np.broadcast_arrays(*self._coefficients(t, y), t, y)
        return drift, variance

    def g(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate_system(self.formulas.g, {"x": y[..., None]}))

    def f(self, t: np.ndarray, y: np.ndarray, v: np.ndarray) -> np.ndarray:
        """v and the result have a last axis of k components, which t and y lack."""
        return np.asarray(evaluate_system(self.formulas.f, {"t": t[..., None], "x": y[..., None], "u": v}))


@dataclass(frozen=True)
class _Linear:
    """dX = (a + b X) dt + s dB, where a, b and s are formulas in t at most."""

    a: Node
    b: Node
    s: Node
    mixing: float | np.ndarray
    d: int

    def variance_of_sum(self, s: np.ndarray) -> np.ndarray:
        if isinstance(self.mixing, np.ndarray):
            return np.asarray(np.sum(((s * np.ones(self.d)) @ self.mixing) ** 2, axis=-1))
        return np.maximum(0, (1 - self.mixing) * self.total(s**2) + self.mixing * self.total(s) ** 2)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Over the d coordinates, for which the last axis may hold one shared value."""
        return np.asarray(self.d * values.mean(axis=-1))


def to_line(equation: Equation) -> Line | str:
    """The problem on a line, or the reasons why it has no such form."""
    if used := objection(equation):
        return f"it has {used}"
    if equation.d == 1:
        return _own_coordinate(equation)
    paths = _linear(classify(equation), equation.d)
    if paths is None:
        return "d is not 1, and the paths are not Gaussian, so it is neither radial nor a ridge"
    radial = _radial(equation, paths)
    if isinstance(radial, Line):
        return radial
    ridge = _ridge(equation, paths)
    return ridge if isinstance(ridge, Line) else f"d is not 1; it is not radial, as {radial}; and {ridge}"


def _own_coordinate(equation: Equation) -> Line:
    trees = equation.trees
    sources = trees.mu, trees.sigma if isinstance(trees.sigma, Node) else trees.sigma[0]

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drift, sigma = evaluate(sources, {"t": t[..., None], "x": y[..., None]})
        return drift[..., 0], sigma[..., 0] ** 2

    return Line("1-D", equation, Reduced(trees.f, trees.g, float(equation.xi[0])), coefficients, sources)


def _linear(dynamics: Dynamics, d: int) -> _Linear | None:
    if dynamics.kind == "linear":
        return _Linear(const(dynamics.a), const(dynamics.b), const(dynamics.s), dynamics.mixing, d)
    terms = dynamics.terms
    return (
        None if terms is None or terms.geometric else _Linear(terms.a, terms.b, terms.s, dynamics.mixing, d)
    )


def _shared(node: Node) -> Node | None:
    """The one formula that all coordinates have, if they do."""
    if not node.vector:
        return node
    if node.op == "const":
        value = uniform(node.value)
        return None if value is None else const(value)
    if node.op == "stack":
        return node.args[0] if len(set(node.args)) == 1 else None
    args = [_shared(arg) for arg in node.args]
    known = [arg for arg in args if arg is not None]
    arithmetic = node.op in ("add", "sub", "mul", "truediv", "neg", "abs", "where")
    return apply(node.op, *known) if arithmetic and len(known) == len(args) else None


def _radial(equation: Equation, paths: _Linear) -> Line | str:
    """In y = |x|²."""
    shift, rate, size = _shared(paths.a), _shared(paths.b), _shared(apply("abs", paths.s))
    if shift is None or shift.op != "const" or shift.value or rate is None or size is None:
        return "mu is not one multiple of x, or sigma differs between coordinates"
    if np.any(paths.mixing):
        return "the Brownian motions are correlated"
    formulas = reduce(equation, 2)
    if formulas is None:
        return "f or g sees more of x than sum(x**2)"

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        b, s = (value[..., 0] for value in evaluate((rate, size), {"t": t[..., None]}))
        return s**2 * equation.d + 2 * b * y, 4 * s**2 * np.maximum(y, 0)

    return Line("radial", equation, formulas, coefficients, (rate, size))


def _ridge(equation: Equation, paths: _Linear) -> Line | str:
    """In y = Σx. With a rate b for each coordinate, in y = Σ exp(b (T - t)) x, which is Σx at T."""
    formulas, rate = reduce(equation, 1), _shared(paths.b)
    if formulas is None:
        return "f or g sees more of x than sum(x)"
    a, s, sources = paths.a, paths.s, [paths.a, paths.b, paths.s]
    if rate is None:
        if paths.b.op != "const" or uses(formulas.f, "x"):
            return "sum(x) is not a diffusion of its own"
        growth, fastest = (_growth(b, equation.T) for b in (paths.b, const(paths.b.value.min())))
        sources.append(fastest)
        a, rate, s = apply("mul", growth, a), const(0), apply("mul", growth, s)
        start = evaluate([growth], {"t": np.zeros(1)})[0] @ equation.xi
        formulas = Reduced(formulas.f, formulas.g, float(start))

    def coefficients(t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift, b, size = evaluate((a, rate, s), {"t": t[..., None]})
        return paths.total(shift) + b[..., 0] * y, paths.variance_of_sum(size)

    return Line("ridge", equation, formulas, coefficients, tuple(sources))


def _growth(rate: Node, T: float) -> Node:
    return apply("exp", apply("mul", rate, apply("sub", const(T), leaf("t"))))
