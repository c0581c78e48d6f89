"""The choice of a route to the true value of an equation that has no `solution`.

Finding a route takes algebra alone. SciPy takes half a second to import, which the solvers need not
pay, so the numerical parts are imported when they are first used.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semilinear.analysis.walls import starts_absorbed
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.deterministic.reductions.cole_hopf import ColeHopf, cole_hopf, linear_equation
from semilinear.deterministic.reductions.one_variable import to_one_variable
from semilinear.deterministic.reductions.products import Product, to_product
from semilinear.equation import Equation
from semilinear.features import ABSORPTION, GRADIENT, JUMPS, NONLOCAL, REFLECTION, objection

HONOURED = GRADIENT, REFLECTION, ABSORPTION, JUMPS, NONLOCAL
"""No route takes any other feature, and the check of a `solution` does not see one."""
_OF_FLOOR = 1e-11


class Route(NamedTuple):
    method: str
    solve: Callable[[], tuple[np.ndarray, np.ndarray]]
    """A call returns u(0, ξ) and its error, or raises Unsolved."""


def find_route(equation: Equation) -> Route | str:
    """Return the first route that applies, or the reasons why none does."""
    if used := objection(equation, HONOURED):
        return f"it has {used}"
    if equation.box and (wall := equation.box.wall) is not None and starts_absorbed(equation):
        return Route("value on the wall", lambda: (np.array(wall), np.zeros(equation.k)))
    line = to_one_variable(equation)
    if isinstance(line, Problem1D):
        return Route(f"{line.kind} solve", functools.partial(_solve_line, line))
    if equation.d == 1:
        return line
    if transform := cole_hopf(equation):
        forms = "no sum over coordinates or neighbours, no function of max(x), and no log of a quadratic"
        return _through_cole_hopf(equation, transform) or f"{line}. For the Cole-Hopf transform, g is {forms}"
    product = to_product(equation)
    if isinstance(product, str):
        return f"{line}. It is no product of 1-D problems, as {product}"
    return Route("product of 1-D solves", functools.partial(_solve_product, product))


def _solve_line(line: Problem1D) -> tuple[np.ndarray, np.ndarray]:
    from semilinear.deterministic.galerkin.refinement import refine

    values, errors = refine(line)
    return values[0], errors[0]


def _factors(product: Product) -> tuple[np.ndarray, np.ndarray]:
    """Solve for the d factors of u(0, ξ), and return them with their errors."""
    from semilinear.deterministic.galerkin.refinement import refine

    values, errors = np.concatenate([refine(line) for line in product.factors], axis=1)
    return values[:, 0], errors[:, 0]


def _solve_product(product: Product) -> tuple[np.ndarray, np.ndarray]:
    factors, errors = _factors(product)
    with np.errstate(divide="ignore"):  # in logarithms, no partial product overflows
        size, most = np.exp(np.log([np.abs(factors), np.abs(factors) + errors]).sum(axis=1))
    if product.floor > _OF_FLOOR * size:
        raise Unsolved("u is a product but for the floor in its logarithm, which is not far below u")
    return np.array([np.sign(factors).prod() * size]), np.array([most - size])


def _log_of_product(product: Product) -> tuple[float, float]:
    factors, errors = _factors(product)
    if not np.all(factors > 10 * errors):
        raise Unsolved("a factor of exp(-λ u) is too small beside its error")
    return np.log(factors).sum(), -np.log1p(-errors / factors).sum()


def _through_cole_hopf(equation: Equation, transform: ColeHopf) -> Route | None:
    """Find a route to log v(0, ξ), which is -λ u(0, ξ)."""
    from semilinear.deterministic.expectations import chain, maximum, quadratic, terminal_law

    def route(method: str, logarithm: Callable[[], tuple[float, float]], added: float = 0.0) -> Route:
        def solve() -> tuple[np.ndarray, np.ndarray]:
            value, error = np.array(logarithm())[:, None] / transform.strength
            return added - value, np.abs(error)

        return Route(f"Cole-Hopf and {method}", solve)

    if isinstance(product := to_product(linear_equation(equation)), Product):
        return route("a product of 1-D solves", functools.partial(_log_of_product, product))
    if transform.source.uses or (law := terminal_law.terminal_law(equation)) is None:
        return None
    for method, find in (
        ("the law of the maximum", maximum.maximum),
        ("a Laplace transform", quadratic.quadratic),
        ("a transfer operator", chain.chain),
    ):
        if quadrature := find(transform.exponent, law):
            return route(method, quadrature, added=transform.source.value * equation.T)
    return None
