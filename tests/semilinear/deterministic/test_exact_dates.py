"""`exact` and `exact_function` with dates, a state and an obstacle."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

from semilinear import Equation, EquationError, exact, exact_function, load
from tests.support.selection import slow_but

SHIPPED = (
    "bermudan_put",
    "risky_bermudan",
    "american_put",
    "callable_note",
    "discrete_barrier",
    "autocall",
    "cash_dividends",
)


def brownian(**fields):
    return Equation(**dict(d=1, T=1, sigma=1, f=0, g=0) | fields)


@pytest.mark.parametrize("name", slow_but(SHIPPED, "cash_dividends"))
def test_shipped_contract_has_its_reference(name):
    truth, quoted = exact(load(name)), load(name).quoted
    assert truth.method.endswith("solve") and truth.stderr < 1e-4 * truth.value
    assert abs(truth.value - quoted.value) < quoted.uncertainty + truth.stderr


BOTH_POSITIVE = 1 / 4 + np.arcsin(np.sqrt(0.3)) / (2 * np.pi)
KNOWN = {
    "flag": (
        dict(g="hit * (x > 0)", state=dict(hit=0), dates=[dict(at=0.3, set=dict(hit="x > 0"))]),
        BOTH_POSITIVE,
    ),
    "knock-out at T": (dict(g=1, dates=[dict(at=[0.3, 1], u="u * (x > 0)")]), BOTH_POSITIVE),
    "count": (
        dict(g="n^2", state=dict(n=0), dates=[dict(at=[0.3, 1], set=dict(n="n + (x > 0)"))]),
        1 + 2 * BOTH_POSITIVE,
    ),
    "jump in u": (dict(g="x", dates=[dict(at=0.25, u="u > 1")]), ndtr(-2)),
    "start on a jump": (dict(g=1, dates=[dict(at=0, u="u + (x > 0) + 2 * (x >= 0)")]), 3),
    "move at 0": (dict(g="x^2", dates=[dict(at=0, set=dict(x="x + 50"))]), 2501),
    "fold": (dict(g="x", dates=[dict(at=0.25, set=dict(x="abs(x)"))]), 0.5 * np.sqrt(2 / np.pi)),
    "reset": (dict(g="cos(x)", dates=[dict(at=0.5, set=dict(x=1))]), np.exp(-0.25) * np.cos(1)),
    "far coupon": (dict(dates=[dict(at=0.25, u="u + (x > 5)")]), ndtr(-10)),
    "narrow coupon": (
        dict(dates=[dict(at=0.25, u="u + (abs(x - 0.3) < 1e-5)")]),
        ndtr(0.60002) - ndtr(0.59998),
    ),
    "close dates": (
        dict(g=1, dates=[dict(at=[0.5, 0.5001], u="u * (x > 0)")]),
        1 / 4 + np.arcsin((0.5 / 0.5001) ** 0.5) / (2 * np.pi),
    ),
    "strong drift": (dict(mu=30, g="x > 30", dates=[dict(at=0.3, u="u * (x > 9)")]), BOTH_POSITIVE),
    "radial": (dict(d=2, g=1, dates=[dict(at=0.5, u="u * (sum(x^2) > 1)")]), np.exp(-1)),
    "move of a ridge": (dict(d=3, g="cos(sum(x))", dates=[dict(at=0.5, set=dict(x="2 * x"))]), np.exp(-3.75)),
    "move past a wall": (
        dict(xi=1, g=1, box=dict(low=0, wall=0), dates=[dict(at=0, set=dict(x="x - 2"), u="u + 5")]),
        5,
    ),
    "jumps": (
        dict(g="cos(x)", jumps=dict(rate=1, size="normal(0, 1)"), dates=[dict(at=0.5, set=dict(x="2 * x"))]),
        np.exp(-1.25 + (np.exp(-2) + np.exp(-0.5) - 2) / 2),
    ),
    "obstacle in time": (
        dict(g=0, f=-1, dates=[dict(at="always", u="max(u, 2 * (abs(t - 0.4) < 1e-3))")]),
        1.601,
    ),
    "upper obstacle": (dict(xi=-1, g=1, dates=[dict(at="always", u="min(u, x < 0)")]), 1 - 2 * ndtr(-1)),
}


@pytest.mark.parametrize("name", slow_but(KNOWN, "flag", "start on a jump"))
def test_stated_error_covers_a_known_value(name):
    fields, value = KNOWN[name]
    truth = exact(brownian(**fields))
    assert abs(truth.value - value) <= truth.stderr + 1e-11 * value
    assert truth.stderr <= (1e-3 if "always" in str(fields) else 1e-5) * (value or 1)


def test_function_follows_the_state_and_is_taken_just_before_a_date():
    u = exact_function(brownian(**KNOWN["flag"][0]))
    points, t = [[0.4, 0], [0.4, 1], [0.4, 0], [-0.1, 0], [0.4, 0]], [0.6, 0.6, 0.1 + 0.2, 0.3, 0.1]
    both = multivariate_normal.cdf([0.4, 0.4], cov=[[0.2, 0.2], [0.2, 0.9]])
    assert u(points, t)[:, 0] == pytest.approx([0, ndtr(0.4**0.5), ndtr(0.4 / 0.7**0.5), 0, both], abs=1e-6)
    assert u.gradient(points, t)[1] == pytest.approx(np.exp(-0.2) / np.sqrt(0.8 * np.pi), rel=1e-5)
    with pytest.raises(EquationError, match="no path has the state hit = 1"):
        u([[0, 1]], 0.2)


@pytest.mark.slow
def test_delta_of_a_bermudan_is_the_slope_of_its_price():
    equation, step = load("bermudan_put", d=3), np.array([0.02, 0, 0])
    up, down = (exact(equation.replace(xi=100 + sign * step)).value for sign in (1, -1))
    assert exact_function(equation).gradient(equation.xi)[:, 0] == pytest.approx((up - down) / 0.04, rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (dict(g="s", state=dict(s=0), dates=[dict(at=0.5, set=dict(s="x"))]), "state `s` may take more than"),
        (
            dict(g="n", state=dict(n=0), dates=[dict(at="linspace(0.1, 1, 20)", set=dict(n="n + (x > 0)"))]),
            "components",
        ),
        (dict(mu="s", state=dict(s=0), dates=[dict(at=0.5, set=dict(s=1))]), "changes how the paths move"),
        (dict(dates=[dict(at="linspace(0, 1, 1000)", u="u + 1")]), "over 300 dates"),
        (dict(xi=4, sigma="x", dates=[dict(at=0.5, set=dict(x="x - 3"))]), "may need a floor"),
        (dict(d=9, g="sum(x)", dates=[dict(at=0.5, u="max(u, max(x))")]), "a date sees more of x"),
    ],
)
def test_what_does_not_reduce_is_refused_by_name(fields, message):
    with pytest.raises(EquationError, match=message):
        exact(brownian(**fields))


@pytest.mark.slow
def test_american_call_is_exercised_only_just_before_a_dividend():
    dividend = dict(at=0.5, set=dict(x="0.9 * x"))
    always, before = (dict(at=at, u="max(u, x - 100)") for at in ("always", 0.5))
    american, bermudan = (exact(load("cash_dividends", dates=[rule, dividend])) for rule in (always, before))
    assert abs(american.value - bermudan.value) < american.stderr + bermudan.stderr < 1e-3
