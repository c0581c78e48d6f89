"""`pytest --benchmark`. Each group shows its cases as ratios; none asserts a time."""

import functools

import numpy as np
import pytest

import deepsplit
import mlp
from scripts import speed
from semilinear import exact, load
from tests.mlp.test_draws import normals, stream
from tests.support import options as closed_forms
from tests.support import oracle
from tests.support.stat_checks import assert_covers
from tests.support.truth import PAPER


def time_mlp(benchmark, group, equation, n=6, **options):
    benchmark.group, options = group, {"runs": 1, "sampler": "full"} | options
    estimate = benchmark.pedantic(mlp.solve, (equation, n), options, rounds=3, warmup_rounds=1)
    assert np.isfinite(estimate.value).all()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("d", [10, 100, 1000])
@pytest.mark.parametrize("name", ["allen_cahn", "black_scholes"])
def test_full_sampler(benchmark, name, d, threads):
    time_mlp(benchmark, f"{name}, d = {d}, n = 6", load(name, d=d), threads=threads)


@pytest.mark.parametrize("d", [100, 1000, 10_000, 100_000])
def test_dimensions(benchmark, d):
    time_mlp(benchmark, "dimensions, n = 5", load("allen_cahn", d=d), 5)


@pytest.mark.parametrize(
    ("name", "g"),
    [
        *((name, None) for name in ("allen_cahn", "sine_gordon", "heat_system")),
        *(("sine_gordon", g) for g in ("max(x)", "min(x)", "mean(sin(x))", "mean(where(x > 0, x, 0))")),
    ],
)
def test_formulas(benchmark, name, g):
    time_mlp(benchmark, "formulas, d = 100", load(name, d=100, **({"g": g} if g else {})))


@pytest.mark.parametrize(("sampler", "d"), [("full", 1000), ("radial", 1000), ("radial", 10**6)])
def test_samplers(benchmark, sampler, d):
    time_mlp(benchmark, "samplers", load("allen_cahn", d=d), sampler=sampler)


@pytest.mark.parametrize("options", [{}, {"stratify": True}, {"dtype": "float64"}], ids=str)
def test_options(benchmark, options):
    time_mlp(benchmark, "options, d = 100", load("allen_cahn", d=100), **options)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"mu": "linspace(-3, 1, d) * x"},
        {"sigma": "where(t < 0.5, 1, 2)"},
        {"box": {"low": -3, "high": 3, "wall": "reflect"}},
        {"jumps": {"rate": 1, "size": "normal(0, 0.5)"}},
    ],
    ids=["brownian", "reverting", "term structure", "reflecting walls", "jumps"],
)
def test_paths(benchmark, fields):
    time_mlp(benchmark, "paths, d = 100", load("allen_cahn", d=100, **fields))


@pytest.mark.parametrize("box", [None, {"low": -5, "high": 5, "wall": 0}], ids=["free", "absorbed"])
def test_absorbing_walls(benchmark, box):
    """With walls every sample of f needs a path, so here f uses x, and both cases draw the same points."""
    equation = load("allen_cahn", d=100, f="u - u^3 + 0 * x[0]", **({"box": box} if box else {}))
    time_mlp(benchmark, "absorbing walls, d = 100", equation)


@pytest.mark.parametrize("g", ["max(x)", "max(x) + 0 * sum(x)"], ids=["in logarithms", "with exponentials"])
def test_geometric_paths(benchmark, g):
    time_mlp(benchmark, "geometric paths, d = 100", load("black_scholes", d=100, g=g))


@pytest.mark.parametrize("f", ["max(1 - u, 0)", "max(sum(z) - u, 0)", "-sum(z^2)"])
def test_point_with_a_gradient(benchmark, f):
    """The times are of equally many points."""
    benchmark.group = "a gradient in f, d = 100"
    assert benchmark.pedantic(speed.per_point("hjb", f), rounds=9, warmup_rounds=1) > 0


