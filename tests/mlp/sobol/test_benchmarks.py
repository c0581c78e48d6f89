"""`pytest --benchmark`. `scripts/sampling.py --against` compares with another version as well."""

import pytest

import mlp
from scripts import sampling
from semilinear import Equation, load
from semilinear.analysis.directions import reduce_directions


def time_mlp(benchmark, equation, tol):
    options = {"tol": tol, "threads": 1}
    return benchmark.pedantic(mlp.solve, (equation,), options, warmup_rounds=1).value[0]


@pytest.mark.parametrize("solver", ["mlp", "scipy"])
def test_basket(benchmark, solver):
    benchmark.group = "a call on the mean of 100 assets, to 2e-5"
    if solver == "mlp":
        price = time_mlp(benchmark, Equation(**sampling.BASKET), 2e-5)
    else:
        price = benchmark.pedantic(sampling.basket_by_scipy, (2e-5,))[0]
    assert price == pytest.approx(sampling.BASKET_PRICE, rel=5e-5)


@pytest.mark.parametrize("points", ["sobol", "plain"])
def test_basket_with_a_nonlinear_f(benchmark, monkeypatch, points):
    benchmark.group = "that call with a nonlinear f, to 2e-4"
    if points == "plain":
        monkeypatch.setattr("mlp.search.pilot.candidate", lambda *arguments: None)
    assert time_mlp(benchmark, Equation(**sampling.RISKY_BASKET), 2e-4) == pytest.approx(7.7945, rel=5e-4)


@pytest.mark.parametrize("variables", ["as stated", "its own"])
@pytest.mark.parametrize("name", sampling.IN_FEW_DIRECTIONS)
def test_directions(benchmark, name, variables):
    benchmark.group, equation = f"{name}, to 1e-3", load(name)
    time_mlp(benchmark, equation if variables == "as stated" else reduce_directions(equation).equation, 1e-3)


@pytest.mark.parametrize(("name", "tol"), [("heston", 2e-3), *sampling.WITH_DATES.items()])
def test_paths_with_a_bridge(benchmark, name, tol):
    benchmark.group = "time steps and dates"
    time_mlp(benchmark, load(name), tol)
