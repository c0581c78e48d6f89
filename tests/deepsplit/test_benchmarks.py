"""Ratios that docs/deep-splitting.md states. Run with `pytest --benchmark` on an idle machine."""

import pytest

import deepsplit
from semilinear import Equation, load


@pytest.mark.parametrize("threads", [1, 2])
def test_runs_side_by_side(benchmark, threads):
    benchmark.group = "deep splitting, 4 runs"
    settings = {"runs": 4, "preset": "fast", "threads": threads}
    estimate = benchmark.pedantic(deepsplit.solve, (load("ridge", d=10),), settings, rounds=3)
    assert estimate.value == pytest.approx(2.4399, rel=1e-2)


@pytest.mark.parametrize("sigma", ["0.2 * x", "where(t < 0.5, 0.04, 0.28) * x"], ids=["constant", "in time"])
def test_term_structure(benchmark, sigma):
    benchmark.group = "deep splitting, a call"
    equation = Equation(d=10, T=1, xi=100, sigma=sigma, f=0, g="mean(maximum(x - 100, 0))")
    estimate = benchmark.pedantic(deepsplit.solve, (equation,), {"runs": 1, "preset": "fast"}, rounds=3)
    assert estimate.value == pytest.approx(7.9656, rel=1e-2)
