import dataclasses

import numpy as np
import pytest
import torch
from scipy.linalg import expm

import deepsplit
import semilinear
from deepsplit.operators.pointwise import make_flow
from deepsplit.presets import PRESETS, Preset
from deepsplit.problem import Problem
from deepsplit.regression import neural
from deepsplit.solver import solve_once
from deepsplit.splitting import backward
from tests.support.ds_checks import TINY, one_thread  # noqa: F401
from tests.support.stat_checks import Z
from tests.support.truth import PAPER, RIDGE


def runs(equation, preset, count):
    return np.array([solve_once(equation, preset, 0, i) for i in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_default_is_within_a_thousandth(name):
    estimate = deepsplit.solve(semilinear.load(name, d=10), runs=1, threads=1)
    assert estimate.value == pytest.approx(PAPER[name][10], rel=1e-3)


@pytest.mark.slow
def test_ridge_needs_and_gets_a_network():
    """A network that learned only a constant would give 2.584."""
    estimate = deepsplit.solve(semilinear.load("ridge", d=20), runs=1, threads=1)
    assert estimate.value == pytest.approx(RIDGE, rel=3e-3)


@pytest.mark.slow
def test_second_order_in_the_time_step():
    """For f = x·u the error of Strang splitting is known: log u = T³/6 - T h²/24."""
    equation = semilinear.Equation(d=1, T=1, sigma=1, f="x * u", g=1)
    errors = []
    for steps in 1, 2, 4:
        values = runs(equation, dataclasses.replace(PRESETS["fast"], steps=steps, iterations=150), 4)
        errors.append(np.log(values.mean()) - 1 / 6)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.25)


def test_second_order_where_paths_are_stepped():
    """dX = A X dt + dW couples the coordinates, so there is no exact sampler for it."""
    equation = semilinear.Equation(d=2, T=1, xi=[1, 0], mu=["-x[1]", "x[0]"], sigma=0.3, f=0, g="x[0]")
    true = (expm(np.array([[0, -1], [1, 0]])) @ [1, 0])[0]
    errors = [runs(equation, dataclasses.replace(TINY, steps=n), 1)[0, 0] - true for n in (1, 2, 4)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "d"), [("ridge", 20), ("allen_cahn", 10)])
def test_learned_function_is_the_exact_one(name, d):
    equation = semilinear.load(name, d=d)
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float32)
    with torch.no_grad():
        scheme = backward.learn(problem, problem.properties.grid(8), PRESETS["default"])
        x = problem.sample(scheme.grid[:5], 24)
        fitted = scheme.fits[4](problem, x)
        got = make_flow(problem, scheme.middle(4), 0.5, x, fitted, 1e-6)(problem, x, fitted).numpy()
    true = np.array([semilinear.exact(semilinear.load(name, d=d, T=0.5, xi=xi.tolist())).value for xi in x])
    assert np.sqrt(np.mean((got - true) ** 2)) < 0.02 * true.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "true"),
    [
        ({"mu": "0.1 * x", "sigma": "0.4 * x", "correlation": 0.5}, 2 * np.exp(0.2 + 0.08)),
        ({"mu": "-x", "sigma": [[1, 0], [1, 1]]}, 2 * np.exp(-2) + (1 - np.exp(-2)) / 2),
        ({"sigma": [1, 2], "correlation": [[1, -0.7], [-0.7, 1]]}, 2 - 1.4),
        ({"sigma": [["t", 0], [1, "x[0]"]]}, 2 + 0.5),
    ],
)
def test_dynamics(fields, true):
    equation = semilinear.Equation(d=2, T=1, xi=[1, 2], f=0, g="x[0] * x[1]", **fields)
    estimate = deepsplit.solve(equation, runs=6, preset="fast", threads=1)
    assert abs(estimate.value - true) < 2 * Z * estimate.stderr  # t with 5 degrees, at about 3e-4
    assert estimate.stderr < 0.01


def test_f_gets_the_time_it_is_evaluated_at():
    equation = semilinear.Equation(d=2, T=2, sigma=1, f="t**3", g=0)
    assert deepsplit.solve(equation, runs=1, preset="fast", threads=1).value == pytest.approx(4, rel=1e-6)


@pytest.mark.slow
def test_original_is_first_order():
    """Explicit Euler on f = u gives (1 + h)^N."""
    equation = semilinear.Equation(d=2, T=1, sigma=1, f="u", g="1 + 0.1 * sum(x)")
    for steps in 2, 4:
        values = runs(equation, Preset(steps=steps, iterations=300, order=1), 1)
        assert values[0, 0] == pytest.approx((1 + 1 / steps) ** steps, rel=0.02)


def test_seeds():
    equation = semilinear.load("heat_system", d=3)
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    two, one, other = (
        deepsplit.solve(equation, runs=n, seed=seed, preset="fast", threads=1)
        for n, seed in [(2, 0), (1, 0), (1, 1)]
    )
    assert two.samples.shape == (2, 2) and two.value.shape == two.stderr.shape == (2,)
    assert (two.samples[0] == one.samples[0]).all()
    assert len({*two.samples[:, 0], *other.samples[:, 0]}) == 3
    assert torch.equal(state, torch.get_rng_state()) and threads == torch.get_num_threads()


def test_numbers_that_float32_cannot_carry():
    equation = semilinear.Equation(d=2, T=1, xi=1e6, sigma=1e-3, f=0, g="sum((x - 1e6)**2)")
    assert deepsplit.solve(equation, runs=1, preset="fast", threads=1).value == pytest.approx(2e-6, rel=1e-2)


def test_blow_up_is_an_error():
    with pytest.raises(semilinear.EquationError, match=r"diverged|u\*\*2"):
        deepsplit.solve(semilinear.Equation(d=2, T=2, sigma=1, f="u**2", g=1), runs=1, preset="fast")


def test_diverged_training_is_an_error(monkeypatch):
    monkeypatch.setattr(neural, "RATE", 1e4)
    with pytest.raises(semilinear.EquationError, match="diverged"):
        deepsplit.solve(semilinear.load("ridge", d=3), runs=1, preset="fast", threads=1)


def test_nan_names_the_formula():
    with pytest.raises(semilinear.EquationError, match=r"g = log\(x\[0\]\)"):
        deepsplit.solve(semilinear.Equation(d=2, T=1, sigma=1, f=0, g="log(x[0])"), preset="fast")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preset": "acurate"}, "'accurate'"),
        ({"runs": 0}, "runs"),
        ({"device": "gpu"}, "device 'gpu'"),
        ({"tol": 0.1, "device": "gpu"}, "device 'gpu'"),
        ({"tol": 0.1, "preset": "fast", "runs": 2}, "drop preset, runs"),
        ({"tol": -1}, "tol"),
        ({"max_seconds": 5}, "needs a tolerance"),
        ({"steps": 0}, "steps"),
        ({"gradient": "no"}, "gradient must be True or False"),
        ({"progress": "no"}, "progress must be True or False"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        deepsplit.solve(semilinear.load("ridge", d=2), **arguments)
