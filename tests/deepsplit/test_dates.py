"""Dates, a state and early exercise in deep splitting. The true values are from `exact`, unless stated."""

import dataclasses
import pickle

import numpy as np
import pytest
import torch

import deepsplit
from deepsplit.error import measure
from deepsplit.paths.even_normals import along, even_normals
from deepsplit.presets import LEAST_SQUARES, NETWORK, Preset
from deepsplit.properties import properties_of
from deepsplit.splitting import backward
from semilinear import Equation, EquationError, exact, exact_function, load
from semilinear.features import Unhonoured
from semilinear.formula.tree import evaluate
from tests.support.ds_checks import assert_interval_holds, one_thread, problem_of  # noqa: F401
from tests.support.stat_checks import Z

PUT = {"at": [0.25, 0.5, 0.75], "u": "max(u, 100 - mean(x))"}
BERMUDAN, ASIAN = 5.956635, 6.156041
FIXINGS = {
    "g": "max(total - 100, 0)",
    "state": {"total": 0},
    "dates": [{"at": "linspace(1 / 12, 1, 12)", "set": {"total": "total + mean(x) / 12"}}],
}


def contract(*dates, **fields):
    market = {"d": 1, "T": 1, "xi": 100, "mu": "0.05 * x", "sigma": "0.2 * x", "f": "-0.05 * u"}
    return Equation(**market | {"g": "max(100 - mean(x), 0)", "dates": list(dates)} | fields)


def solved(equation, true, tol=3e-3, **options):
    estimate = deepsplit.solve(equation, tol=tol, threads=1, **options)
    assert_interval_holds(estimate, true, tol)
    return estimate


def test_every_date_is_on_the_grid_and_on_the_coarser_ones():
    times = [0, 1e-4, 0.3, 0.9999]
    equation = contract({"at": times, "u": "u + 1"}, f="-u**2 * (t < 0.1 + 0.2)")
    grid = properties_of(equation).grid(8)
    assert set(times) <= set(grid[::4]) and np.diff(grid).min() > 1e-5


def test_even_normals_are_standard_normal_and_make_a_smooth_mean_nearly_exact():
    direction = torch.tensor([1.0, -2.0, 2.0], dtype=torch.float64) / 3
    z = even_normals((4000, 16, 3), torch.Generator().manual_seed(0), torch.float64)
    z, weights = along(z, direction.expand(4000, -1))
    covariance = ((weights * z).mT @ z).mean(0) / 16
    assert np.allclose(covariance, np.eye(3), atol=0.02)
    means = (weights[..., 0] * (z @ direction).cos()).mean(1)
    assert (means - np.exp(-0.5)).abs().max() < 1e-3


def test_exercise_has_its_bounds_inside_the_interval():
    estimate = solved(contract(PUT), BERMUDAN, 3e-4)
    assert estimate.interval[0] < estimate.bounds[0] <= estimate.value <= estimate.bounds[1]
    assert estimate.bounds[1] < estimate.interval[1] and estimate.bounds.shape == (2, 1)


def test_a_preset_gives_the_bounds_too():
    estimate = deepsplit.solve(contract(PUT), preset="fast", runs=2, threads=1)
    assert estimate.bounds == pytest.approx(BERMUDAN, rel=3e-4)


@pytest.mark.parametrize("side", [1, -1], ids=["holder", "issuer"])
@torch.no_grad()
def test_the_bounds_hold_with_fits_that_are_far_off(side):
    rule = f"{'max' if side > 0 else 'min'}(u, {side} * (100 - mean(x)))"
    problem = problem_of(contract(PUT | {"u": rule}, g=f"{side} * max(100 - mean(x), 0)"))
    preset = Preset(4, iterations=1, pairs=4, regressor=NETWORK)
    scheme = backward.learn(problem, problem.properties.grid(4), preset)
    for n, fit in scheme.fits.items():
        scheme.fits[n] = dataclasses.replace(fit, weights=fit.weights / 2, constant=fit.constant + side)
    measured = measure.sample(measure.residuals, problem, [scheme], 1, 20_000)
    lower, upper = measured["value"].mean + measured["gaps"].mean
    noise = Z * (measured["value"].stderr + measured["gaps"].stderr.max())
    assert lower - noise < side * BERMUDAN < upper + noise and upper - lower > 2 * noise


@torch.no_grad()
def test_a_scheme_gives_the_same_bounds_in_another_process():
    equation = contract(PUT)
    preset = Preset(4, iterations=1, least_samples=64, pairs=4, regressor=LEAST_SQUARES)
    scheme = backward.learn(problem_of(equation), properties_of(equation).grid(4), preset)
    here, there = (
        measure.sample(measure.residuals, problem_of(equation), [own], 1, 500)
        for own in (scheme, pickle.loads(pickle.dumps(scheme)))
    )
    assert all(np.array_equal(here[name].mean, there[name].mean) for name in here)


def test_entries_at_0_and_at_T_act_in_the_order_of_the_list():
    entries = {"at": [0, 1], "u": "2 * u"}, {"at": [0, 1], "set": {"x": "x + 10"}, "u": "max(u, 1) + 3"}
    equation = contract(*entries, mu=0, sigma=1, f=0, g="mean(x)")
    assert solved(equation, 2 * (2 * (120 + 3) + 3), 1e-5).bounds is not None


def test_exercise_at_once_is_no_rare_event():
    estimate = solved(contract(PUT | {"at": [0, 0.5]}, xi=70), 30)
    assert estimate.value == 30 and not estimate.diagnostics


