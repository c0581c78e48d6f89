"""A state, and dates whose rules are linear in u. Values are in closed form, or from the catalogue."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import mlp
from mlp.settings import Settings
from semilinear import Equation, EquationError, load
from semilinear.features import Unhonoured
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_covers, assert_mean


def line(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": 1} | fields)


KNOCK_OUT = {"at": [0.5, 1], "u": "u * (x > 0)"}
"""A Brownian path is positive at both dates with the chance 3/8."""
COUPON = {"at": 0.5, "u": "u + 2"}
SWAP = {"at": 0.5, "u": ["where(x > 0, u[1], u[0]) + 1", "u[1]"]}
STAYS_ABOVE = 2 * norm.cdf(1) - 1, 2 * norm.cdf(math.sqrt(2)) - 1
"""The chances that a Brownian path from 1 has not touched 0 by t = 1, and by t = 1/2."""

RIGHT = {
    "autocall": (load("autocall"), 93.656),
    "dates at both ends": (line(g="x^2", dates={"at": [0, 1], "set": {"x": "2 * x + 1"}}), 13),
    "coupon under a curve": (line(f="-2 * t * u", dates=COUPON), math.exp(-1) + 2 * math.exp(-0.25)),
    "coupons under strong damping": (
        line(f="-2000 * u", dates={"at": [0, 0.001, 0.5], "u": "u + 1"}),
        1 + math.exp(-2),
    ),
    # 1 / u grows with the time left, so u is 2 / 3 after the date and 8 / 3 before it.
    "coupon under a nonlinear f": (line(f="-u^2", dates=COUPON), 8 / 7),
    "state in f and in the drift": (
        line(mu="a", f="a", g="x", state={"a": 1}, dates={"at": 0.5, "set": {"a": "x^2"}}),
        1.75,
    ),
    "knock-in of a system": (
        line(f=["-u[0]", "-2 * u[1]"], g=[0, 1], dates=SWAP),
        [math.exp(-0.5) * (1 + math.exp(-1) / 2), math.exp(-2)],
    ),
    "coupon before a wall with a value": (
        line(xi=1, box={"low": 0, "wall": 3}, dates=COUPON),
        3 - 2 * STAYS_ABOVE[0] + 2 * STAYS_ABOVE[1],
    ),
    "fixings of jumps": (
        line(
            g="a^2",
            jumps={"rate": 2, "size": "normal(0, 1)"},
            state={"a": 0},
            dates={"at": [0.5, 1], "set": {"a": "a + x"}},
        ),
        7.5,
    ),
    # By Cole and Hopf, exp(u) is the mean of exp(g + payments).
    "gradient in f": (line(f="sum(z^2) / 2", g=0, dates={"at": 0.5, "u": "u + x / 2"}), 1 / 16),
}


@pytest.mark.parametrize("case", slow_but(RIGHT, "autocall"))
def test_value_is_right(case):
    equation, truth = RIGHT[case]
    estimate = mlp.solve(equation, tol=1e-2, threads=1)
    assert_covers(estimate, truth, 1e-2)
    assert not estimate.diagnostics


def test_fixed_level_has_no_bias():
    assert_mean(mlp.solve(load("autocall"), 1, M=20_000, runs=20, threads=1), 93.656)


@pytest.mark.slow
def test_delta_through_a_knock_out():
    estimate = mlp.solve(line(dates=KNOCK_OUT), tol=2e-3, gradient=True, threads=1)
    assert_covers(estimate, 3 / 8, 2e-3)
    # Either date's barrier is met with its density, and the other then passed with the chance 1/2.
    delta = (norm.pdf(0, scale=math.sqrt(0.5)) + norm.pdf(0)) / 2
    assert abs(estimate.gradient.item() - delta) < Z * estimate.gradient_stderr.item() < 0.05


def _program(count):
    coupons = [{"at": time, "u": f"u * (x > -{2 + time}) + {time}"} for time in np.linspace(0.1, 0.9, count)]
    return Settings.create(line(dates=coupons), "auto", "auto", 8, False, True).program


def test_code_is_the_same_for_any_number_of_dates_and_work_is_linear_in_it():
    few, many = _program(9), _program(99)
    assert [unit.source for unit in few.units.values()] == [unit.source for unit in many.units.values()]
    assert (few.legs(None), many.legs(None)) == (10, 100)
    assert many.path_work(100) <= 11 * few.path_work(10)


@pytest.mark.parametrize(
    ("name", "cause"), [("bermudan_put", "not linear in u.*date 0.1"), ("american_put", "an obstacle")]
)
def test_other_rules_are_left_to_deep_splitting(name, cause):
    with pytest.raises(Unhonoured, match=f"{cause}.*deepsplit.solve"):
        mlp.solve(load(name), tol=1e-2)


@pytest.mark.slow
def test_stiffness_that_only_an_early_payment_sets_off_is_seen():
    with pytest.raises(EquationError, match="does not settle"):
        mlp.solve(line(f="-1000 * u^2", g=0, dates={"at": 0.001, "u": "u + 1"}), tol=1e-2, threads=1)


@pytest.mark.slow
def test_heavy_tail_of_a_payment_is_warned_of():
    equation = Equation(d=100, T=1, xi=1, sigma="x", f=0, g=1, dates={"at": 1, "u": "u + prod(x)"})
    with pytest.warns(RuntimeWarning, match="rarer ones may carry"):
        mlp.solve(equation, tol=1e-2, threads=1)


@pytest.mark.slow
def test_rule_that_is_not_finite_is_named():
    with pytest.raises(EquationError, match="dates = .*NaN"):
        mlp.solve(line(dates={"at": 0.5, "u": "u + log(x)"}), 1, dtype="float32")


PAIRED = {
    "coupon": (line(g="x^2 + x", dates=COUPON), 3, 1),
    "barrier at 0": (line(dates={"at": [0, 1], "u": "u * (x >= 0)"}), 0.5, None),
    "walls": (line(T=10, xi=0.2, f=1, g=0, box={"low": 0, "high": 1, "wall": 0}), 0.16, 0.6),
}


@pytest.mark.parametrize("name", slow_but(PAIRED, "barrier at 0"))
@pytest.mark.filterwarnings("ignore:the gradient has a bias")
def test_gradient_by_a_difference_leaves_the_value_as_it_is(name):
    equation, value, slope = PAIRED[name]
    alone, both = (mlp.solve(equation, tol=1e-2, threads=1, gradient=wanted) for wanted in (False, True))
    assert both.value == alone.value
    assert_covers(both, value, 1e-2)
    assert slope is None or abs(both.gradient - slope) <= Z * both.gradient_stderr
