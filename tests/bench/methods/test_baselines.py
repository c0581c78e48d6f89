"""Each baseline against a value that is known. test_methods.py holds them to the contract."""

import numpy as np
import pytest

import semilinear
from bench.baselines import (
    deep_bsde,
    ds_original,
    longstaff_schwartz,
    mlp_gradient,
    mlp_original,
    monte_carlo,
    sobol,
)
from bench.methods import BASELINES, chosen
from bench.protocol import Declined
from bench.settings import request
from semilinear import Equation

BROWNIAN = {"mu": [0.3, -0.2, 0.1], "sigma": [[1, 0.8, 0], [0, 0.5, 0], [-0.6, 0, 1]], "xi": 0.2}
GEOMETRIC = {"mu": "0.1 * x", "sigma": "[0.2, 0.5, 0.3] * x", "xi": [2, 3, 0.5], "correlation": 0.6}


def values(method, equation, effort, runs):
    return np.array([np.asarray(method.solve(equation, effort, seed)) for seed in range(runs)])


def assert_mean(samples, truth, bias=0.0):
    allowed = 4 * samples.std(axis=0, ddof=1) / np.sqrt(len(samples)) + bias
    assert np.all(abs(samples.mean(axis=0) - truth) <= allowed)
    assert np.all(allowed < 0.08 * np.abs(truth))


@pytest.mark.parametrize("name", BASELINES)
def test_baseline_declines_by_name_what_it_does_not_honour(name):
    _, method = chosen(request.read([f"methods=[{name}]"]).config)
    problems = {"absorbed": "absorbing walls"}
    if name != "monte_carlo":
        problems |= {"reflected": "reflecting walls", "replicator": "non-local"}
    if name not in ("monte_carlo", "longstaff_schwartz"):
        problems["merton"] = "jumps"
    if name != "longstaff_schwartz":
        problems["american_put"] = "obstacle"
    if name not in ("sobol", "longstaff_schwartz"):
        problems["asian"] = "dates"
    if name.endswith("_original"):
        problems["hjb"] = "gradient"
    for problem, feature in problems.items():
        with pytest.raises(Declined, match=feature):
            method.budgets(semilinear.load(problem, d=10), 1)


def test_further_efforts_are_for_the_suite_alone():
    _, method = chosen(request.read(["methods=[monte_carlo]"]).config)
    equation = semilinear.load("allen_cahn", d=2)
    usual, ladder = (
        [int(b.label) for b in found] for found in (method.budgets(equation, 1), method.ladder(equation))
    )
    assert usual == monte_carlo.efforts and ladder == usual + monte_carlo.further_efforts


def test_monte_carlo_ignores_f_and_samples_brownian_and_geometric_paths_exactly():
    brownian = Equation(f="u + sum(z)", g="x[0] * x[2]", T=2, **BROWNIAN)
    assert_mean(values(monte_carlo, brownian, 10_000, 20), 0.8 * 0.4 - 2 * 0.6)
    geometric = Equation(f="-u", g=["x[0] * x[1]"], T=4, **GEOMETRIC)
    assert_mean(values(monte_carlo, geometric, 30_000, 20), 6 * np.exp(4 * (0.2 + 0.6 * 0.2 * 0.5)))


def test_monte_carlo_takes_more_steps_with_more_effort():
    equation = Equation(d=2, f=0, g="x[0]", mu="-x**2", sigma=0, xi=1, T=1)
    coarse, fine = (monte_carlo.solve(equation, effort, 0)[0] - 1 / 2 for effort in (10**3, 20**3))
    assert coarse / fine == pytest.approx(2, rel=0.05)


def test_monte_carlo_takes_the_walls_and_jumps_of_the_paths():
    walled = Equation(d=1, f=0, g="x", sigma=1, T=1, box={"low": 0, "wall": "reflect"})
    assert_mean(values(monte_carlo, walled, 10_000, 10), np.sqrt(2 / np.pi))
    jumping = Equation(d=2, f=0, g="x[0]", sigma=1, T=1, jumps={"rate": 3, "size": "normal(1, 1)"})
    assert_mean(values(monte_carlo, jumping, 1000, 10), 3)


def test_deep_bsde_raises_steps_or_iterations_alone_up_to_its_authors_budgets():
    ladder = [(e["steps"], e["iterations"]) for e in deep_bsde.efforts + deep_bsde.further_efforts]
    assert all(np.sign(np.diff(ladder, axis=0)).sum(axis=1) == 1) and {(8, 1000), (40, 6000)} <= set(ladder)


@pytest.mark.parametrize("name", ["asian", "autocall", "cash_dividends"])
def test_sobol_points_price_linear_dates_within_their_interval(name):
    equation = semilinear.load(name)
    answer, truth = sobol.solve(equation, 2**14, 0), equation.quoted.value[0]
    stderr = np.ptp(answer["interval"]) / 2 / 2.365
    assert abs(answer["value"] - truth) < 4 * stderr < 6e-3 * truth


def test_sobol_points_integrate_a_source_and_state_no_interval_beside_a_step_bias():
    equation = Equation(d=3, f="sum(x**2) - u", g=0, sigma=1, T=1)
    answer = sobol.solve(equation, 2**12, 0)
    assert answer["interval"] is None and answer["value"] == pytest.approx(3 - 6 / np.e, rel=5e-3)
    assert "not linear" in sobol.decline(semilinear.load("allen_cahn", d=2))
    assert "not linear" in sobol.decline(semilinear.load("bermudan_put"))


