"""A problem in one space dimension y:  v_t + drift v_y + ½ variance v_yy + f = 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilinear.dynamics import Dynamics, classify, radial
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.formula.algebra import uniform
from semilinear.formula.tree import Node, evaluate_system
from semilinear.structure import Reduced, reduce

Coefficients = Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""(t, y) -> drift and variance."""


@dataclass(frozen=True)
class Domain:
    """y = low + width(t) · expm1(stretch·z) / expm1(stretch) for z in [0, 1]."""

    low: float
    width: float
    growth: float
    """Of the width, per unit of time."""
    stretch: float


@dataclass(frozen=True)
class Line:
    kind: str
    equation: Equation
    formulas: Reduced
    coefficients: Coefficients
    domain: Callable[[float], Domain]
    """One that paths leave only by straying that many standard deviations."""


def to_line(equation: Equation) -> Line | str:
    """The problem on a line, or the reasons why it has no such form."""
    dynamics, trees = classify(equation), equation.trees
    if equation.d == 1:
        noise = trees.sigma if isinstance(trees.sigma, Node) else trees.sigma[0]

        def coefficients(t: float, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = evaluate_system([trees.mu, noise], {"t": np.array([t]), "x": y[:, None]})
            return values[:, 0], values[:, 1] ** 2

        return _line("1-D", equation, Reduced(trees.f, trees.g, float(equation.xi[0])), coefficients)
    form = radial(equation, dynamics)
    if not isinstance(form, str):
        return _radial(equation, *form)
    rate, ridge = uniform(dynamics.b), reduce(equation, 1)
    if ridge is None or dynamics.kind != "linear" or rate is None:
        why = "f or g sees more of x than sum(x)" if ridge is None else "sum(x) is not a diffusion of its own"
        return f"d is not 1; it is not radial, as {form}; and {why}"
    shift, variance = np.broadcast_to(dynamics.a, equation.d).sum(), _variance_of_sum(dynamics, equation.d)
    return _line("ridge", equation, ridge, lambda t, y: (shift + rate * y, np.full_like(y, variance)))


def _variance_of_sum(dynamics: Dynamics, d: int) -> float:
    s, mixing = np.broadcast_to(dynamics.s, d), dynamics.mixing
    if isinstance(mixing, np.ndarray):
        return float(np.sum((s @ mixing) ** 2))
    return max(0.0, float((1 - mixing) * np.sum(s**2) + mixing * np.sum(s) ** 2))


def _radial(equation: Equation, formulas: Reduced, s: float) -> Line:
    """In y = |x|², on a domain that widens with the mean of y and is logarithmic near 0."""
    d, spread = equation.d, max(s**2 * equation.T, 1e-12 * (formulas.start or 1))

    def domain(sigmas: float) -> Domain:
        low = max(0, math.sqrt(formulas.start) - sigmas * math.sqrt(spread)) ** 2
        # Birgé's bound on the upper tail of a noncentral chi-square.
        margin = sigmas * math.sqrt(2 * d * spread**2 + 4 * formulas.start * spread) + sigmas**2 * spread
        width = formulas.start + margin - low
        return Domain(low, width, s**2 * d, math.log1p(width / (low + spread * math.sqrt(d))))

    return Line("radial", equation, formulas, lambda t, y: (np.full_like(y, s**2 * d), 4 * s**2 * y), domain)


def _line(kind: str, equation: Equation, formulas: Reduced, coefficients: Coefficients) -> Line:
    def domain(sigmas: float) -> Domain:
        start = formulas.start
        below, above = (
            max(abs(_reach(coefficients, start, equation.T, sign * sigmas) - start), 1e-9 * (abs(start) or 1))
            for sign in (-1, 1)
        )
        if not below + above < 1e100:
            raise EquationError(f"{equation.name}: the paths spread too far for a deterministic solve")
        # This stretch puts ξ in the middle, and makes the grid logarithmic for geometric paths.
        at_edge = min(below, above) < 1e-6 * max(below, above) and min(below, above) < 1e-3 * (
            abs(start) or 1
        )
        return Domain(start - below, below + above, 0.0, 0.0 if at_edge else 2 * math.log(above / below))

    return Line(kind, equation, formulas, coefficients, domain)


def _reach(coefficients: Coefficients, start: float, T: float, sigmas: float) -> float:
    """The furthest point of a path whose Brownian motion runs along sigmas·√t.

    It stops where the coefficients cease to be defined, as a square-root diffusion does at 0.
    """
    y = furthest = start
    roots = np.linspace(0, math.sqrt(T), 601)
    for a, b in zip(roots[:-1], roots[1:], strict=True):
        drift, variance = (float(c[0]) for c in coefficients(a * b, np.array([y])))
        push = max(math.sqrt(variance), 0.02 * abs(drift) * math.sqrt(T))  # room to spare without noise
        move = drift * (b * b - a * a) + sigmas * push * (b - a)
        if not math.isfinite(move):
            return math.inf
        for _ in range(60):
            if np.isfinite(coefficients(a * b, np.array([y + move]))).all():
                y += move
                break
            move /= 2
        furthest = max(furthest, y) if sigmas > 0 else min(furthest, y)
    return furthest
