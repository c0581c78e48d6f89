"""Deep splitting with a gradient in f."""

import dataclasses

import numpy as np
import pytest
import torch

import deepsplit
from deepsplit.error import measure
from deepsplit.operators.transport import make_transport
from deepsplit.splitting import backward
from deepsplit.splitting.forward import residual_step
from semilinear import exact, load
from tests.support.ds_checks import (
    TINY,
    assert_interval_holds,
    assert_near,
    corrected,
    equation,
    one_thread,  # noqa: F401
    orders,
    problem_of,
)

slow = pytest.mark.slow
CROSSED = equation(T=0.5, xi=0.8, f=["sum(grad(u[1]))", "-sum(grad(u[0]))"], g=["sin(x)", "cos(x)"])
GOOD = {"iterations": 60, "least_samples": 4000, "paths": 10_000}


@torch.no_grad()
def test_the_flow_of_a_square_has_a_local_error_of_third_order():
    """On a known function in place of a network. From x² / 2, the flow gives x² / 2(1 + h)."""
    problem = problem_of(equation(f="-sum(z^2) / 2", g="x^2 / 2"), torch.float64)
    x = torch.ones(1, 1, dtype=torch.float64)

    def error(h):
        flow = make_transport(problem, h, 0, problem.g, x, 1e-9, None)
        return float(flow.apply(problem, problem.g, x).after) - 0.5 / (1 + h)

    assert np.log2(error(0.04) / error(0.02)) == pytest.approx(3, abs=0.1)


@slow
def test_second_order_in_the_time_step():
    """f acts as the drift -x, which does not commute with the diffusion."""
    posed, true = equation(xi=1, f="-sum(x * z)", g="sum(x^2)"), (1 + np.exp(-2)) / 2
    assert orders(posed, true, (4, 8, 16), **GOOD) == pytest.approx(2, abs=0.3)


@slow
def test_second_order_where_components_see_each_others_gradients():
    true = np.exp(-0.75) * np.array([np.sin(0.8), np.cos(0.8)])
    assert orders(CROSSED, true, (2, 4, 8), **GOOD) == pytest.approx(2, abs=0.4)


@torch.no_grad()
def test_a_first_step_keeps_its_controls_when_its_start_moves():
    """At a symmetric start the first line has almost no length, and the pilot's differs by a large factor."""
    problem = problem_of(equation(xi=1e-4, g="sum(x^2)"))
    scheme, residuals = backward.learn(problem, problem.properties.grid(4), TINY), []
    for start in 1e-4, 1e-2:
        problem.generator.manual_seed(1)
        residuals.append(residual_step(problem, scheme, 0, torch.full((1000, 1), start), 1)[0])
    assert (residuals[0] - residuals[1]).std() < 1e-2


ROTATION = {"d": 2, "xi": [1, 0], "mu": ["-x[1]", "x[0]"], "sigma": 0.3}
DRIFTS = {
    "with jumps": (
        equation(f="-sum(z^2) / 2", g="2 + x", jumps={"rate": 2, "size": "uniform(0, 1)"}),
        2.5,
        0,
    ),
    "geometric": (equation(xi=2, sigma="x / 2", f="sum(z)", g="x"), 2 * np.exp(0.5), 0.01),
    "a pulse": (
        equation(f="where(0.4 < t < 0.402, 250, 0) * sum(z)", g="sin(x)"),
        np.sin(0.5) / np.e**0.5,
        0,
    ),
    "stepped": (equation(f="grad(u)[1]", g="2 + x[0]", **ROTATION), 1 + 2 * np.cos(1), 0.01),
    "a system": (equation(f=["sum(grad(u[0]))", "sum(grad(u[1])) + u[0]"], g=["x", "x"]), [1, 2], 0),
}


@pytest.mark.parametrize(
    ("posed", "true", "bias"),
    [pytest.param(*case, id=name, marks=[slow] * (i > 0)) for i, (name, case) in enumerate(DRIFTS.items())],
)
def test_a_gradient_that_acts_as_a_drift(posed, true, bias):
    assert_near(corrected(posed), true, bias)


def test_a_coordinate_without_noise_is_controlled():
    """As an inventory is. A network that saw only one path would take its slope for zero, and give 1/2."""
    posed = equation(sigma=0, xi=1, f="-sum(grad(u)^2) / 2", g="x^2 / 2")
    assert corrected(posed, paths=16).mean == pytest.approx(0.25, rel=0.03)


@torch.no_grad()
def test_curvature_finds_what_a_wrong_slope_costs():
    """With slopes of 0.8 for 1, three inner flows each lose a quarter of 0.2² / 2."""
    problem = problem_of(equation(f="-sum(z^2) / 2", g="x"))
    scheme = backward.learn(problem, problem.properties.grid(4), TINY)
    scheme.fits = {n: dataclasses.replace(fit, weights=0.8 * fit.weights) for n, fit in scheme.fits.items()}
    left = -0.5 - measure.sample(measure.residuals, problem, [scheme], 1, 20_000)["value"].mean
    found = measure.sample(measure.curvature, problem, [scheme], 1, 64)["curvature"].mean
    assert left == pytest.approx(-0.015, abs=0.005) and found == pytest.approx(left, rel=0.5)


@slow
def test_networks_are_trained_where_a_strong_control_takes_the_paths():
    posed = load("hjb", params={"lam": 20})
    estimate = deepsplit.solve(posed, preset="fast", runs=1, threads=1)
    assert estimate.value == pytest.approx(4.3671390, rel=5e-4)  # 4.6002 without f


@slow
def test_the_bias_of_long_steps_is_measured():
    posed = equation(f="-2 * sum(z^2)", g="sum(x^2) / 2")
    with pytest.warns(RuntimeWarning, match="time.step"):
        estimate = deepsplit.solve(posed, preset="fast", steps=4, runs=1, threads=1)
    assert estimate.bias > abs(estimate.value - np.log(5) / 8) / 2


@slow
@pytest.mark.parametrize(("name", "d"), [("call_spread", 1), ("drift_uncertainty", 20), ("burgers", 100)])
def test_tolerance_covers(name, d):
    posed = load(name, d=d)
    assert_interval_holds(deepsplit.solve(posed, tol=2e-2, threads=1), exact(posed).value, 2e-2)