@pytest.mark.parametrize(
    ("name", "d", "truth"),
    [("bermudan_max_call", 2, 13.902), ("callable_note", 10, 97.88063), ("american_put", 1, 6.09037)],
)
def test_longstaff_schwartz_finds_a_good_policy(name, d, truth):
    """Its policy loses up to 1%, and never exercising would lose 8% or more on the options."""
    assert_mean(values(longstaff_schwartz, semilinear.load(name, d=d), 8000, 5), truth, bias=0.01 * truth)


def test_longstaff_schwartz_declines_what_has_no_exercise_or_a_nonlinear_f():
    assert "no exercise" in longstaff_schwartz.decline(semilinear.load("asian"))
    assert "not linear" in longstaff_schwartz.decline(semilinear.load("risky_bermudan"))


def gradient_runs(equation, n, M):
    """With M above n, which leaves less noise to hide a fault in."""
    start = np.full((1, 1), equation.T), equation.xi[None]
    return np.array([mlp_gradient._Scheme(equation, M, seed).U(n, *start)[0][0] for seed in range(12)])


def drifting(paths, steps=10_000):
    """f adds a drift to the coordinate that g sees. With u(0, ξ) after this many of Euler's steps."""
    times = np.arange(steps) / steps
    if paths is BROWNIAN:
        return Equation(f="t * grad(u)[1]", g="1 + x[1]", T=1, **paths), 1 + times.mean()
    truth = 3 * np.prod(1 + (0.1 + 0.4 * times) / steps)
    return Equation(f="0.4 * t * x[1] * grad(u)[1]", g="x[1]", T=1, **paths), truth


@pytest.mark.parametrize("paths", [BROWNIAN, GEOMETRIC, GEOMETRIC | {"correlation": 0}])
def test_gradient_scheme_finds_the_gradient_from_z(paths):
    equation, truth = drifting(paths)
    assert_mean(gradient_runs(equation, n=3, M=30), truth)


def test_gradient_scheme_solves_a_system_in_batches_of_any_size(monkeypatch):
    monkeypatch.setattr(mlp_gradient, "_BATCH_NUMBERS", 1200)
    equation = Equation(d=2, f=["grad(u[1])[0] / 2", 0], g=[1, "2 + x[0]"], sigma=0.5, T=1)
    assert_mean(gradient_runs(equation, n=2, M=100), [1.5, 2])


def test_gradient_scheme_explodes_on_hjb_in_high_dimension():
    assert np.all(values(mlp_gradient, semilinear.load("hjb", d=100), 4, 2) < -1e6)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"f": "u"}, "no gradient"),
        ({"mu": "-x"}, "Brownian and geometric"),
        ({"sigma": "1 + x**2"}, "Brownian and geometric"),
        ({"sigma": [1, 0]}, "every direction"),
        ({"correlation": 1}, "every direction"),
        ({"sigma": "x", "xi": [1, 0]}, "every direction"),
    ],
)
def test_gradient_scheme_declines_paths_that_it_has_no_weight_for(fields, reason):
    equation = Equation(**{"d": 2, "f": "sum(z)", "g": "x[0]", "sigma": 1, "T": 1} | fields)
    assert reason in mlp_gradient.decline(equation)


@pytest.mark.parametrize("paths", [BROWNIAN, pytest.param(GEOMETRIC, marks=pytest.mark.slow)])
def test_deep_bsde_learns_a_gradient_that_its_first_guess_lacks(paths):
    equation, truth = drifting(paths, steps=3)
    value = deep_bsde.solve(equation, {"steps": 3, "iterations": 300}, 0)
    assert value.item() == pytest.approx(truth, rel=0.01)


def test_deep_bsde_takes_a_norm_of_the_gradient():
    """u = x + (T - t), and the norm has no derivative where the networks' output is 0."""
    equation = Equation(d=1, f="sqrt(sum(z^2))", g="x", sigma=1, T=1)
    assert deep_bsde.solve(equation, {"steps": 2, "iterations": 200}, 0).item() == pytest.approx(1, rel=0.02)


@pytest.mark.slow
def test_deep_bsde_solves_a_system_without_noise_in_g():
    equation = Equation(d=2, f=["u[1]", 1], g=[1, 0], sigma=1, T=1)
    assert deep_bsde.solve(equation, {"steps": 2, "iterations": 150}, 0).tolist() == pytest.approx(
        [1 + 3 / 4, 1], rel=0.01
    )


def test_deep_bsde_says_when_its_loss_is_no_number():
    with pytest.raises(ValueError, match="NaN or overflowed in iteration 1"):
        deep_bsde.solve(Equation(d=2, f=0, g="log(x[0])", sigma=1, T=1), deep_bsde.efforts[0], 0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("hjb", 8), ("allen_cahn_short", 20), ("default_risk", 40)])
def test_deep_bsde_is_as_accurate_as_its_authors_report(name, steps):
    equation, effort = semilinear.load(name, d=100), {"steps": steps, "iterations": 300}
    value = deep_bsde.solve(equation, effort, 0)
    assert value.item() == pytest.approx(semilinear.exact(equation).value[0], rel=5e-3)


@pytest.mark.slow
def test_published_ds_is_of_first_order():
    equation = Equation(d=2, f="u", g="0.5 + ndtr(x[0]) / 10", sigma=1, T=1)
    for steps in 1, 2:
        value = ds_original.solve(equation, steps, 0)
        assert value == pytest.approx(0.55 * (1 + 1 / steps) ** steps, rel=0.01)


@pytest.mark.slow
def test_published_mlp_draws_every_coordinate_with_M_equal_to_n():
    equation = semilinear.load("allen_cahn", d=10)
    runs = [mlp_original.solve(equation, 5, seed) for seed in range(20)]
    assert [runs[0].details[key] for key in ("M", "sampler", "stratify")] == [5, "full", False]
    assert_mean(np.array([run.value for run in runs]), semilinear.exact(equation).value, bias=1e-3)
