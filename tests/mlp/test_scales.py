"""MLP on problems whose own scales are far from those of its first steps, levels and samples."""

import math
import os
import signal
import threading
import warnings

import numpy as np
import pytest
from scipy import stats

import mlp
from mlp.compiler.gradients import is_pathwise
from mlp.fixed.job import Job
from mlp.search.state import Search
from semilinear import Equation, EquationError, load
from semilinear.generator import problem
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_covers, assert_mean


def line(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0} | fields)


def kinds(equation, **options):
    """The kinds of an estimate's diagnostics, each of which must have been warned of once, at this line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = mlp.solve(equation, threads=1, **options)
    assert [str(warning.message) for warning in caught] == [found.message for found in estimate.diagnostics]
    assert all(warning.filename == __file__ for warning in caught)
    return {found.kind for found in estimate.diagnostics}


UNIT = {"low": 0, "high": 1}
QUEUE = {"low": 0, "wall": "reflect"}
CLAIMS = {"rate": 1, "size": "normal(-1, 0)"}
RARE = {"rate": 1e-7, "size": "normal(10000, 1)"}
RIGHT = {
    "exit time": (line(T=100, xi=0.5, f=1, g=0, box=UNIT | {"wall": 0}), 3e-3, 0.25),
    "survival in a narrow box": (
        line(T=3, xi=0.5, g="sin(pi * x)", box=UNIT | {"wall": 0}), 5e-3, math.exp(-1.5 * math.pi**2)
    ),
    "exit time on stepped paths": (
        line(T=40, xi=0.5, mu="1e-9 * sin(x)", f=1, g=0, box=UNIT | {"wall": 0}), 3e-2, 0.25
    ),
    "queue with a strong drift": (line(T=4, mu=-50, g="x", box=QUEUE), 3e-3, 0.01),
    "queue below a wall": (line(T=4, mu=50, g="x", box={"high": 0, "wall": "reflect"}), 3e-3, -0.01),
    "reflection over a long time": (
        line(T=40, xi=0.5, mu=1, g="x", box=UNIT | {"wall": "reflect"}), 3e-2, 1 / (1 - math.exp(-2)) - 0.5
    ),
    # A path survives if it has no jump before t = 0.7, and at most one after.
    "ruin": (
        line(xi=0.3, mu=1, sigma=0, g=0, box={"low": 0, "wall": 1}, jumps=CLAIMS), 1.5e-3, 1 - 1.3 / math.e
    ),
    "start on a wall without noise": (
        line(mu="2 * (0.5 - x)", sigma="0.3 * sqrt(max(x, 0))", g="x", box={"low": 0, "wall": 0}),
        1e-2, (1 - math.exp(-2)) / 2,
    ),
    "rare jump": (line(g="x^2", jumps=RARE), 1e-2, 11),
    "rare jump in a source": (line(f="x^2", g=0, jumps=RARE), 1e-2, 5.5),
    "many jumps": (line(g="cos(x)", jumps={"rate": 1e7, "size": "normal(0, 1e-4)"}), 3e-3, math.exp(-0.55)),
    "drift written in f": (
        line(sigma=0.1, f="sum(grad(u))", g="1 + 0.1 * x + max(x - 0.5, 0)"), 1e-2, 1.6 + 0.1 * 5.346e-8
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", slow_but(RIGHT, "exit time", "queue with a strong drift", "rare jump"))
def test_value_is_right_and_needs_no_warning(case):
    equation, tol, true = RIGHT[case]
    estimate = mlp.solve(equation, tol=tol, threads=1)
    assert_covers(estimate, true, tol)
    assert not estimate.diagnostics


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "number"), [("ruin", 3), ("unreachable_wall", 0), ("unreachable_wall", 3)]
)
def test_several_jumps_to_a_step_and_walls_that_are_barely_out_of_reach(family, number):
    posed = problem(family, number)
    assert_covers(mlp.solve(posed.equation, tol=1e-2, threads=1), posed.truth, 1e-2)


def test_fixed_level_weights_rare_jumps_too():
    estimate = mlp.solve(RIGHT["rare jump"][0], 1, M=100_000, runs=20)
    assert_mean(estimate, 11)
    assert estimate.stderr < 0.2


@pytest.mark.slow
def test_fixed_level_resolves_walls_by_default_and_warns_if_it_may_not():
    equation = RIGHT["reflection over a long time"][0]
    assert Job.create(equation, 1).settings.steps == 80
    assert kinds(equation, n=1, M=1000, steps=4) == {"step_bias"}


@pytest.mark.slow
@pytest.mark.parametrize("mean", [200, 300, 1e6])
def test_counts_of_jumps_are_poisson(mean):
    edges = stats.poisson.ppf([0.01, 0.5, 0.99], mean)
    g, params = ["x < a", "x < b", "x < c"], dict(zip("abc", edges + 0.5, strict=True))
    equation = line(sigma=0, f=[0] * 3, g=g, params=params, jumps={"rate": mean, "size": "normal(1, 0)"})
    assert_mean(mlp.solve(equation, 1, M=50_000, runs=40, dtype="float64"), stats.poisson.cdf(edges, mean))


@pytest.mark.parametrize(
    ("g", "pathwise"),
    [("max(x - 0.3, 0)", True), ("sigmoid(3 * x)", True), ("x + sigmoid(1e8 * (x - 0.3)) / 10", False)],
)
def test_pilot_finds_a_front_too_steep_for_a_pathwise_delta(g, pathwise):
    assert is_pathwise(Job.create(line(g=g), 1, gradient=True).settings.model) == pathwise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "true"),
    [
        ("(x - 0.3) / abs(x - 0.3)", 2 * stats.norm.pdf(0.3)),
        ("sigmoid(1e8 * (x - 0.3))", stats.norm.pdf(0.3)),
        ("1e8 + (x > 0)", stats.norm.pdf(0)),
    ],
)
def test_delta_across_a_front(g, true):
    estimate = mlp.solve(line(g=g), tol=1e-2, gradient=True, threads=1)
    assert abs(estimate.gradient - true) < Z * estimate.gradient_stderr < 0.05 * true


HOPS = line(sigma=0.01, y="normal(x + 1, 0.01)", f="u(y) - u", g="1 + 100 * (x > 3.5)")
HEAVY_JUMPS = {"rate": 0.1, "size": "double_exponential(0.5, 1.2, 3)", "kind": "multiplicative"}
WARNED = {
    "heavy tail": (Equation(d=100, T=1, xi=1, sigma="x", f=0, g="1 + prod(x)"), "heavy_tail"),
    "tail beyond all samples": (Equation(d=400, T=1, xi=1, sigma="x", f=0, g="1 + prod(x)"), "heavy_tail"),
    "tail with dozens of outliers": (
        Equation(d=3, T=1, xi=1, sigma="5.1 * x", f=0, g="1 + prod(x)"),
        "heavy_tail",
    ),
    "far reward": (line(f="-sum(z^2) / 2", g="1 - 40 * exp(-8 * (x - 6)^2)"), "beyond_the_paths"),
    "jumps without a variance": (line(xi=1, sigma="0.2 * x", g="x", jumps=HEAVY_JUMPS), "infinite_variance"),
    "truncation away from xi": (line(f="abs(u) / 2", g="x", r=1), "truncation"),
}


@pytest.mark.parametrize("options", [{"tol": 3e-2}, {"n": 3}], ids=["tolerance", "fixed"])
@pytest.mark.parametrize("case", slow_but(WARNED, "heavy tail"))
def test_what_samples_cannot_show_is_warned_of(case, options):
    equation, kind = WARNED[case]
    assert kind in kinds(equation, **options)


@pytest.mark.slow
def test_levels_must_follow_the_hops_that_matter():
    with pytest.raises(EquationError, match="many hops from x to y"):
        mlp.solve(HOPS, tol=1e-2, threads=1)
    assert kinds(HOPS, n=3) == {"unsettled"}


@pytest.mark.slow
def test_small_increments_under_strong_damping_are_no_convergence():
    f = "-0.05 * u + 20 * max(max(100 - x, 0) - u, 0)"
    put = line(xi=100, mu="0.05 * x", sigma="0.2 * x", g="max(100 - x, 0)", f=f)
    try:
        with pytest.warns(RuntimeWarning, match="best so far"):
            estimate = mlp.solve(put, tol=0.05, max_seconds=2, threads=1)
    except EquationError as error:
        assert "does not settle" in str(error)
    else:
        assert abs(estimate.value - 6.036) < np.ptp(estimate.interval)


SLOW_PATHS = line(g="cos(x)", jumps={"rate": 1e11, "size": "uniform(-1e-6, 1e-6)"})


def test_work_counts_the_jumps_that_are_drawn_one_by_one():
    with pytest.raises(ValueError, match="would take about .* years"):
        mlp.solve(SLOW_PATHS, 7, threads=1)


@pytest.mark.slow
def test_first_estimate_that_cannot_fit_is_refused_at_once():
    with pytest.raises(ValueError, match="max_seconds = 2 leaves no time for a first estimate"):
        mlp.solve(SLOW_PATHS, tol=1e-2, max_seconds=2)


@pytest.mark.slow
def test_signal_stops_a_path_that_would_take_an_hour():
    probe = Job.create(SLOW_PATHS, 1).settings.probe(0)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        probe.path(np.zeros(1))


@pytest.mark.slow
def test_time_that_a_level_cannot_use_goes_to_samples_and_is_explained(monkeypatch):
    affordable, drawn = Search.affordable, []

    def with_a_costly_fourth_level(search, samples):
        with monkeypatch.context() as patch:
            if any(stratum.sum == 4 for stratum in samples):
                drawn.append(search.work)
                patch.setattr(search, "_drawing", 1e9)
            return affordable(search, samples)

    monkeypatch.setattr(Search, "affordable", with_a_costly_fourth_level)
    with pytest.warns(RuntimeWarning, match="left no time for the next level"):
        estimate = mlp.solve(load("ridge", d=4, T=1.5), tol=1e-3, max_seconds=600, threads=1)
    assert drawn[-1] > drawn[0] and estimate.details["n"] == 4
    assert estimate.stderr < 0.05 * estimate.bias
