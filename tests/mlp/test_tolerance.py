"""MLP to a tolerance: its intervals, its limits, and what it says when it cannot deliver."""

import contextlib
import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import mlp
from mlp.coupled import coupling
from mlp.runtime.workers import Threads
from mlp.solver import to_tolerance
from semilinear import Equation, EquationError, load
from semilinear.results.goal import Goal
from tests.support.selection import slow_but
from tests.support.stat_checks import assert_covers
from tests.support.truth import PAPER, RIDGE

# dX = (1 + X) dt + 0.3 X dW is stepped, and E X_T = 2e - 1.
STEPPED = Equation(d=1, T=1, xi=1, mu="1 + x", sigma="0.3 * x", f="-0.1 * u", g="x")

CASES = {
    "allen_cahn": (load("allen_cahn", d=10), 1e-3, PAPER["allen_cahn"][10], 40),
    "heat_system": (load("heat_system", d=100), 1e-4, PAPER["heat_system"][100], 30),
    "black_scholes": (load("black_scholes", d=10), 5e-4, PAPER["black_scholes"][10], 50),
    "ridge": (load("ridge", d=4), 1e-2, RIDGE, 40),
    "stepped": (STEPPED, 3e-2, (2 * np.e - 1) * np.exp(-0.1), 30),
}


@pytest.mark.parametrize("case", slow_but(CASES, "allen_cahn"))
def test_interval_covers_the_truth_and_meets_the_tolerance(case):
    equation, tol, true, seeds = CASES[case]
    covered = []
    for seed in range(seeds):
        estimate = mlp.solve(equation, tol=tol, seed=seed, threads=1)
        low, high = estimate.interval
        assert np.all((high - low) / 2 <= tol * np.abs(estimate.value) * (1 + 1e-9))
        covered.append((low <= true) & (true <= high))
    assert np.all(np.mean(covered, axis=0) >= 0.9)
    assert estimate.time_step_bias == (case == "stepped")
    assert estimate.samples.mean(axis=0) == pytest.approx(estimate.value)


def wave(T, d=100):
    g, xi = "1 / (1 + exp(-sum(x) / sqrt(2 * d)))", -1.5 * T * np.sqrt(2 / d)
    return Equation(d=d, T=T, xi=xi, sigma=np.sqrt(2), f="u - u^3", g=g)


LONG = {
    "allen_cahn, T = 3": (load("allen_cahn", d=10, T=3), 0.675378702),
    "allen_cahn, T = 6": (load("allen_cahn", d=100, T=6), 0.649282055),
    "sine_gordon, T = 6": (load("sine_gordon", d=10, T=6), 2.73370421),
    "damped": (
        load("ridge", d=100, T=10, f="5 * (2 * cos(sum(x) / 10) - 2 * u - sin(u))", g="cos(sum(x) / 10)"),
        0.659454113,
    ),
    "wave": (wave(2), 0.5),
    "turning": (load("ridge", d=20, mu="linspace(-3, 1, d) * x"), 2.573806),
}


@pytest.mark.parametrize("case", slow_but(LONG, "allen_cahn, T = 3", "allen_cahn, T = 6"))
def test_long_horizons(case):
    equation, true = LONG[case]
    assert_covers(mlp.solve(equation, tol=2e-3, threads=1), true, 2e-3)


@pytest.mark.parametrize("rate", [-100, -8, 4, 10])
@pytest.mark.slow
def test_linear_part_is_integrated_exactly(rate):
    equation = Equation(d=3, T=1, sigma=1, f="c * u", g="1 + sum(x**2)", params={"c": rate})
    assert_covers(mlp.solve(equation, tol=1e-2, threads=1), 4 * np.exp(rate), 1e-2)


@pytest.mark.parametrize("matrix", [[[0, 3], [-3, 0]], [[-30, 30], [10, -10]], [[0.5, 1e4], [1e-4, -1]]])
@pytest.mark.slow
def test_coupling_of_a_system_is_integrated_exactly(matrix):
    params = dict(zip("abce", np.ravel(matrix), strict=True))
    f = ["a * u[0] + b * u[1]", "c * u[0] + e * u[1]"]
    equation = Equation(d=3, T=4, sigma=0.5, f=f, g=["sum(x^2)", 1e-4], params=params)
    estimate = mlp.solve(equation, tol=1e-2, threads=1)
    assert_covers(estimate, expm(4 * np.array(matrix)) @ [3, 1e-4], 1e-2)
    assert estimate.details["n"] == 4


@pytest.mark.parametrize("units", [1, 1e9])
def test_matrix_exponential_whatever_the_units(units):
    matrices, scales = np.random.default_rng(0).normal(0, 3, (5, 3, 3)), np.array([1, units, 1 / units])
    change = np.outer(scales, 1 / scales)
    assert coupling.expm(matrices * change) / change == pytest.approx(expm(matrices), rel=1e-10)


