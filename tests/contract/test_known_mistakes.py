"""Mistakes that other codes for these methods have made, each with a test that would catch it."""

import functools

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import mlp
import semilinear
from deepsplit.presets import PRESETS, Preset
from deepsplit.problem import Problem
from deepsplit.splitting import backward, original
from semilinear import Equation, load
from tests.support.stat_checks import Z, assert_mean


@pytest.mark.slow
def test_one_euler_step_is_not_passed_off_as_exact():
    """E min of 100 lognormals, by quadrature. One Euler step is 14.7% off."""
    true = integrate.quad(lambda y: stats.lognorm.sf(y, 0.2, scale=100) ** 100, 0, 150)[0]
    equation = load("default_risk", params={"rate": 0, "recovery": 1})
    assert_mean(mlp.solve(equation, 1, M=5000, runs=40), true)


@pytest.mark.parametrize(("n", "M"), [(1, 1_000_003), (3, 7), (5, 5), (6, 3)])
@pytest.mark.parametrize("threads", [1, 3])
def test_count_drawn_is_the_count_divided_by(n, M, threads):
    """With constant f and g, one sample too many or too few shows."""
    equation = Equation(d=7, T=2, sigma=1, f="0.25 + 0 * t", g="3 + 0 * x[0]")
    assert mlp.solve(equation, n, M=M, runs=1, threads=threads).value == pytest.approx(3.5, rel=1e-9)


@pytest.mark.parametrize("mu", ["1", "1 + 0 * t", "1 + 0 * sin(x)"], ids=["exact", "tables", "stepped"])
@pytest.mark.slow
def test_f_gets_the_sampled_time_and_the_path_ends_there(mu):
    """X_t = t, so f's first component is zero only if the two agree; the others integrate t."""
    equation = Equation(d=1, T=2, mu=mu, sigma=0, f=["abs(x - t)", "t", "t * u[1]"], g=[0, 0, 0])
    estimate = mlp.solve(equation, 4, runs=200, steps=3)
    assert estimate.value[0] < 1e-5
    assert np.all(np.abs(estimate.value - 2)[1:] < Z * estimate.stderr[1:])


@pytest.mark.slow
def test_no_two_places_in_the_tree_share_a_stream():
    """For f = u and g = x at ξ = 0, any sharing among tasks or calls would change the variance."""
    n, M = 5, 5
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def variance(n, tau):
        """Of V_n(T - tau, x) - its mean, which is x·Σ_{j<n} tau^j / j!. Returns a, b of a + b·x²."""
        a, b = tau / M**n, 0 * tau
        rest = tau[..., None] * (nodes + 1) / 2
        for l in range(1, n):
            (a1, b1), (a0, b0) = variance(l, rest), variance(l - 1, rest) if l > 1 else (0, 0)
            gain = rest ** (l - 1) / np.prod(np.arange(1, l))
            square = b1 + b0 + gain**2
            a = a + tau**2 / M ** (n - l) * ((a1 + a0 + square * (tau[..., None] - rest)) @ weights / 2)
            b = b + tau**2 / M ** (n - l) * (square @ weights / 2 - (gain @ weights / 2) ** 2)
        return a, b

    samples = mlp.solve(Equation(d=1, T=1, sigma=1, f="u", g="x"), n, M=M, runs=3000).samples
    assert abs(np.mean(samples**2) - variance(n, np.array(1.0))[0]) < Z * np.std(samples**2) / np.sqrt(3000)


def test_reference_of_one_d_is_not_used_at_another():
    assert semilinear.exact(load("allen_cahn_max", d=100)).value == 1.0451
    with pytest.raises(semilinear.EquationError, match="at d = 50"):
        semilinear.exact(load("allen_cahn_max", d=50))


def last_fit_of_strang(problem):
    return functools.partial(backward.learn(problem, np.linspace(0, 1, 5), PRESETS["fast"]).fits[3], problem)


def last_fit_of_the_original(problem):
    return next(original.backwards(problem, Preset(steps=4, iterations=200, order=1)))[1]


@pytest.mark.parametrize("last_fit", [last_fit_of_strang, last_fit_of_the_original])
@pytest.mark.slow
def test_network_learns_more_than_a_constant(last_fit):
    """A loss that broadcasts to batch × batch is least for the constant mean.

    An untrained network sees the input |x|² alone. The drift makes u depend on Σx too, for half its spread.
    """
    equation = Equation(d=4, T=1, mu=2, sigma=1, f=0, g="sum(x^2)", xi=-1.5)
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float32)
    with torch.no_grad():
        x = problem.sample(np.array([0, 0.75]), 1000)
        true = (x + 0.5).square().sum(-1, keepdim=True) + 1
        assert (last_fit(problem)(x) - true).std() < 0.2 * true.std()