@pytest.mark.parametrize(
    ("name", "fields", "tol"),
    [
        *((name, {"d": d}, 1e-4) for name in PAPER for d in (10, 100, 1000)),
        *((name, {"d": 100}, 1e-3) for name in ("ridge", "default_risk", "turning", "hjb", "hjb_ridge")),
        ("allen_cahn", {"d": 10, "T": 3}, 1e-3),
        ("damped", {"d": 100, "T": 10}, 1e-3),
        ("cir_bond", {}, 1e-3),
        ("lorenz", {}, 2e-3),
        ("heston", {}, 5e-3),
    ],
    ids=str,
)
def test_time_to_a_tolerance(benchmark, name, fields, tol):
    benchmark.group, equation = f"time to tol = {tol:g}", load(name, **fields)
    estimate = benchmark.pedantic(mlp.solve, (equation,), {"tol": tol}, warmup_rounds=1)
    assert_covers(estimate, exact(equation).value, tol)


def test_compiling_a_new_equation(benchmark, tmp_path, monkeypatch):
    benchmark.group = "compiling, after one other equation"
    monkeypatch.setenv("PICARD_BENCH_CACHE", str(tmp_path))
    mlp.solve(load("allen_cahn", d=10), 2)
    equation = load("ridge", d=10, f="atan(u) / 3", g="max(tanh(x))", mu="linspace(-2, 1, d) * x")
    assert np.isfinite(benchmark.pedantic(mlp.solve, (equation, 2)).value)


def test_many_short_runs(benchmark):
    time_mlp(benchmark, "20,000 runs, n = 3", load("allen_cahn", d=10), 3, runs=20_000)


@pytest.mark.parametrize("solver", ["kernel", "oracle"])
def test_against_the_oracle(benchmark, solver):
    group = "100 runs, d = 100, n = 4"
    if solver == "kernel":
        time_mlp(benchmark, group, load("allen_cahn", d=100), 4, runs=100, threads=1)
    else:
        benchmark.group = group
        values = benchmark.pedantic(oracle.sample, (oracle.allen_cahn(100), 4, 4, 100), rounds=3)
        assert values.mean() == pytest.approx(PAPER["allen_cahn"][100][0], rel=0.1)


@pytest.mark.parametrize("source", ["lanes", "numpy"])
def test_generator(benchmark, source):
    benchmark.group = "65,536 normals"
    generator, random = stream(), np.random.default_rng(0)
    draw = {"lanes": lambda: normals(generator, 2**16), "numpy": lambda: random.standard_normal(2**16, "f4")}
    draw[source]()
    assert benchmark(draw[source]).std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("preset", ["fast", "default"])
@pytest.mark.parametrize("d", [10, 1000])
def test_deep_splitting(benchmark, d, preset):
    benchmark.group = "deep splitting, allen_cahn"
    solve = deepsplit.solve
    estimate = benchmark.pedantic(solve, (load("allen_cahn", d=d),), {"runs": 1, "preset": preset}, rounds=2)
    assert estimate.value == pytest.approx(PAPER["allen_cahn"][d], rel=1e-2)


@pytest.mark.parametrize("greeks", [False, True], ids=["price", "greeks"])
def test_greeks_of_a_basket(benchmark, greeks):
    """Each round has an equation of its own, so that no analysis is left over from the one before."""
    asked = {"gradient": True, "hessian": True, "sensitivities": ["vol", "rate", "T"]} if greeks else {}
    equations = (closed_forms.option(d=100, correlation=0.3, name=f"{greeks} {i}") for i in range(100))

    def setup():
        return (next(equations),), {"tol": 1e-3, "threads": 1, **asked}

    benchmark.group = "geometric basket call, d = 100"
    estimate = benchmark.pedantic(mlp.solve, setup=setup, rounds=9, warmup_rounds=1)
    if greeks:
        price = functools.partial(closed_forms.call, correlation=0.3)
        closed_forms.assert_derivatives(estimate, next(equations), price, 0.005)
