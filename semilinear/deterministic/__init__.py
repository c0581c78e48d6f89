"""True values: from a closed form, from a deterministic solve, or quoted with a source.

`routes` chooses among the `reductions`. A problem in one variable is surveyed in `domain` and solved in
`galerkin`. One that the Cole-Hopf transform turns into a mean goes to `expectations`.
"""

import contextlib
import time

import numpy as np

from semilinear.deterministic.closed_form.check import closed_form
from semilinear.deterministic.fields import of_closed_form
from semilinear.deterministic.function import ExactFunction
from semilinear.deterministic.problem import Unsolved
from semilinear.deterministic.routes import Route, find_route, value_on_the_wall
from semilinear.equation import Equation, require_equation
from semilinear.errors import EquationError
from semilinear.features import ABSORPTION, GRADIENT, JUMPS, NONLOCAL, REFLECTION, objection
from semilinear.results.estimate import Estimate

_CHECKED = GRADIENT, REFLECTION, ABSORPTION, JUMPS, NONLOCAL
"""The check of a `solution` sees no other feature."""
_INSTEAD = "Try mlp.solve with tol (method=mlp), or deepsplit.solve with tol (method=ds) to check it"


def _has_closed_form(equation: Equation) -> bool:
    return bool(equation.trees.solution) and not objection(equation, _CHECKED)


def has_truth(equation: Equation) -> bool:
    is_known = _has_closed_form(equation) or equation.quoted or value_on_the_wall(equation) is not None
    return bool(is_known or not isinstance(find_route(equation), str))


def exact(equation: Equation) -> Estimate:
    """Return the true u(0, ξ), with its error in `stderr`, or an EquationError that says why it is unknown.

    In order of preference: the equation's closed-form `solution`; a deterministic solve, if the
    problem reduces to one variable, to a product or to a quadrature; its `reference` for this d.
    """
    require_equation(equation)
    start, details = time.perf_counter(), {}
    if _has_closed_form(equation):
        value, method = closed_form(equation), "closed form"
        error = 4 * np.finfo(float).eps * np.abs(value)
    else:
        try:
            value, error, method = _solve(equation)
        except Unsolved as reason:
            if not (reference := equation.quoted):
                raise EquationError(
                    f"{equation.name} has no deterministic solution at d = {equation.d}: {reason}. Nor does "
                    "it carry a `solution` that can be checked, or a `reference` for exactly these "
                    f"parameters. {_INSTEAD}"
                ) from None
            value, error = np.array(reference.value), np.full(equation.k, reference.uncertainty)
            method, details = "reference", {"source": reference.source}
    seconds = time.perf_counter() - start
    return Estimate(value, error, value[None], seconds, method, details, bias=np.zeros(equation.k))


def exact_function(equation: Equation) -> ExactFunction:
    """Return the true u, with the calls u(x, t=0) and u.gradient(x, t=0), or raise an EquationError.

    The first call solves for all its points. A later one solves again only for points outside that solve.
    """
    require_equation(equation)
    if _has_closed_form(equation):
        return ExactFunction(equation, of_closed_form(equation), "closed form")
    try:
        route = _route(equation)
        route = _first_solved(route)[0] if route.otherwise else route
        return ExactFunction(equation, route.field(), route.method)
    except Unsolved as reason:
        raise EquationError(
            f"{equation.name} has no deterministic solution as a function at d = {equation.d}: {reason}. Nor "
            "does it carry a `solution` that can be checked. Try deepsplit.fit"
        ) from None


def _route(equation: Equation) -> Route:
    if isinstance(route := find_route(equation), str):
        raise Unsolved(route)
    return route


def _solve(equation: Equation) -> tuple[np.ndarray, np.ndarray, str]:
    if (wall := value_on_the_wall(equation)) is not None:
        return wall, np.zeros(equation.k), "value on the wall"
    route, (value, error) = _first_solved(_route(equation))
    return value, error, route.method


def _first_solved(route: Route) -> tuple[Route, tuple[np.ndarray, np.ndarray]]:
    """If no route gets through, the reason is that of the first."""
    try:
        return route, route.solve()
    except Unsolved:
        if route.otherwise:
            with contextlib.suppress(EquationError):
                return _first_solved(route.otherwise)
        raise
