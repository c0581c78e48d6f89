"""How the cost of a stated model grows with its size. Run with `pytest --benchmark`."""

import numpy as np
import pytest

import mlp
from semilinear import Equation


def local_volatility(rows, columns):
    times, spots = np.linspace(0, 1, rows), np.linspace(50, 200, columns)
    params = {"times": times, "spots": spots, "vols": 0.25 + 0.05 * times[:, None] - 0.0005 * spots}
    sigma = "interp2(t, x, times, spots, vols) * x"
    return Equation(d=1, T=1, xi=100, f=0, g="max(x[0] - 100, 0)", sigma=sigma, params=params)


@pytest.mark.parametrize("shape", [(3, 3), (50, 100)], ids=str)
def test_compiling_a_surface(benchmark, tmp_path, monkeypatch, shape):
    monkeypatch.setenv("PICARD_BENCH_CACHE", str(tmp_path))
    benchmark.group = "compiling a local volatility surface, after one other"
    mlp.solve(local_volatility(2, 4), 2)
    assert benchmark.pedantic(mlp.solve, (local_volatility(*shape), 2)).value > 0
