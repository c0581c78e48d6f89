"""gradient=True: the deltas that deep splitting gives."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

import deepsplit
from deepsplit.splitting import backward
from deepsplit.splitting.deltas import sample_gradient
from semilinear import load
from tests.support.ds_checks import (
    TINY,
    equation,
    one_thread,  # noqa: F401
    problem_of,
)
from tests.support.stat_checks import Z

slow = pytest.mark.slow
MARKET = {"xi": 100, "mu": "0.05 * x", "sigma": "0.2 * x", "f": "-0.05 * u"}
CALL = equation(g="max(x - 100, 0)", **MARKET)
WEIGHTS = np.linspace(-1, 2, 12)
BASKET = {"d": 12, "params": {"w": WEIGHTS}}
KNOWN = {
    "a digital": (equation(g="x > 100", **MARKET), np.exp(-0.05) * norm.pdf(0.15) / 20),
    "a quotient": (equation(g="(x - 0.3) / abs(x - 0.3)"), 2 * norm.pdf(0.3)),
    "a steep sigmoid": (equation(g="sigmoid(1e8 * (x - 0.3))"), norm.pdf(0.3)),
    "a step on a slope": (equation(g="10 * x + tanh(1e8 * x)"), 10 + 2 * norm.pdf(0)),
    "a step on a constant": (equation(g="1e8 + (x > 0)"), norm.pdf(0)),
    "a basket": (equation(g="max(sum(w * x), 0)", **BASKET), WEIGHTS / 2),
    "a digital basket": (
        equation(g="sum(w * x) > 0", **BASKET),
        norm.pdf(0) * WEIGHTS / np.linalg.norm(WEIGHTS),
    ),
    "a wall": (equation(xi=1, box={"low": 0, "wall": 0}), 2 * norm.pdf(1)),
    "on a mirror": (equation(d=2, g="sum(x)", box={"low": [0, None], "wall": "reflect"}), [0, 1]),
    "no noise": (equation(d=2, sigma=[1, 0], xi=[0, 3], g="(x[0] > 0) * x[1]"), [3 * norm.pdf(0), 0.5]),
    "an undefined branch": (equation(g="where(x > 0, sqrt(x)^2, 0)"), 0.5),
    "a system": (equation(d=2, xi=1, f=["u[1] + x[0]", 0], g=["0", "x[1]^2"]), [[1, 2], [0, 2]]),
    "jumps": (equation(g="x^2", jumps={"rate": 2, "size": "normal(0.5, 0.1)"}), 2),
}
SLOWER = {
    "a gradient in f": (equation(xi=1, f="-sum(z^2) / 4", g="sum(x^2) / 2"), 2 / 3),
    "a kink and a gradient in f": (equation(f="abs(sum(z)) / 2", g="max(x, 0)"), norm.cdf(0.5)),
    "a non-local term": (equation(y="normal(x, 1)", f="u(y) / 2", g="x"), np.exp(0.5)),
    "a square root": (equation(xi=1, mu="1 - x", sigma="sqrt(maximum(x, 0)) / 2", g="x"), np.exp(-1)),
}


@pytest.mark.parametrize(
    ("posed", "true"),
    [
        pytest.param(*case, id=name, marks=[slow] * (name in SLOWER))
        for name, case in (KNOWN | SLOWER).items()
    ],
)
@torch.no_grad()
def test_known_gradients(posed, true):
    """With networks so rough that their own slopes would be far off."""
    problem = problem_of(posed)
    scheme = backward.learn(problem, problem.properties.grid(4), TINY)
    found, size = sample_gradient(problem, scheme, 4, 0.4), np.abs(true).max()
    splitting = 2e-2 if problem.traits.moves_points else 1e-3
    assert found.mean.shape == (posed.k, posed.d)
    assert np.all(np.abs(found.mean - true) < Z * found.stderr + splitting * size)
    assert found.stderr.max() < (0.06 if posed.d > 2 else 0.03) * size
    # One scale fitted to all coordinates has less noise than any of them.
    assert np.sum(found.mean * true) == pytest.approx(np.sum(np.square(true)), rel=0.1)


@pytest.mark.parametrize("settings", [{"preset": "fast", "runs": 1}, pytest.param({"tol": 1e-2}, marks=slow)])
def test_black_scholes_delta_leaves_the_value_as_it_is(settings):
    plain, both = (deepsplit.solve(CALL, threads=1, gradient=flag, **settings) for flag in (False, True))
    assert plain.gradient is None and plain.value == both.value and plain.bias == both.bias
    assert abs(both.gradient - norm.cdf(0.35)) < Z * both.gradient_stderr < 0.02


@slow
def test_burgers():
    """u = L(t + Σx), so every slope is u (1 - u)."""
    estimate = deepsplit.solve(load("burgers"), preset="fast", runs=1, threads=1, gradient=True)
    assert estimate.gradient == pytest.approx(np.e / (1 + np.e) ** 2, rel=0.03)


def test_where_there_is_no_gradient():
    with pytest.raises(ValueError, match="gives no gradient"):
        deepsplit.solve(CALL, preset="original", gradient=True)
    with pytest.raises(ValueError, match="not on an absorbing wall"):
        deepsplit.solve(equation(box={"low": 0, "wall": 0}), gradient=True)