@pytest.mark.slow
def test_linear_part_in_x_is_a_weight_along_exact_paths_too():
    """u = E exp(-∫ 2 W² dt), by the formula of Cameron and Martin."""
    equation = Equation(d=1, T=3, sigma=1, f="-2 * x^2 * u", g=1)
    estimate = mlp.solve(equation, tol=1e-2, threads=1)
    assert_covers(estimate, np.cosh(6) ** -0.5, 1e-2)
    assert estimate.details["n"] == 1


@pytest.mark.slow
def test_increments_that_cancel_do_not_end_the_iteration():
    """At the fourth level they are near zero, and the value is still 4% off."""
    assert_covers(mlp.solve(load("ridge", d=4, T=3), tol=2e-2, seed=2, threads=1), 2.2239643, 2e-2)


@pytest.mark.slow
def test_ridge_sampler_and_full_one_agree():
    equation = load("ridge", d=4, mu="0.3 - x", sigma=[1, 2, 0.5, 1], correlation=0.3, xi=[0, 1, 0, 0])
    ridge, full = (mlp.solve(equation, tol=5e-3, sampler=s, threads=1) for s in ("auto", "full"))
    assert (ridge.details["sampler"], full.details["sampler"]) == ("ridge", "full")
    assert ridge.interval[0] < full.interval[1] and full.interval[0] < ridge.interval[1]


class Pickling(Threads):
    def results(self, job, key, tasks):
        return super().results(pickle.loads(pickle.dumps(job)), key, tasks)


@pytest.mark.parametrize("equation", [load("heat_system", d=10), STEPPED], ids=["system", "stepped"])
@pytest.mark.slow
def test_one_seed_gives_one_answer_on_any_workers(equation):
    alone = mlp.solve(equation, tol=2e-3, threads=1)
    with contextlib.closing(Pickling(3)) as workers:
        assert (
            to_tolerance(equation, Goal.create(2e-3, None, None), 0, workers).interval == alone.interval
        ).all()


@pytest.mark.slow
def test_steps_are_the_fewest_to_use():
    assert mlp.solve(STEPPED, tol=0.1, steps=500).details["steps"] >= 500
    assert mlp.solve(STEPPED, tol=0.1).details["steps"] < 500


@pytest.mark.slow
def test_value_near_zero_needs_atol():
    equation = load("ridge", d=4, xi=np.pi / 4)  # odd about ξ
    low, high = mlp.solve(equation, tol=1e-3, atol=0.05).interval
    assert -0.1 < low < 0 < high < 0.1
    with pytest.raises(ValueError, match="atol"):
        mlp.solve(equation, tol=1e-4)


def test_max_seconds_returns_the_best_so_far():
    with pytest.warns(RuntimeWarning, match="best so far.$"):
        estimate = mlp.solve(load("allen_cahn", d=10), tol=3e-6, max_seconds=0.5)
    assert_covers(estimate, PAPER["allen_cahn"][10], 1e-2)
    assert np.ptp(estimate.interval) > 6e-6 * estimate.value


@pytest.mark.slow
def test_hopeless_tolerance_is_refused_with_an_estimate():
    with pytest.raises(ValueError, match="would take about .* (days|years)"):
        mlp.solve(load("hjb_ridge", d=100), tol=1e-7)  # Sobol points do not help its levels


@pytest.mark.slow
def test_iteration_that_does_not_settle_says_so_and_names_another_solver():
    with pytest.raises(EquationError, match="does not settle.*shorter T.*deepsplit.solve"):
        mlp.solve(Equation(d=3, T=2, sigma=1, f="u^2", g="1 + cos(x[0])"), tol=1e-3)


@pytest.mark.parametrize(("edge", "seeds"), [(4, 40), (4.9, 3)])
@pytest.mark.slow
def test_rare_payoff_is_not_missed(edge, seeds):
    size = 3e-3 / norm.sf(edge)
    equation = Equation(d=1, T=1, sigma=1, f=0, g="1 + a * (x > b)", params={"a": size, "b": edge})
    intervals = np.array([mlp.solve(equation, tol=1e-3, seed=seed).interval[:, 0] for seed in range(seeds)])
    assert np.mean((intervals[:, 0] < 1.003) & (intervals[:, 1] > 1.003)) >= 0.9


def test_progress_is_shown_on_request(capsys):
    mlp.solve(load("allen_cahn", d=10), tol=1e-2)
    assert not capsys.readouterr().err
    mlp.solve(load("allen_cahn", d=10), tol=1e-2, progress=True)
    assert "paths" in capsys.readouterr().err
