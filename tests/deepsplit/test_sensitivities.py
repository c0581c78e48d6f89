"""Deep splitting's Hessians and sensitivities, against closed forms."""

import functools

import pytest

import deepsplit
from semilinear import Equation
from tests.support import options
from tests.support.options import assert_derivatives, option

solve = functools.partial(deepsplit.solve, threads=1)


def test_the_published_method_and_a_start_on_the_wall_are_refused():
    with pytest.raises(ValueError, match="gives no Hessian"):
        solve(option(), preset="original", sensitivities=["vol"])
    with pytest.raises(ValueError, match="not on an absorbing wall"):
        solve(option(box={"low": 100, "wall": 0}), tol=1e-2, hessian=True)


@pytest.mark.slow
def test_a_discrete_barrier():
    equation = option(params={"B": 95, "date": 0.5}, dates=[{"at": "date", "u": "u * (x[0] > B)"}])
    estimate = solve(equation, tol=1e-2, hessian=True, sensitivities=["B", "date"])
    assert_derivatives(estimate, equation, options.out_at_a_date, 0.05)


@pytest.mark.slow
def test_a_basket_with_a_preset():
    equation = option(d=5, correlation=0.3)
    estimate = solve(equation, preset="fast", runs=1, hessian=True, sensitivities=["vol"])
    assert_derivatives(estimate, equation, functools.partial(options.call, correlation=0.3), 0.05)


@pytest.mark.slow
def test_time_steps_that_bias_a_derivative_are_reported():
    equation = Equation(d=1, T=1, xi=1, mu="3 * x", sigma=0.01, f="a * x[0] * u", g=1, params={"a": 0.1})
    with pytest.warns(RuntimeWarning) as caught:
        solve(equation, preset="fast", runs=1, steps=4, sensitivities=["a"])
    assert any("the sensitivity to a has a bias" in str(warning.message) for warning in caught)
