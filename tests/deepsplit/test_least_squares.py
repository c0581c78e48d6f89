"""The least-squares regressor, its derived inputs, and the search's choice between it and the network."""

import dataclasses

import numpy as np
import pytest
import torch

import deepsplit
from deepsplit.drivers.grids import refined
from deepsplit.error import measure
from deepsplit.formulas import Unstable, with_slope
from deepsplit.presets import LEAST_SQUARES, Preset
from deepsplit.regression.derived.inputs import Inputs
from deepsplit.regression.derived.tails import pushed_out
from deepsplit.splitting import backward
from deepsplit.splitting.even_steps import expectation
from semilinear import exact, load
from tests.support.ds_checks import assert_interval_holds, equation, one_thread, problem_of  # noqa: F401
from tests.support.stat_checks import Z

slow = pytest.mark.slow
SMALL = Preset(steps=4, iterations=1, substeps=4, regressor=LEAST_SQUARES)
GEOMETRIC = {"xi": 1, "sigma": "v * x", "params": {"v": np.linspace(0.1, 0.4, 12)}}
KINDS = {
    "entries": equation(d=12, g="sum(cos(x)) / 3"),
    "neighbours": equation(d=12, g="sum(cos(x[1:] - x[:-1])) / 3"),
    "correlation": equation(d=12, g="sum(cos(x)) / 3", correlation=0.4),
    "an extreme": equation(d=12, g="max(x)", **GEOMETRIC),
    "two directions": equation(d=12, g="cos(x[0]) * sin(sum(x) / 3)"),
}
ROTATION = [[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]]


def learned(posed, dtype=torch.float32, **settings):
    problem = problem_of(posed, dtype)
    return problem, backward.learn(problem, np.linspace(0, 1, 5), dataclasses.replace(SMALL, **settings))


def test_a_sum_is_taken_as_its_mean_at_the_end_where_each_harmonic_has_faded_at_its_own_rate():
    problem = problem_of(equation(d=10, g="sum(cos(x) + sin(3 * x))"), torch.float64)
    x = problem.sample(np.array([0, 0.75]), 50)
    true = (np.exp(-1 / 8) * x.cos() + np.exp(-9 / 8) * (3 * x).sin()).sum(1)
    assert (Inputs(problem, 0.75)(problem, x)[:, 0] - true).std() < 1e-3


@torch.no_grad()
@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_has_the_slopes_of_its_values(kind):
    problem, scheme = learned(KINDS[kind], torch.float64)
    u, x = scheme.before_operator(problem, 2), problem.sample(np.array([0, 0.5]), 200)
    step = 1e-5 * (problem.uniform(*x.shape) - 0.5)
    change = (u(x + step) - u(x - step))[:, 0] / 2
    predicted = (with_slope(u, x)[1][:, 0] * step).sum(1)
    assert (change - predicted).abs().mean() < 0.01 * change.abs().mean()


@torch.no_grad()
@pytest.mark.parametrize("kind", KINDS)
def test_the_controls_have_mean_zero(kind):
    problem, scheme = learned(KINDS[kind])
    x, fit = problem.sample(np.array([0, 0.5]), 1).expand(20_000, -1), scheme.fits[2]
    controls = fit.predict_with_controls(problem, x, 0.75, problem.motion.noise.draw(len(x))) - fit(
        problem, x
    )
    assert 0 < abs(controls.mean()) < Z * controls.std() / len(x) ** 0.5


@pytest.mark.parametrize("g", ["cos(sum(x) / 7)", "sum(x^2)"])
def test_points_are_pushed_to_both_tails_of_an_input(g):
    problem = problem_of(equation(d=50, g=g))
    inputs, x = Inputs(problem, 0.5), problem.sample(np.array([0, 0.5]), 4000)
    before, after = (inputs(problem, points)[:, 0] for points in (x, pushed_out(problem, inputs, x, 3)))
    assert 1.8 < after.std() / before.std() < 2.2
    assert abs(after.mean() - before.mean()) < 0.5 * before.std()


@torch.no_grad()
@pytest.mark.parametrize(("mu", "low", "high"), [("0", -0.2, 0.2), ("3 * A @ x", 0.5, 1)])
def test_the_misfit_tells_whether_the_inputs_determine_u(mu, low, high):
    problem, scheme = learned(equation(d=4, mu=mu, g="cos(x[0])", params={"A": ROTATION}))
    misfit, whole = measure.sample(measure.misfit, problem, [scheme], 4, 4000)["misfit"].mean
    assert low < misfit / whole < high


