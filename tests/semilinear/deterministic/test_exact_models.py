"""`exact` with walls that differ or move, and with a jump clock for each coordinate."""

import numpy as np
import pytest
from scipy.special import ndtr

from semilinear import Equation, EquationError, exact, exact_function, load


def assert_covers(equation, value, digits=0.0):
    truth = exact(equation)
    assert abs(truth.value - value) <= truth.stderr + digits and truth.stderr < 1e-6 * abs(value)


def test_double_barrier_has_its_reference():
    equation = load("double_barrier")
    assert_covers(equation, equation.quoted.value[0], equation.quoted.uncertainty)


@pytest.mark.slow
def test_jump_past_either_wall_gets_the_value_of_that_wall():
    """Every jump leaves the box, upwards with a chance of 1/4, and the noise reaches no wall."""
    jumps = dict(rate=1, size="normal(-0.6744897501960817e12, 1e12)")
    box = dict(low=-1, high=1, wall=dict(low=1, high=5))
    assert_covers(Equation(d=1, T=1, sigma=0.1, f=0, g=0, box=box, jumps=jumps), -2 * np.expm1(-1))


@pytest.mark.slow
def test_own_clocks_may_differ_in_rate_and_in_size():
    rates, ends = np.array([1, 0.2, 3]), np.array([1, 2, 0.5])
    jumps = dict(rate=rates, size="uniform(0, ends)", clock="each")
    equation = Equation(d=3, T=1, sigma=0.5, f=0, g="cos(sum(x))", jumps=jumps, params=dict(ends=ends))
    assert_covers(equation, np.exp(rates @ (np.expm1(1j * ends) / (1j * ends) - 1) - 3 / 8).real)


def test_function_follows_a_moving_wall():
    u = exact_function(Equation(d=1, T=1, xi=1, sigma=1, f=0, g=1, box=dict(low="t / 2", wall=0)))

    def survival(x):
        return ndtr((x - 0.5) / 0.6**0.5) - np.exp(x - 0.2) * ndtr((-0.1 - x) / 0.6**0.5)

    x = np.array([[0.3], [1.5]])
    assert u(x, 0.4) == pytest.approx(survival(x), abs=1e-6) and u([0.1], 0.4) == 0
    slopes = (survival(x + 1e-5) - survival(x - 1e-5)) / 2e-5
    assert u.gradient(x, 0.4)[..., 0] == pytest.approx(slopes, abs=1e-5)


def test_start_on_a_wall_has_the_value_of_that_side():
    box = dict(low=0, high=1, wall=dict(low=2, high=3))
    assert [exact(Equation(d=1, T=1, xi=xi, sigma=1, f=0, g=0, box=box)).value for xi in (0, 1)] == [2, 3]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (dict(box=dict(low="-1 - (t > 0.5)", wall=0)), "walls that move with t .* may jump"),
        (dict(d=2, box=dict(low=-1, high=1, wall=dict(low=0, high=1))), "u is not 0 on the walls"),
        (dict(d=2, g="max(x)", jumps=dict(rate=1, size="normal(0, 1)", clock="each")), "it has jumps"),
    ],
)
def test_what_does_not_reduce_is_refused_by_name(fields, message):
    with pytest.raises(EquationError, match=message):
        exact(Equation(**dict(d=1, T=1, sigma=1, f=0, g=1) | fields))
