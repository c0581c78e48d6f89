"""MLP on events in time and on stepped paths, and what it says of its own bias."""

import warnings

import numpy as np
import pytest
from scipy.stats import norm

import mlp
from semilinear import Equation, load
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_covers, assert_mean
from tests.support.truth import PAPER


def call(sigma):
    return Equation(d=1, T=1, xi=100, sigma=f"({sigma}) * x", f=0, g="max(x - 100, 0)")


def at_the_money(variance):
    return 100 * (2 * norm.cdf(np.sqrt(variance) / 2) - 1)


def source(f):
    return Equation(d=1, T=1, sigma=1, f=f, g=1)


EVENTS = {
    "step": (call("where(t < 0.9, 0.2, 0.4)"), at_the_money(0.052)),
    "earnings day": (call("where(0.3 <= t < 0.3 + 1/252, 1.6, 0.2)"), at_the_money(0.04 + 2.52 / 252)),
    "spike in a table": (
        call("sqrt(interp(t, [0.5, 0.5001, 0.5002], [0.04, 100.04, 0.04]))"),
        at_the_money(0.05),
    ),
    "seasons": (
        Equation(d=1, T=8, xi=15, mu="2 * (10 + 5 * cos(2 * pi * t) - x)", sigma=1, f=0, g="x"),
        10.459999,
    ),
    "pulse in f": (source("where(0.4 < t < 0.402, 100, 0)"), 1.2),
    "bump in f": (source("1e5 * x^2 * exp(-(1e5 * (t - 0.7))^2)"), 1 + 0.7 * np.sqrt(np.pi)),
}


@pytest.mark.parametrize("case", slow_but(EVENTS, "pulse in f"))
def test_events_in_time_are_sampled_exactly(case):
    equation, true = EVENTS[case]
    fixed, close = mlp.solve(equation, 1, M=8000, runs=40), mlp.solve(equation, tol=3e-3, threads=1)
    assert_mean(fixed, true)
    assert_covers(close, true, 3e-3)
    assert np.all(fixed.stderr < 0.01 * true) and not fixed.bias.any() and not close.time_step_bias


@pytest.mark.slow
def test_term_structure_has_the_right_law_between_inner_times():
    """u = exp(x + (T - t)) solves it only if the drift makes up for the variance over every interval."""
    variance = "where(t < 0.5, 0.1, 1 + sin(9 * t))"
    f = "exp(x + 1 - t) + sin(u) - sin(exp(x + 1 - t))"
    equation = Equation(d=1, T=1, xi=-1, mu=f"-{variance} / 2", sigma=f"sqrt({variance})", f=f, g="exp(x)")
    assert_covers(mlp.solve(equation, tol=3e-3, threads=1), 1, 3e-3)


LORENZ = Equation(
    d=3, T=1, xi=[1.5, 9, 11], sigma=0.15, f=0, g="sum(x^2)",
    mu=["10 * (x[1] - x[0])", "14 * x[0] - x[1] - x[0] * x[2]", "x[0] * x[1] - 8/3 * x[2]"],
)  # fmt: skip
HESTON = Equation(
    d=2, T=1, xi=[0, 0.04], correlation=0.1, f=0, g="max(exp(x[0]) - 1, 0)",
    mu=["-x[1] / 2", "0.5 * (0.04 - x[1])"], sigma=["sqrt(x[1])", "where(t < 0.5, 1, 1.1) * sqrt(x[1])"],
)  # fmt: skip


def coupled(drift, g="x[0]", sigma=0.1):
    """x[1] makes the paths stepped."""
    return Equation(d=2, T=1, xi=[1, 0], mu=[f"{drift} + 0 * sin(x[1])", 0], sigma=sigma, f=0, g=g)


STEPPED = {
    "lorenz": (LORENZ, 2e-3, 264.020),
    "heston": (HESTON, 3e-2, 0.0550256),
    "bond": (
        Equation(d=1, T=5, xi=0.05, mu="0.1 * (0.1 - x)", sigma="0.5 * sqrt(x)", f="-x * u", g=1),
        5e-3,
        0.8216564,
    ),
    "pulse": (coupled("where(0.4 < t < 0.4001, 2000, 0)"), 1e-2, 1.2),
    "cycle in step with the grid": (coupled("cos(2 * pi * 64 * t)"), 1e-2, 1),
    "stiff, behind a bounded g": (coupled("-300 * x[0]", "x[0] > 0", sigma=1), 2e-2, 0.5),
}


@pytest.mark.parametrize("case", slow_but(STEPPED, "lorenz"))
def test_stepped_paths_to_a_tolerance(case):
    equation, tol, true = STEPPED[case]
    assert_covers(mlp.solve(equation, tol=tol, threads=1), true, tol)


def test_large_step_bias_is_estimated_and_warned_of():
    with pytest.warns(RuntimeWarning, match="time-step bias is about.*Raise steps"):
        estimate = mlp.solve(LORENZ, 4)
    error = abs(estimate.value - 264.02)
    assert error < estimate.bias < 2 * error and "bias about" in repr(estimate)
    assert mlp.solve(LORENZ, 3, steps=4096).bias < 1


@pytest.mark.slow
def test_unstable_steps_are_told_even_where_g_hides_them():
    with pytest.warns(RuntimeWarning, match="unstable"):
        assert np.isinf(mlp.solve(STEPPED["stiff, behind a bounded g"][0], 2).bias)


@pytest.mark.parametrize("n", [3, 4, 5])
def test_picard_bias_is_estimated(n):
    estimate = mlp.solve(load("allen_cahn", d=100), n, runs=400)
    error = abs(estimate.value - PAPER["allen_cahn"][100])
    assert Z * estimate.stderr < error < estimate.bias < 8 * error
    assert np.isinf(mlp.solve(load("allen_cahn", d=100), 2).bias)


@pytest.mark.parametrize("options", [{"n": 4}, {"tol": 1e-2, "max_seconds": 0.2}], ids=["fixed", "tolerance"])
@pytest.mark.slow
def test_sum_carried_by_a_few_samples_is_warned_of(options):
    equation = Equation(d=100, T=1, sigma=np.sqrt(2), f=0, g="exp(-40 * log((1 + sum(x^2)) / 2))")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mlp.solve(equation, **options)
    assert any("a few samples" in str(warning.message) for warning in caught)