def test_steps_close_in_on_a_kink_that_a_gradient_meets():
    kinked, even = equation(f="-sum(z^2)", g="max(x, 0)"), np.linspace(0, 1, 9)
    grid = refined(kinked, even, 1)
    assert np.diff(grid)[-1] == pytest.approx(1 / 64)
    assert refined(kinked, grid, 2)[::2] == pytest.approx(grid)
    assert refined(kinked.replace(g="cos(x)"), even, 1) == pytest.approx(even)


@pytest.mark.parametrize(
    ("name", "d", "tol"),
    [
        ("gompertz", 20, 5e-3),
        ("rough_control", 10, 1e-2),
        pytest.param("two_scales", 100, 1e-2, marks=slow),
        pytest.param("spin_chain", 100, 1e-2, marks=slow),
        pytest.param("mixture", 100, 1e-2, marks=slow),
    ],
)
def test_least_squares_meets_a_tolerance(name, d, tol):
    posed = load(name, d=d)
    estimate = deepsplit.solve(posed, tol=tol, threads=1)
    assert_interval_holds(estimate, exact(posed).value, tol)
    assert estimate.details["regressor"] == "least_squares"


@slow
def test_draws_of_the_error_keep_a_positive_u_positive():
    """Below zero this f explodes. The first fits of this seed are positive without being logarithms."""
    posed = load("two_scales", d=100)
    estimate = deepsplit.solve(posed, tol=3e-2, seed=513376809274906445, threads=1, max_seconds=60)
    assert_interval_holds(estimate, exact(posed).value, 3e-2)
    assert estimate.details["paths"] < 10_000


@slow
def test_the_network_takes_over_where_the_inputs_do_not_determine_u():
    """The drift turns x[1] into x[0], which alone is an input. It leaves the law of X, and so the value."""
    posed = equation(d=4, mu="3 * A @ x", f="-2 * sum(z^2)", g="x[0]^2 / 4", params={"A": ROTATION})
    estimate = deepsplit.solve(posed, tol=3e-2, threads=1)
    assert_interval_holds(estimate, np.log(3) / 8, 3e-2)
    assert estimate.details["regressor"] == "network"


def test_the_network_takes_over_where_least_squares_diverges(monkeypatch):
    def diverging(*_):
        raise Unstable("diverged")

    monkeypatch.setitem(backward.REGRESSORS, LEAST_SQUARES, diverging)
    estimate = deepsplit.solve(equation(d=1, f=0, g="x^2"), tol=5e-2, threads=1)
    assert_interval_holds(estimate, 1.0, 5e-2)
    assert estimate.details["regressor"] == "network"


def test_an_expectation_in_one_direction_has_no_noise():
    problem = problem_of(equation(d=1, f=0, g="cos(2 * x)"))
    scheme = backward.learn(problem, np.linspace(0, 1, 5), dataclasses.replace(SMALL, pairs=8))
    x = problem.sample(scheme.grid, 50)
    found = expectation(problem, scheme, 3, x, 4, 8)
    np.testing.assert_allclose(found, np.exp(-0.5) * np.cos(2 * x.numpy()), atol=1e-5)


def test_the_noise_of_a_change_falls_faster_than_the_step():
    """Sixteen times the steps cut noise of order 1 by 16, and noise of order 3/2 by 64."""
    problem = problem_of(equation(d=1, f="cos(x)", g=0))
    errors = []
    for steps in 4, 64:
        grid = np.linspace(0, 1, steps + 1)
        schemes = [backward.learn(problem, grid[::stride], SMALL) for stride in (1, 2, 4)]
        errors.append(measure.changes(problem, schemes, 4, 500)["splitting"].stderr[-1, 0])
    assert errors[0] > 32 * errors[1]


@slow
def test_fits_without_noise_stay_tame_where_u_grows():
    """The gradient in f would feed any swing in a fit's tails into the next fit."""
    posed = equation(d=1, mu="-x", f="-sum(z^2) / 2", g="x^2")
    estimate = deepsplit.solve(posed, tol=1e-3, threads=1)
    assert_interval_holds(estimate, exact(posed).value, 1e-3)
