"""Both solvers on the shipped problems beyond the paper's four, and the examples."""

import runpy

import numpy as np
import pytest

import deepsplit
import mlp
from semilinear import exact, files, load
from semilinear.features import features
from semilinear.process.dynamics import classify
from tests.support import ROOT
from tests.support.stat_checks import Z
from tests.support.truth import PAPER


def shipped(name):
    return load(name, d=files.own_dimension(name) or 10)


def is_plain(name):
    """Each solver's own tests cover time steps, gradients, walls, jumps and non-local terms."""
    return classify(shipped(name)).kind != "general" and not features(shipped(name))


# These take too long at the tolerances below.
STRONGLY_NONLINEAR = "gompertz", "two_scales", "hidden_allen_cahn"
PLAIN = [name for name in files.shipped() if name not in (*PAPER, *STRONGLY_NONLINEAR) and is_plain(name)]
# test_deepsplit_errors.py solves the first two to a tolerance. The third needs far more steps than the
# default has, which warns of that.
BY_DEFAULT = [name for name in PLAIN if name not in ("turning", "max_call", "damped")]


@pytest.mark.slow
@pytest.mark.parametrize("name", PLAIN)
def test_mlp_finds_the_true_value(name):
    equation = shipped(name)
    truth = exact(equation)
    low, high = mlp.solve(equation, tol=4e-3, threads=1).interval
    # The half-width is two standard errors and the bias.
    assert abs((low + high) / 2 - truth.value) < Z / 2 * (high - low) / 2 + 2 * truth.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_DEFAULT)
def test_deep_splitting_finds_the_true_value(name):
    truth, learned = exact(shipped(name)), deepsplit.solve(shipped(name), runs=1, threads=1)
    assert abs(learned.value - truth.value) < 3e-3 * truth.value + 2 * truth.stderr


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_basket_example():
    result = example("basket")
    price, check = result["price"], result["check"]
    assert not price.time_step_bias
    assert check.value == pytest.approx(price.value, rel=5e-3)


@pytest.mark.slow
def test_autocallable_example():
    result = example("worst_of_autocallable")
    price, check = result["price"], result["check"]
    assert abs(price.value - check.value) < Z * np.hypot(price.stderr, check.stderr)


@pytest.mark.slow
def test_knock_out_example_agrees_with_a_plain_simulation():
    """With default left out, which the simulation cannot follow."""
    equation = load(ROOT / "examples" / "knock_out.yaml", params={"hazard": 0})
    random, vol, steps, paths = np.random.default_rng(0), np.array(equation.params["vol"]), 25, 100_000
    h, drift = 1 / steps, 0.03 - vol**2 / 2 - 0.5 * np.expm1(-0.1 + 0.1**2 / 2)
    above, alive = np.tile(np.log(equation.xi / 75), (paths, 1)), np.ones(paths)
    for step in range(steps + 1):  # the jumps of each step fall in its middle
        length = h / 2 if step in (0, steps) else h
        moved = above + drift * length + vol * random.normal(0, np.sqrt(length), above.shape)
        alive *= -np.prod(np.expm1(-2 * above.clip(0) * moved.clip(0) / (vol**2 * length)), axis=1)
        counts = random.poisson(0.5 * h * (step < steps), (paths, 1))
        normals = random.normal(0, np.sqrt(0.8), (paths, 1)) + random.normal(0, np.sqrt(0.2), above.shape)
        above = moved - 0.1 * counts + 0.1 * np.sqrt(counts) * normals
    paid = np.exp(-0.03) * alive * np.maximum(75 * np.exp(above).mean(axis=1) - 100, 0)
    price = mlp.solve(equation, tol=5e-3, threads=1)
    assert abs(price.value - paid.mean()) < Z * np.hypot(price.stderr, paid.std() / np.sqrt(paths))
    prices = {name: estimate.value for name, estimate in example("knock_out")["prices"].items()}
    assert prices["no crashes"] < prices["as written"] < min(price.value, prices["no barrier"])


@pytest.mark.parametrize("name", ["numpy_functions", pytest.param("mean_field", marks=pytest.mark.slow)])
def test_example_covers_its_truth(name):
    result = example(name)
    low, high = result["estimate"].interval
    assert low < result["truth"].value < high
