"""Both solvers on each shipped problem beyond the paper's four, and the examples."""

import runpy

import pytest
from conftest import ROOT
from stat_checks import Z
from truth import PAPER

import deepsplit
import mlp
from semilinear import exact, files, load
from semilinear.features import features


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(files.shipped()) - set(PAPER)))
def test_both_solvers_find_the_true_value(name):
    equation = load(name, d=files.own_dimension(name) or 10)
    truth = exact(equation)
    if features(equation):
        pytest.skip("each solver's own tests cover gradients, walls, jumps and non-local terms")
    low, high = mlp.solve(equation, tol=4e-3, threads=1).interval
    # The half-width is two standard errors and the bias.
    assert abs((low + high) / 2 - truth.value) < Z / 2 * (high - low) / 2 + 2 * truth.stderr
    learned = deepsplit.solve(equation, runs=1, threads=1)
    assert abs(learned.value - truth.value) < 3e-3 * truth.value + 2 * truth.stderr


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_basket_example():
    result = example("basket")
    price, check = result["price"], result["check"]
    assert not price.time_step_bias
    assert check.value == pytest.approx(price.value, rel=5e-3)


@pytest.mark.parametrize("name", ["numpy_functions", pytest.param("mean_field", marks=pytest.mark.slow)])
def test_example_covers_its_truth(name):
    result = example(name)
    low, high = result["estimate"].interval
    assert low < result["truth"].value < high
