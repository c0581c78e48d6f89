"""True values in all d coordinates: shared factors, the Cole-Hopf transform, and any one direction."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from semilinear import Equation, EquationError, exact, load
from semilinear.deterministic import has_truth
from tests.support.stat_checks import Z

CONTROL = dict(T=1, sigma=1, f="-sum(z**2) / 2")


def assert_true(equation, true, method, digits=0.0):
    estimate = exact(equation)
    assert method in estimate.method
    assert abs(estimate.value - true) <= estimate.stderr + digits and estimate.stderr < 1e-5 * abs(true)


# These come from Fourier series, Gauss-Hermite rules and adaptive quadrature, which `exact` does not use.
@pytest.mark.parametrize(
    ("name", "true", "method"),
    [
        ("gompertz", 1.172338893, "product"),
        pytest.param("two_scales", 1.277451999, "product", marks=pytest.mark.slow),
        ("rough_control", -0.6317213761, "Cole-Hopf and a product"),
        ("spin_chain", -0.6228566483, "transfer operator"),
        ("indifference", 12.75615691, "maximum"),
        ("tilted_hjb", 0.483298942, "ridge"),
    ],
)
def test_strongly_nonlinear_problems(name, true, method):
    assert_true(load(name), true, method, digits=1e-9 * abs(true))


def test_mixture_with_drawn_means():
    means = np.random.default_rng(3).uniform(-1, 1, (5, 100))
    equation = load("mixture", params={f"m{j}": mean for j, mean in enumerate(means)})
    assert_true(equation, 23.78809262, "closed form", digits=1e-8)


@pytest.mark.parametrize(
    ("fields", "method"),
    [
        (load("rosenbrock_hjb", d=12, xi="cos(arange(d))", mu="0.3 - x").fields, "Laplace"),
        (CONTROL | dict(d=12, xi="arange(d) / d", g="sum(sin(x[1:] * x[:-1])) / 3 + x[4]"), "transfer"),
        (CONTROL | dict(d=3, xi=1, mu="0.1 * x", sigma="0.2 * x", g="x[0] / x[1] + cos(x[2])"), "transfer"),
        (CONTROL | dict(d=7, sigma="1 + arange(d) / d", g="abs(min(x) + 1) + (min(x) > -2)"), "maximum"),
    ],
)
def test_cole_hopf_agrees_with_a_mean_over_paths(fields, method):
    equation, paths = Equation(**fields), 100_000
    weights = np.exp(-equation.functions(np).g(equation.paths(paths, [1.0], seed=0)[:, 0]))
    estimate = exact(equation)
    assert method in estimate.method
    assert abs(np.exp(-estimate.value) - weights.mean()) < Z * weights.std() / np.sqrt(paths)


@pytest.mark.parametrize("f", ["3 - 0.7 * norm(z)**2", "3 - 2.8 * sum(grad(u)**2)", "3 - 0.7 * z @ z"])
def test_laplace_transform_agrees_with_the_radial_solve(f):
    fields = dict(d=9, T=0.5, sigma=2, f=f)
    radial = exact(Equation(**fields, xi=-1, g="log(1 + sum(x**2))"))
    shifted = Equation(**fields, g="log(1 + sum((x - 1)**2))")
    assert_true(shifted, radial.value, "Laplace", digits=radial.stderr)


def test_chain_with_a_reward_far_from_the_paths():
    z = np.linspace(-15, 15, 30_001)
    one = logsumexp(40 * np.exp(-((z - 6) ** 2) / 2) + norm.logpdf(z)) + np.log(1e-3)
    g = "-40 * sum(exp(-(x - 6 - arange(d))**2 / 2))"
    assert_true(Equation(**CONTROL, d=12, xi="arange(d)", g=g), -12 * one, "transfer", digits=1e-8)


@pytest.mark.parametrize(
    "change",
    [
        dict(correlation=0.3),
        dict(f="-sum(z**2) / 2 - u"),
        dict(f="-(1 + t) * sum(z**2)"),
        dict(f="-sum(grad(u)**2)", sigma="1 + arange(d)"),
        dict(g="sum(cos(x - roll(x, 1)))"),
        dict(g="sum(abs(x[1:] - x[:-1]))"),
        dict(g="max(x) - min(x)"),
        dict(g="log(1 + sum(x**4))"),
        dict(g="log(50 + sum(x * roll(x, 1)))"),
    ],
)
def test_near_relatives_are_declined(change):
    assert not has_truth(load("spin_chain", d=20, **change))


def test_mean_that_does_not_exist_is_refused():
    for g in "-max(x)**2", "-sum(x[1:] * x[:-1])":
        with pytest.raises(EquationError, match="no deterministic solution"):
            exact(Equation(**CONTROL, d=12, g=g))


def test_factors_with_a_kink_share_solves_across_their_starts():
    xi = np.linspace(-1, 6, 40)
    calls = xi * norm.cdf(xi) + norm.pdf(xi)
    equation = Equation(T=1, xi=xi, sigma=1, f=0, g="prod(0.5 + max(x, 0))")
    assert_true(equation, np.prod(0.5 + calls), "product")


def test_one_form_of_the_logarithms():
    weights, vol = np.array([1.0, -0.5, 0.25]), np.array([0.2, 0.3, 0.4])
    mean, deviation = -weights @ vol**2 / 2, np.linalg.norm(weights * vol)
    fields = dict(
        T=1, xi=[1, 1, 1], sigma="vol * x", f=0, g="prod(x**w) > 1", params=dict(w=weights, vol=vol)
    )
    assert_true(Equation(**fields), norm.cdf(mean / deviation), "geometric ridge")


@pytest.mark.parametrize("side", [1, -1])
def test_start_on_a_wall_that_the_paths_leave_for_good(side):
    box = {"low" if side > 0 else "high": 0, "wall": 7}
    fields = dict(d=1, T=1, mu=f"2 * ({side} / 2 - x)", f=0, g="x", box=box)
    noise = f"sqrt(max({side} * x, 0))"
    assert_true(Equation(**fields, sigma=f"0.3 * {noise}"), -side * np.expm1(-2) / 2, "1-D")
    assert exact(Equation(**fields, sigma=f"3 * {noise}")).value == 7
    with pytest.raises(EquationError, match="paths may reach it"):
        exact(Equation(**fields, sigma=f"3 * {noise}", xi=side))


def test_error_allows_for_rounding_in_very_many_jumps():
    equation = Equation(d=1, T=1, sigma=1, f=0, g="cos(x)", jumps=dict(rate=1e7, size="normal(0, 1e-4)"))
    assert_true(equation, np.exp(1e7 * np.expm1(-0.5e-8) - 0.5), "1-D")


@pytest.mark.parametrize(
    ("feature", "value"),
    [
        (dict(dates=[dict(at=0.5, u="u + 2")]), 3),
        (dict(box=dict(low=-0.5, high=0.5, wall=dict(low="reflect", high=0))), 0.262188),
    ],
)
def test_solution_is_not_used_beside_a_feature_that_its_check_does_not_see(feature, value):
    assert_true(Equation(d=1, T=1, sigma=1, f=0, g=1, solution=1, **feature), value, "1-D", digits=5e-7)


@pytest.mark.slow
def test_front_that_stalls_the_solve_goes_through_cole_hopf_or_is_named():
    reward, w = "1 - 40 * exp(-8 * (x - 6)^2)", np.arange(-10, 12, 1e-3)
    true = 1 - logsumexp(40 * np.exp(-8 * (w - 6) ** 2) + norm.logpdf(w), b=1e-3)
    assert_true(Equation(d=1, g=reward, **CONTROL), true, "Cole-Hopf")
    with pytest.raises(EquationError, match="steepen u into a front"):
        exact(Equation(d=1, g=reward, **CONTROL | dict(f="-sum(z**2) / 2 - u / 100")))
