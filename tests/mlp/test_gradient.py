"""MLP with a gradient in f, and the gradient at ξ that it returns on request."""

import numpy as np
import pytest
from scipy.stats import norm

import mlp
from semilinear import Equation, load
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_covers, assert_mean

slow = pytest.mark.slow
XI, WEIGHTS = np.array([1.0, 0.8, 1.2]), np.array([1.0, -0.6, 0.4])


def assert_gradient(estimate, true, precision):
    assert estimate.gradient.shape == estimate.gradient_stderr.shape == np.shape(np.atleast_2d(true))
    assert np.all(np.abs(estimate.gradient - true) <= Z * estimate.gradient_stderr), estimate.gradient
    assert np.all(estimate.gradient_stderr < precision * np.abs(true).max())


def manufactured(mu, sigma, rho=0.0, **fields):
    """u = sin(s) with s = c·x + t - 1/2. Without the gradient in f, u(0, ξ) would be about 40% lower."""
    s = "(sum(c * x) + t - 0.5)"
    variance = f"((1 - rho) * sum((c * {sigma})^2) + rho * sum(c * {sigma})^2)"
    source = f"-cos({s}) * (1 + sum(c * {mu})) + sin({s}) * {variance} / 2"
    f = f"{source} + (sum(grad(u)^2) - sum(c^2) * cos({s})^2) / 3 + sin(u) - sin(sin({s}))"
    fields = {"mu": mu, "sigma": sigma, "correlation": rho, "params": {"c": WEIGHTS, "rho": rho}} | fields
    return Equation(d=3, T=0.5, xi=XI, f=f, g="sin(sum(c * x))", **fields)


PATHS = {
    "brownian": manufactured("0.2", "[0.5, 0.7, 0.4]"),
    "reverting": manufactured("[-2, -1, 0.5] * x", "0.5"),
    "geometric, correlated": manufactured("0.1 * x", "0.4 * x", 0.5),
    "correlation matrix": manufactured("0.2", "0.5", 0.4, correlation=0.4 + 0.6 * np.eye(3)),
    "term structure": manufactured("-t * x", "where(t < 0.2, 0.3, 0.7)"),
    "stepped": manufactured("cos(x)", "(0.5 + 0.1 * sin(x))"),
    "no noise in one coordinate": manufactured("0.2", "[0.5, 0, 0.4]"),
}


@pytest.mark.parametrize("case", slow_but(PATHS, "brownian"))
def test_gradient_in_f_on_each_kind_of_path(case):
    tol = 8e-2 if case in ("stepped", "no noise in one coordinate") else 3e-2  # these take time steps
    estimate = mlp.solve(PATHS[case], tol=tol, gradient=True, threads=1)
    assert_covers(estimate, np.sin(0.5), tol)
    assert_gradient(estimate, WEIGHTS * np.cos(0.5), 0.1)


CATALOGUE = {
    "hjb": (load("hjb", params={"lam": 10}), 1e-3, 4.4929295),
    "hjb_root": (load("hjb_root", d=100), 1e-4, 3.74468),
    "hjb_ridge": (load("hjb_ridge", d=100), 5e-3, 0.483298942),
    "burgers": (load("burgers"), 1e-2, 0.268941421),
    "drift_uncertainty": (load("drift_uncertainty", d=100), 3e-3, 0.697796557),
    "call_spread": (load("call_spread"), 3e-3, 2.95846),
}


# `hazards` takes the narrow dip of hjb's g at 0 for a reward that a strong control could reach.
narrow_dip = pytest.mark.filterwarnings("ignore:the gradient in f steers.*some 9 standard")


@narrow_dip
@pytest.mark.parametrize("case", slow_but(CATALOGUE, "hjb"))
def test_known_values(case):
    equation, tol, true = CATALOGUE[case]
    assert_covers(mlp.solve(equation, tol=tol, threads=1), true, tol)


@slow
@narrow_dip
def test_squared_gradient_with_every_coordinate_drawn():
    equation, tol, true = CATALOGUE["hjb"]
    assert_covers(mlp.solve(equation, tol=tol, sampler="full", threads=1), true, tol)


