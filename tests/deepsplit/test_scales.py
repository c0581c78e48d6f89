"""Problems with a scale that rough steps or ordinary paths miss. Each comes out right, or is warned of."""

import numpy as np
import pytest
from scipy.stats import poisson

import deepsplit
from deepsplit.drivers.diagnosis import diagnose, known_in_advance
from deepsplit.drivers.fixed import Outcome
from deepsplit.error.budget import Bias
from semilinear import EquationError
from tests.support.ds_checks import assert_interval_holds, equation

slow = pytest.mark.slow
UNIT, MIRROR = {"low": 0, "high": 1}, {"low": 0, "wall": "reflect"}
QUICK = {
    "a strong drift into a mirror": (equation(T=4, mu=-50, g="x", box=MIRROR), 0.01),
    "a start on a wall without noise": (
        equation(mu="2 * (0.5 - x)", sigma="0.3 * sqrt(max(x, 0))", g="x", box={"low": 0, "wall": 0}),
        (1 - np.exp(-2)) / 2,
    ),
    "ruin": (
        equation(
            xi=0.3, mu=1, sigma=0, g=0, box={"low": 0, "wall": 1}, jumps={"rate": 1, "size": "normal(-1, 0)"}
        ),
        1 - 1.3 / np.e,
    ),
    "many jumps": (equation(g="cos(x)", jumps={"rate": 1e7, "size": "normal(0, 1e-4)"}), np.exp(-0.55)),
    "a rare jump": (equation(g="x^2", jumps={"rate": 1e-7, "size": "normal(10000, 1)"}), 11),
    "a truncation that does not apply": (equation(f="abs(u) / 2", g="x", r=1), 0.2852),
}
SLOW = {
    "a mean exit time": (equation(T=100, xi=0.5, f=1, g=0, box=UNIT | {"wall": 0}), 0.25),
    "a cost that is zero at the start": (
        equation(T=1e4, xi=0.5, f="(x - 0.5)^2", g=0, box=UNIT | {"wall": 0}),
        1 / 96,
    ),
    "a long time between two mirrors": (
        equation(T=100, xi=0.5, mu=1, g="x", box=MIRROR | UNIT),
        1 / (1 - np.exp(-2)) - 0.5,
    ),
    "a drift in f": (equation(sigma=0.1, f="sum(grad(u))", g="1 + 0.1 * x + max(x - 0.5, 0)"), 1.6),
    "jumps as a non-local term": (
        equation(sigma=0.01, y="normal(x + 1, 0.01)", f="u(y) - u", g="1 + 100 * (x > 3.5)"),
        1 + 100 * poisson.sf(3, 1),
    ),
    "a second point far wider than u": (
        equation(
            d=5,
            T=0.5,
            sigma=0.1,
            y="normal(0, 1)",
            g="prod(norm.pdf(x, 0, 0.1))",
            f="u * (u(y) * sum(y^2) / 2 / prod(norm.pdf(y)) - sum(x^2) / 2)",
        ),
        371.5645,
    ),
    "a penalised put": (
        equation(
            xi=100,
            mu="0.05 * x",
            sigma="0.2 * x",
            g="max(100 - x, 0)",
            f="-0.05 * u + 20 * max(max(100 - x, 0) - u, 0)",
        ),
        6.036,
    ),
}


@pytest.mark.parametrize(
    ("posed", "true", "tol"),
    [pytest.param(*case, 1e-2, id=name) for name, case in QUICK.items()]
    + [pytest.param(*case, 5e-2, id=name, marks=slow) for name, case in SLOW.items()],
)
def test_the_interval_holds_the_truth(posed, true, tol):
    assert_interval_holds(deepsplit.solve(posed, tol=tol, threads=1), true, tol)


HEAVY_JUMPS = {"rate": 0.1, "size": "double_exponential(0.5, 1.2, 3)", "kind": "multiplicative"}
PRODUCT = equation(d=100, xi=1, sigma="x", g="1 + prod(x)")
WARNED = {
    "beyond_the_paths": equation(f="-sum(z^2) / 2", g="1 - 40 * exp(-8 * (x - 6)^2)"),
    "infinite_variance": equation(xi=1, sigma="0.2 * x", g="x", jumps=HEAVY_JUMPS),
    "heavy_tail": PRODUCT,
    "unresolved": equation(T=1e4, xi=0.5, mu=1, g="x", box=MIRROR | UNIT),
}


@pytest.mark.parametrize(("kind", "posed"), WARNED.items(), ids=WARNED)
def test_what_the_equation_gives_away(kind, posed):
    assert [found.kind for found in known_in_advance(posed, 2048)] == [kind]


def test_a_rare_payoff_that_outweighs_the_interval_is_warned_of():
    """The digital adds 0.004, and one path in 75,000 reaches it."""
    posed = equation(g="1 + 0.1 * sin(x) + 300 * (x > 4.2)")
    with pytest.warns(RuntimeWarning, match="paths seldom reach"):
        deepsplit.solve(posed, tol=1e-3, threads=1)


def test_a_narrow_bump_is_no_heavy_tail():
    assert not known_in_advance(equation(d=100, g="1 + exp(-sum(x^2))"), None)


@pytest.mark.parametrize("settings", [{"tol": 1e-2}, {"preset": "fast", "runs": 1}])
def test_a_warning_is_recorded_and_points_at_the_caller(settings):
    with pytest.warns(RuntimeWarning, match="standard deviations away") as caught:
        estimate = deepsplit.solve(PRODUCT, threads=1, **settings)
    assert [(str(each.message), each.filename) for each in caught] == [
        (estimate.diagnostics[0].message, __file__)
    ]


@slow
def test_a_fit_is_warned_too():
    with pytest.warns(RuntimeWarning) as caught:
        deepsplit.fit(PRODUCT, 0.9, 1.1, preset="fast")
    assert "standard deviations away" in str(caught[0].message)


def test_a_large_bias_is_reported_though_noise_hides_it():
    value, nothing = np.array([0.53]), np.zeros(1)
    hidden = Bias(np.array([0.8]), np.array([0.28]), nothing)
    outcome = Outcome(value, 1.0, 16, None, step_bias=Bias.sure(nothing), fit_bias=hidden)
    assert [found.kind for found in diagnose(equation(), [outcome])] == ["uncertain_bias"]


def test_too_many_single_jumps_are_refused():
    with pytest.raises(EquationError, match="jumps.rate gives 1e.07 jumps"):
        deepsplit.solve(equation(g="x^2", jumps={"rate": 1e7, "size": "uniform(-1e-4, 1e-4)"}), tol=0.1)


@slow
def test_a_steep_front_is_solved_in_its_one_direction():
    posed = equation(d=100, f="(u / 2 - 0.27) * sum(z)", g="sigmoid(1 + sum(x) / 2)")
    estimate = deepsplit.solve(posed, tol=1e-2, threads=1)
    assert_interval_holds(estimate, 0.5, 1e-2)
    assert estimate.details["directions"] == 1
