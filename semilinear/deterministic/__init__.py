"""True values: from a closed form, from a solve in one space dimension, or quoted with a source."""

import time

import numpy as np

from semilinear.deterministic.closed_form.check import closed_form
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.deterministic.reductions.one_variable import to_one_variable
from semilinear.deterministic.reductions.products import Product, to_product
from semilinear.equation import Equation, require_equation
from semilinear.errors import EquationError
from semilinear.results.estimate import Estimate

_INSTEAD = "Try mlp.solve with tol (method=mlp), or deepsplit.solve with tol (method=ds) to check it"
_OF_FLOOR = 1e-11


def has_truth(equation: Equation) -> bool:
    return bool(equation.trees.solution or equation.quoted or not isinstance(_reduction(equation), str))


def exact(equation: Equation) -> Estimate:
    """The true u(0, ξ), with its error in `stderr`, or an EquationError that says why it is unknown.

    In order of preference: the equation's closed-form `solution`; a deterministic solve, if the
    problem reduces to one variable or to a product; its `reference` for this d.
    """
    require_equation(equation)
    start, details = time.perf_counter(), {}
    if equation.trees.solution:
        value, method = closed_form(equation), "closed form"
        error = 4 * np.finfo(float).eps * np.abs(value)
    else:
        try:
            value, error, method = _solve(equation)
        except Unsolved as reason:
            if not (reference := equation.quoted):
                raise EquationError(
                    f"{equation.name} has no deterministic solution at d = {equation.d}: {reason}. Nor does "
                    f"it carry a `solution`, or a `reference` for exactly these parameters. {_INSTEAD}"
                ) from None
            value, error = np.array(reference.value), np.full(equation.k, reference.uncertainty)
            method, details = "reference", {"source": reference.source}
    seconds = time.perf_counter() - start
    return Estimate(value, error, value[None], seconds, method, details, bias=np.zeros(equation.k))


def _reduction(equation: Equation) -> Problem1D | Product | str:
    line = to_one_variable(equation)
    if isinstance(line, Problem1D) or equation.d == 1:
        return line
    product = to_product(equation)
    return (
        product if isinstance(product, Product) else f"{line}. It is no product of 1-D problems, as {product}"
    )


def _solve(equation: Equation) -> tuple[np.ndarray, np.ndarray, str]:
    box = equation.box
    if box and box.wall is not None and np.any((equation.xi == box.low) | (equation.xi == box.high)):
        return np.array(box.wall), np.zeros(equation.k), "value on the wall"
    reduced = _reduction(equation)
    if isinstance(reduced, str):
        raise Unsolved(reduced)
    # SciPy takes half a second to import, which the solvers need not pay.
    from semilinear.deterministic.galerkin.refinement import refine

    if isinstance(reduced, Problem1D):
        return *refine(reduced), f"{reduced.kind} solve"
    value, most = np.ones(1), np.ones(1)
    for line, count in reduced.factors:
        factor, error = refine(line)
        value, most = value * factor**count, most * (np.abs(factor) + error) ** count
    if reduced.floor > _OF_FLOOR * np.abs(value):
        raise Unsolved("u is a product but for the floor in its logarithm, which is not far below u")
    return value, most - np.abs(value), "product of 1-D solves"