@slow
def test_norm_of_a_noisy_gradient_gives_no_stable_wrong_number():
    equation, _, true = CATALOGUE["drift_uncertainty"]
    assert_covers(mlp.solve(equation, tol=5e-2, sampler="full", threads=1), true, 5e-2)
    with pytest.warns(RuntimeWarning, match="noise in the gradient.*deepsplit"):
        estimate = mlp.solve(load("drift_uncertainty", d=1000), 3, sampler="full", threads=1)
    assert 0.3 < abs(estimate.value - true) < estimate.bias


@slow
def test_system_with_gradients():
    """u = (x0 + x1 + 2τ, x0 x1 + τ x1), which a swap of components or coordinates would miss."""
    f = ["sum(grad(u[0])) + grad(u[1])[0] - x[1]", "x[1] * grad(u[0])[0]"]
    equation = Equation(d=2, T=0.5, xi=[1, 2], sigma=0.3, f=f, g=["x[0] + x[1]", "x[0] * x[1]"])
    estimate = mlp.solve(equation, tol=1e-2, gradient=True, threads=1)
    assert_covers(estimate, [4, 3], 1e-2)
    assert_gradient(estimate, [[1, 1], [2, 1.5]], 0.05)


@pytest.mark.filterwarnings("ignore:the levels have not settled")
def test_levels_converge_and_their_bias_is_told():
    first, fourth = (mlp.solve(PATHS["brownian"], n, M=4, runs=50) for n in (1, 4))
    assert first.value < 0.7 * np.sin(0.5) and np.isinf(first.bias)
    assert_mean(fourth, np.sin(0.5))
    assert fourth.stderr < 0.02 and fourth.bias < 0.05


def option(g, d=1, **fields):
    return Equation(d=d, T=1, xi=100, mu="0.05 * x", sigma="0.2 * x", f="-0.05 * u", g=g, **fields)


D1, D2, DISCOUNT = 0.35, 0.15, np.exp(-0.05)
# The geometric mean of four assets with correlation 1/2 is lognormal, with this variance and forward.
VARIANCE = 0.04 * 5 / 8
FORWARD = np.exp(0.03 + VARIANCE / 2)
BASKET = DISCOUNT * FORWARD * norm.cdf((np.log(FORWARD) + VARIANCE / 2) / np.sqrt(VARIANCE)) / 4
DELTAS = {
    "call": (option("max(x - 100, 0)"), [norm.cdf(D1)]),
    "digital": (option("x > 100"), [DISCOUNT * norm.pdf(D2) / 20]),
    "basket": (option("max(prod(x)^(1/4) - 100, 0)", 4, correlation=0.5), [BASKET] * 4),
    "radial": (Equation(d=3, T=1, xi=XI, sigma=1, f="sum(x^2) - u", g="sum(x^2)"), 2 * XI),
    "ridge": (Equation(d=3, T=1, xi=0.1, sigma=0.5, f="3 / 8 * u", g="sin(sum(x))"), [np.cos(0.3)] * 3),
    "stepped": (Equation(d=1, T=1, xi=1, mu="1", sigma="0.3 * x", f="x", g="x"), [2]),
    # By the method of images, E (X_T; no passage) = x for any start x.
    "absorbed": (Equation(d=1, T=1, xi=0.5, sigma=1, box={"low": 0, "wall": 0}, f=0, g="x"), [1]),
}


@pytest.mark.parametrize("case", slow_but(DELTAS, "call"))
@pytest.mark.parametrize("options", [{"tol": 2e-3}, {"n": 5, "M": 5, "runs": 50}], ids=["tolerance", "fixed"])
def test_deltas(case, options):
    equation, true = DELTAS[case]
    assert_gradient(mlp.solve(equation, gradient=True, threads=1, **options), true, 0.03)


def test_asking_for_the_gradient_leaves_the_papers_estimator_as_it_is():
    plain, sloped = (mlp.solve(DELTAS["call"][0], 3, gradient=wanted) for wanted in (False, True))
    assert (plain.samples == sloped.samples).all() and plain.gradient is None