def test_an_asian_call_remembers_its_fixings():
    assert solved(contract(**FIXINGS), ASIAN, 1e-2).bounds is None


def test_sigma_and_f_see_the_state():
    """A path that is above 0 at t = 1/2 goes on with twice the volatility, and earns 1 a year."""
    entry = {"at": 0.5, "set": {"up": "mean(x) > 0"}}
    equation = contract(entry, state={"up": 0}, xi=0, mu=0, sigma="1 + up", f="up", g="mean(x**2)")
    solved(equation, 0.5 + (0.5 + 2) / 2 + 0.25, 1e-2)


def test_a_rule_that_is_not_finite_is_named():
    with pytest.raises(EquationError, match="dates"):
        deepsplit.solve(contract({"at": 0.5, "u": "u + log(mean(x) - 100)"}), preset="fast", threads=1)


def test_the_published_method_refuses_dates():
    with pytest.raises(Unhonoured, match="dates"):
        deepsplit.solve(contract(PUT), preset="original")


AGAINST_EXACT = {
    "irregular": contract(PUT | {"at": [0, 1e-4, 0.013, 0.7, 0.9999, 1]}, {"at": [0, 0.7], "u": "u + 1"}),
    "game": contract(PUT | {"u": "min(max(u, 100 - mean(x)), max(100 - mean(x), 0) + 3)"}),
    "knock-out": contract(PUT | {"u": "max(u, 100 - mean(x)) * (mean(x) < 110)"}),
    "out of the money": contract(PUT | {"u": "max(u, max(100 - mean(x), 0))"}, xi=150),
    "long": contract(PUT | {"at": "linspace(1, 29, 29)"}, T=30, xi=90),
    "curved rule": contract(PUT | {"u": "u - 0.01 * u**2"}),
    "nonlinear f": contract(PUT, f="-0.5 * u**2 / (abs(u) + 5)"),
    "gradient": contract(PUT, f="-0.05 * u + 0.2 * abs(sum(z))"),
    "jumps": contract(PUT, jumps={"rate": 1, "size": "normal(-0.1, 0.1)", "kind": "multiplicative"}),
    "local volatility": contract(PUT, sigma="2 * sqrt(max(x, 0))"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AGAINST_EXACT)
def test_the_interval_holds_the_true_value(name):
    solved(AGAINST_EXACT[name], exact(AGAINST_EXACT[name]).value)


@pytest.mark.slow
def test_an_obstacle_is_continued_beyond_its_grid():
    """The dates of the grid alone leave 3e-3 of the value."""
    estimate = solved(load("american_put", d=1), 6.09037, 1e-3)
    assert estimate.time_step_bias and estimate.details["steps"] <= 64


@pytest.mark.slow
def test_an_obstacle_is_not_trusted_where_coarse_grids_exercise_at_once():
    """The grids of 8, 16 and 32 steps all give the payoff, 24."""
    equation = load("american_put", d=1, T=5, xi=76)
    solved(equation, exact(equation).value, 1e-2)


@pytest.mark.slow
def test_a_preset_reports_the_bias_of_an_obstacle():
    estimate = deepsplit.solve(load("american_put", d=1), preset="fast", runs=1, threads=1)
    assert 0.5 < estimate.bias / (6.09037 - estimate.value) < 3


@pytest.mark.slow
def test_a_call_on_the_best_of_five_meets_the_published_interval():
    """Becker, Cheridito and Jentzen give [26.138, 26.174]."""
    estimate = deepsplit.solve(load("bermudan_max_call"), tol=1e-3, threads=1)
    assert estimate.interval[0] < 26.174 and estimate.interval[1] > 26.138
    assert estimate.details["regressor"] == LEAST_SQUARES


@pytest.mark.slow
def test_a_gradient_in_f_meets_a_state():
    entry = {"at": [0.5, 1], "set": {"total": "total + mean(x)"}}
    fields = {"state": {"total": 0}, "xi": 1, "mu": 0, "sigma": 1, "f": "abs(sum(z))", "g": "exp(total / 2)"}
    solved(contract(entry, **fields), np.exp(3.5 / 2 + 2.5 / 8), 1e-2)  # u rises in x, so f is a drift of 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["knock-out", "coupon"])
def test_deltas_work_through_dates(name):
    equation = AGAINST_EXACT.get(name) or contract({"at": [0.3, 0.6], "u": "u + max(mean(x) - 100, 0)"})
    estimate = deepsplit.solve(equation, tol=3e-3, gradient=True, threads=1)
    true = exact_function(equation).gradient(equation.xi[None])[0]
    assert abs(estimate.gradient - true) < Z * estimate.gradient_stderr + 2e-3 * abs(true)


@pytest.mark.parametrize("window", ["t >= 0.3 and t <= 0.31", "t > 0.3 and t < 0.31"])
def test_obstacle_holds_at_the_ends_of_its_window_on_every_grid(window):
    equation = contract({"at": "always", "u": f"max(u, 7 * ({window}))"})
    properties = properties_of(equation)
    coarsest = properties.grid(32)[::4].tolist()
    leaves = {"u": np.zeros(1), "x": np.ones(1)}
    held = [t for t in coarsest if evaluate(properties.rule_at(t).u, leaves | {"t": np.array([t])})[0] == 7]
    assert held == pytest.approx([0.3, 0.31])


@pytest.mark.slow
def test_short_window_of_exercise_is_used():
    window = {"at": "always", "u": "max(u, (100 - x) * (t >= 0.3) * (t <= 0.31))"}
    solved(contract(window, g="max(x - 100, 0)"), 12.78389, 1e-2)
