"""True values: from a closed form, from a solve in one space dimension, or quoted with a source."""

import time

import numpy as np

from semilinear.deterministic.line import to_line
from semilinear.equation import Equation, not_finite, require_equation
from semilinear.errors import EquationError
from semilinear.estimate import Estimate
from semilinear.formula.tree import evaluate_system


def has_truth(equation: Equation) -> bool:
    return bool(equation.trees.solution or equation.quoted or not isinstance(to_line(equation), str))


def exact(equation: Equation) -> Estimate:
    """The true u(0, ξ), with its error in `stderr`, or an EquationError that says why it is unknown.

    In order of preference: the equation's closed-form `solution`; a deterministic solve, if the
    problem is radial, sees x only through sum(x), or has d = 1; its `reference` for this d.
    """
    # SciPy takes half a second to import, which the solvers need not pay.
    from semilinear.deterministic.collocation import refine

    require_equation(equation)
    start, details = time.perf_counter(), {}
    if equation.trees.solution:
        value, method = _closed_form(equation), "closed form"
        error = 4 * np.finfo(float).eps * np.abs(value)
    elif not isinstance(line := to_line(equation), str):
        (value, error), method = refine(line), f"{line.kind} solve"
    elif reference := equation.quoted:
        value, error = np.array(reference.value), np.full(equation.k, reference.uncertainty)
        method, details = "reference", {"source": reference.source}
    else:
        raise EquationError(
            f"{equation.name} has no deterministic solution at d = {equation.d}: {line}. Nor does it "
            "carry a `solution`, or a `reference` for exactly these parameters"
        )
    seconds = time.perf_counter() - start
    return Estimate(value, error, value[None], seconds, method, details, bias=np.zeros(equation.k))


def _closed_form(equation: Equation) -> np.ndarray:
    trees = equation.trees
    assert trees.solution is not None
    x = equation.xi * np.random.default_rng(0).uniform(0.5, 1.5, (3, equation.d)) + [[0], [0.1], [0.3]]
    end, g = (
        evaluate_system(roots, {"t": np.array([equation.T]), "x": x}) for roots in (trees.solution, trees.g)
    )
    known = np.isfinite(end) & np.isfinite(g)
    if not np.allclose(end[known], g[known], rtol=1e-8, atol=1e-12 * np.abs(g[known]).max(initial=0)):
        raise EquationError(f"solution: differs from g at t = T, so it does not solve {equation.name}")
    value: np.ndarray = evaluate_system(trees.solution, {"t": np.zeros(1), "x": equation.xi})
    if not np.isfinite(value).all():
        raise not_finite(equation, "solution", advice="It must be finite at t = 0 and xi.")
    return value
