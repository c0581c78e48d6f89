"""The choice of a route to the true value of an equation that has no `solution`.

Finding a route takes algebra alone. SciPy takes half a second to import, which the solvers need not
pay, so the numerical parts are imported when they are first used.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semilinear.analysis.moving_walls import frame_of, with_walls_at_rest
from semilinear.analysis.walls import starts_absorbed
from semilinear.deterministic import fields
from semilinear.deterministic.problem import Field, Problem1D, Unsolved, Values
from semilinear.deterministic.reductions.cole_hopf import ColeHopf, cole_hopf, linear_equation
from semilinear.deterministic.reductions.one_variable import to_one_variable
from semilinear.deterministic.reductions.products import Product, to_product
from semilinear.deterministic.reductions.state import without_state
from semilinear.equation import Equation
from semilinear.features import Unhonoured


class Route(NamedTuple):
    method: str
    solve: Callable[[], tuple[np.ndarray, np.ndarray]]
    """A call returns u(0, ξ) and its error, or raises Unsolved."""
    field: Callable[[], Field]
    """A call returns u as a function of t and x, or raises Unsolved."""
    otherwise: "Route | None" = None
    """This route is tried if the solve gives up."""


def value_on_the_wall(equation: Equation) -> np.ndarray | None:
    """Return u(0, ξ), if the paths are absorbed at once by walls of one value."""
    if not (box := equation.box) or not starts_absorbed(equation):
        return None
    touched = zip(box.sides, (equation.xi <= box.low, equation.xi >= box.high), strict=True)
    values = [side.value for side, is_on in touched if is_on.any() and side.value is not None]
    return np.array(values[0]) if np.array_equal(values[0], values[-1]) else None


def find_route(equation: Equation) -> Route | str:
    """Return the first route that applies, or the reasons why none does."""
    try:
        route = _route(without_state(at_rest := with_walls_at_rest(equation)))
    except (Unsolved, Unhonoured) as reason:
        return str(reason).removeprefix(f"{equation.name}: ")
    return route if isinstance(route, str) else _as_stated(equation, at_rest, route)


def _as_stated(equation: Equation, at_rest: Equation, route: Route) -> Route:
    """Undo the restatements: the walls move again, and the state follows x."""

    def solve() -> tuple[np.ndarray, np.ndarray]:
        value, error = route.solve()
        return value[: equation.k], error[: equation.k]

    def field() -> Field:
        found = fields.in_frame(frame_of(equation), route.field())
        return fields.with_state(at_rest, found) if equation.dates else found

    return Route(
        route.method, solve, field, route.otherwise and _as_stated(equation, at_rest, route.otherwise)
    )


def _route(equation: Equation) -> Route | str:
    """Each reduction names the features that it takes, and refuses any other."""
    line, transform = to_one_variable(equation), cole_hopf(equation)
    if isinstance(line, Problem1D):
        return Route(
            f"{line.kind} solve",
            functools.partial(_solve_line, line),
            functools.partial(fields.of_line, line),
            transform and _as_product(equation, transform),
        )
    if equation.d == 1:
        return line
    if transform:
        forms = "no sum over coordinates or neighbours, no function of max(x), and no log of a quadratic"
        route = _as_product(equation, transform) or _as_quadrature(equation, transform)
        return route or f"{line}. For the Cole-Hopf transform, g is {forms}"
    product = to_product(equation)
    if isinstance(product, str):
        return f"{line}. It is no product of 1-D problems, as {product}"
    return Route(
        "product of 1-D solves",
        functools.partial(_solve_product, product),
        functools.partial(fields.of_product, product),
    )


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
    if product.floor > fields.OF_FLOOR * size:
        raise Unsolved("u is a product but for the floor in its logarithm, which is not far below u")
    return np.array([np.sign(factors).prod() * size]), np.array([most - size])


def _log_of_product(product: Product) -> tuple[float, float]:
    factors, errors = _factors(product)
    if not np.all(factors > 10 * errors):
        raise Unsolved("a factor of exp(-λ u) is too small beside its error")
    return np.log(factors).sum(), -np.log1p(-errors / factors).sum()


def _transformed(
    equation: Equation,
    strength: float,
    source: float,
    method: str,
    logarithm: Callable[[], tuple[float, float]],
    logarithms: Callable[[], Field],
) -> Route:
    """Make a route to u from ways to log v, which is -λ u but for a constant source."""

    def solve() -> tuple[np.ndarray, np.ndarray]:
        value, error = np.array(logarithm())[:, None] / strength
        return source * equation.T - value, np.abs(error)

    def scaled(field: Field, t: np.ndarray, x: np.ndarray) -> Values:
        value, gradient, error = (part / strength for part in field(t, x))
        return Values(source * (equation.T - t[:, None]) - value, -gradient, np.abs(error))

    def field() -> Field:
        return fields.ending_in_g(equation, functools.partial(scaled, logarithms()))

    return Route(f"Cole-Hopf and {method}", solve, field)


def _as_product(equation: Equation, transform: ColeHopf) -> Route | None:
    if isinstance(product := to_product(linear_equation(equation)), str):
        return None
    ways = functools.partial(_log_of_product, product), functools.partial(fields.log_of_product, product)
    return _transformed(equation, transform.strength, 0.0, "a product of 1-D solves", *ways)


def _as_quadrature(equation: Equation, transform: ColeHopf) -> Route | None:
    from semilinear.deterministic.expectations import chain, maximum, quadratic, terminal_law

    if transform.source.uses or (law := terminal_law.terminal_law(equation)) is None:
        return None
    for method, find in (
        ("the law of the maximum", maximum.maximum),
        ("a Laplace transform", quadratic.quadratic),
        ("a transfer operator", chain.chain),
    ):
        if quadrature := find(transform.exponent, law):
            ways = quadrature.from_start, functools.partial(terminal_law.point_by_point, equation, quadrature)
            return _transformed(equation, transform.strength, transform.source.value, method, *ways)
    return None
