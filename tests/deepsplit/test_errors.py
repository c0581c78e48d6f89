"""Deep splitting says how far off it may be: with a preset, and to a tolerance."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from scipy import stats

import deepsplit
from deepsplit.drivers import fixed, rules
from deepsplit.error import measure
from deepsplit.moments import Moments
from deepsplit.parallel.work import WorkCounter
from deepsplit.paths import diffusion
from deepsplit.presets import PRESETS
from deepsplit.problem import Problem
from deepsplit.splitting import backward
from semilinear import EquationError, load
from tests.support.ds_checks import TINY, assert_interval_holds, equation, one_thread  # noqa: F401
from tests.support.stat_checks import Z

slow = pytest.mark.slow


def call(variance):
    """At the money, on a spot of 100."""
    return 100 * (2 * stats.norm.cdf(np.sqrt(variance) / 2) - 1)


def turning(d):
    rates = np.linspace(-3, 1, d)
    return equation(d=d, mu="b * x", f="sin(u)", g="3 * cos(sum(x) / sqrt(d))", params={"b": rates})


CALL = {"xi": 100, "g": "max(x - 100, 0)"}
LORENZ = equation(
    d=3, xi=[1.5, 9, 11], sigma=0.15, g="sum(x^2)",
    mu=["10 * (x[1] - x[0])", "14 * x[0] - x[1] - x[0] * x[2]", "x[0] * x[1] - 8/3 * x[2]"],
)  # fmt: skip
HESTON = equation(
    d=2, xi=[0, 0.04], correlation=0.1, g="max(exp(x[0]) - 1, 0)",
    mu=["-maximum(x[1], 0) / 2", "0.5 * (0.04 - maximum(x[1], 0))"],
    sigma=["sqrt(maximum(x[1], 0))", "where(t < 0.5, 1, 1.1) * sqrt(maximum(x[1], 0))"],
)  # fmt: skip
CIR_BOND = equation(T=5, xi=0.05, mu="0.1 * (0.1 - x)", sigma="0.5 * sqrt(maximum(x, 0))", f="-x * u")
ASIAN = equation(
    d=2, T=0.5, xi=[100, 0], mu=["0.05 * x[0]", "x[0] / T"], sigma=0, f="-0.05 * u", g="max(x[1] - 100, 0)"
)
COLE_HOPF = equation(d=100, sigma="sqrt(2)", g="exp(-40 * log((1 + sum(x^2)) / 2))")
KNOWN = {
    "a step in the volatility": (equation(sigma="where(t < 0.9, 0.2, 0.4) * x", **CALL), call(0.052)),
    "one day of high volatility": (
        equation(sigma="where(0.3 <= t < 0.3 + 1/252, 1.6, 0.2) * x", **CALL),
        call(0.04 + 2.52 / 252),
    ),
    "a seasonal mean": (equation(T=8, xi=15, mu="2 * (10 + 5 * cos(2 * pi * t) - x)", g="x"), 10.459999),
    "a pulse in f": (equation(f="where(0.4 < t < 0.402, 100, 0)"), 1.2),
    "a pulse in f that sees x": (equation(f="where(0.4 < t < 0.402, 1000, 0) * x^2"), 1 + 2 * 0.401),
    "a pulse in a stepped drift": (
        equation(xi=1, mu="where(0.3 < t < 0.301, 500, 0) * abs(x)", sigma=0, g="x"),
        np.exp(0.5),
    ),
    "a huge value": (equation(g="1e200 * x^2"), 1e200),
    "an average without noise": (ASIAN, 1.2293607),
    "lorenz": (LORENZ, 264.020),
}
SLOWER = {
    "a strong decay": (equation(f="-60 * u"), np.exp(-60)),
    "a narrow bump": (equation(f="100 * exp(-((t - 0.4) / 0.002)^2) * x^2"), 1 + 0.08 * np.sqrt(np.pi)),
    "a fast cycle": (equation(mu=1, f="10 * sin(16 * pi * t) * x"), 1 - 10 / (16 * np.pi)),
    "a square-root short rate": (CIR_BOND, 0.8216564),
    "stiff paths": (equation(d=2, xi=[0, 1], mu=["50 * (x[1] - x[0])", "0"], sigma=[1, 0], g="x[0]^2"), 1.01),
}
CASES = [pytest.param(*case, id=name) for name, case in KNOWN.items()]
CASES += [pytest.param(*case, id=name, marks=slow) for name, case in SLOWER.items()]


@pytest.mark.parametrize(("problem", "true"), CASES)
def test_tolerance_covers(problem, true):
    assert_interval_holds(deepsplit.solve(problem, tol=1e-2, threads=1), true, 1e-2)


@slow
@pytest.mark.parametrize(("problem", "true"), [*CASES, pytest.param(HESTON, 0.0550256, id="heston")])
def test_a_preset_is_within_its_noise_and_bias_or_warns(problem, true):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = deepsplit.solve(problem, preset="fast", runs=3, threads=1)
    error = abs(estimate.value - true)
    assert error <= 10 * estimate.stderr + 2 * estimate.bias  # t with 2 degrees, at 1e-2
    assert caught or error < 0.015 * true


def test_a_large_step_bias_is_measured_and_warned_of():
    """For f = x·u the error of Strang splitting is known: log u = T³/6 - T h²/24."""
    with pytest.warns(RuntimeWarning, match="time-step bias.*Give tol"):
        estimate = deepsplit.solve(equation(T=2, f="x * u"), preset="fast", runs=1, threads=1)
    true_bias = np.exp(8 / 6) * -np.expm1(-2 * 0.5**2 / 24)
    assert 0.7 * true_bias < estimate.bias < 5 * true_bias


def test_more_steps_can_be_asked_for():
    estimate = deepsplit.solve(equation(f="t * u"), tol=1e-2, steps=10, threads=1)
    assert estimate.details["steps"] == 12 and not estimate.time_step_bias
    assert deepsplit.solve(equation(), preset="fast", runs=1, steps=7).details["steps"] == 8


def test_a_system_is_weighted_through_its_coupling():
    """u[1] = 1 + x, so u[0] = 1 + the integral of E x (1 + x)."""
    estimate = deepsplit.solve(equation(f=["x * u[1]", "0"], g=["1", "1 + x"]), tol=1e-2, threads=1)
    assert_interval_holds(estimate, [1.5, 1], 1e-2)


def test_measuring_the_bias_leaves_the_value_and_costs_under_half_a_run():
    counters = WorkCounter(), WorkCounter()
    with torch.no_grad():
        plain, audited = (
            fixed.train(fixed.Request(load("ridge", d=5), PRESETS["fast"], 0, 0, measures_bias=flag), counter)
            for flag, counter in zip((False, True), counters, strict=True)
        )
    assert plain.value == audited.value and plain.bias is None and 0 < audited.bias < 0.05
    assert counters[1].work < 1.5 * counters[0].work


@slow
def test_the_original_method_is_told_its_bias():
    """Explicit Euler on f = u gives (1 + h)^N."""
    with pytest.warns(RuntimeWarning, match="time-step bias"):
        estimate = deepsplit.solve(equation(f="u", g="1 + x / 10"), preset="original", steps=2, runs=1)
    assert estimate.bias == pytest.approx(np.e - 2.25, rel=0.1)


def spoiled(problem, shift):
    """A scheme whose middle fit is wrong by a constant."""
    scheme = backward.learn(problem, problem.properties.grid(4), TINY)
    fit = scheme.fits[2]
    scheme.fits[2] = dataclasses.replace(fit, constant=fit.constant + shift, limits=fit.limits + shift)
    return scheme


@torch.no_grad()
def test_residuals_remove_a_planted_error_where_f_is_linear():
    problem = Problem(equation(f="x * u"), torch.Generator().manual_seed(0), torch.float32)
    found = measure.sample(measure.residuals, problem, [spoiled(problem, 1.0)], 1, 20_000)["value"]
    assert abs(found.mean - np.exp(1 / 6 - 0.25**2 / 24)) < Z * found.stderr < 0.02


@torch.no_grad()
@pytest.mark.parametrize(("f", "g"), [("-u^2", 1), ("-abs(u - 0.7)", 0.75)])
def test_curvature_finds_what_is_left_of_a_planted_error(f, g):
    problem = Problem(equation(f=f, g=g), torch.Generator(), torch.float32)
    true, scheme = spoiled(problem, 0.0).value(problem), spoiled(problem, -0.1)
    left = true - measure.sample(measure.residuals, problem, [scheme], 1, 16)["value"].mean
    assert 1e-4 < abs(left) < 0.1 / 5
    assert measure.sample(measure.curvature, problem, [scheme], 1, 16)["curvature"].mean == pytest.approx(
        left, rel=0.5
    )


@slow
@pytest.mark.parametrize(("d", "true"), [(20, 2.573806), (100, 2.606637)])
def test_turning(d, true):
    assert_interval_holds(deepsplit.solve(turning(d), tol=1e-3, threads=1), true, 1e-3)


@slow
def test_turning_with_networks_that_are_not_told_the_direction(monkeypatch):
    monkeypatch.setattr(diffusion.ExactPaths, "grows_unevenly", False)
    monkeypatch.setattr(rules, "suits", lambda equation: False)
    assert_interval_holds(deepsplit.solve(turning(100), tol=4e-3, threads=1), 2.606637, 4e-3)


@slow
def test_max_call():
    problem = equation(
        d=100, xi=100, mu="0.05 * x", sigma="v * x", f="-0.05 * u", g="max(max(x) - 200, 0)",
        params={"v": np.linspace(0.1, 0.5, 100)},
    )  # fmt: skip
    assert_interval_holds(deepsplit.solve(problem, tol=3e-3, threads=1), 49.91544, 3e-3)


def test_a_stiff_f_does_not_pass_for_settled():
    """u lags 1/200 behind cos x. Steps of 1/4, 1/2 and 1 all miss that, and agree with each other."""
    problem = equation(f="100 * (cos(x) - u)", g="cos(x)")
    with torch.no_grad():
        outcome = fixed.train(
            fixed.Request(problem, dataclasses.replace(TINY, accuracy=1e-4), 0, 0, measures_bias=True),
            WorkCounter(),
        )
    assert outcome.value - 1 / 1.005 > 4e-3
    assert outcome.value - 1 / 1.005 < outcome.bias < 0.05


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (equation(g="x > 6"), {"preset": "fast", "runs": 1}),
        (COLE_HOPF, {"tol": 1e-2, "max_seconds": 0.01}),
        pytest.param(COLE_HOPF, {"preset": "fast", "runs": 2}, marks=slow),
        pytest.param(equation(g="1 + 1e9 * (x > 6)"), {"tol": 1e-2}, marks=slow),
    ],
)
def test_a_value_that_few_samples_carry_is_doubted(problem, settings):
    with pytest.warns(RuntimeWarning) as caught:
        deepsplit.solve(problem, threads=1, **settings)
    assert any("carried by a few samples" in str(warning.message) for warning in caught)


def test_out_of_time_returns_the_best_so_far_and_names_another_solver():
    with pytest.warns(RuntimeWarning, match="max_seconds.*semilinear.exact"):
        estimate = deepsplit.solve(equation(g="x > 0.3"), tol=1e-6, max_seconds=0.3, threads=1)
    assert abs(estimate.value - stats.norm.sf(0.3)) < Z * estimate.stderr


def test_giving_up_names_another_solver(monkeypatch):
    monkeypatch.setattr(rules, "_MOST_PATH_STEPS", 64)
    with pytest.raises(EquationError, match="has not settled at 64 steps.*mlp.solve.*So far"):
        deepsplit.solve(LORENZ, tol=1e-5, threads=1)


@slow
def test_a_hopeless_tolerance_is_refused():
    with pytest.raises(ValueError, match="would take about"):
        deepsplit.solve(equation(g="x > 0.3"), tol=1e-8, threads=1)


def test_zero_needs_atol(capsys):
    with pytest.raises(ValueError, match="Give atol"):
        deepsplit.solve(equation(g=0), tol=1e-2)
    low, high = deepsplit.solve(equation(g="sin(x)"), atol=1e-2, progress=True).interval
    assert -0.02 < low < high < 0.02
    assert "paths" in capsys.readouterr().err


def test_tallies_add_up():
    samples = 1e-200 * torch.randn(1000, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    whole = Moments.of(samples[:300]) + Moments.of(samples[300:])
    assert 1e200 * whole.mean == pytest.approx((1e200 * samples).mean(0).numpy())
    assert 1e200 * whole.stderr == pytest.approx((1e200 * samples).std(0).numpy() / np.sqrt(1000))
    assert whole.effective_count == pytest.approx(2000 / np.pi, rel=0.1)
