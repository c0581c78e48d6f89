"""`exact_function`, against closed forms and against `exact` restarted at the point."""

import numpy as np
import pytest
from scipy.special import ndtr

from semilinear import Equation, EquationError, exact, exact_function, load
from semilinear.equation import without_answers
from tests.support.selection import slow_but


def along_paths(equation, count, seed=0):
    times = np.linspace(0, equation.T, 38)[:-1]
    which = np.random.default_rng(seed).integers(len(times), size=count)
    return equation.paths(count, times, seed=seed)[np.arange(count), which], times[which]


def assert_agrees(u, x, t, values, gradients, tolerance=1e-6):
    assert np.abs(u(x, t) - values).max() < tolerance * np.abs(values).max()
    assert np.abs(u.gradient(x, t) - gradients).max() < 100 * tolerance * np.abs(gradients).max()
    assert np.mean(np.abs(u(x, t) - values) <= u.error(x, t) + 1e-12 * np.abs(values)) > 0.95


CLOSED = {
    "ridge": dict(d=5, sigma=1, f="-u", g="cos(sum(x))", solution="exp(3.5 * (t - T)) * cos(sum(x))"),
    "radial": dict(d=5, sigma=1, f=0, g="sum(x^2)", solution="sum(x^2) + 5 * (T - t)"),
    "one direction": dict(
        d=3, sigma=1, f=0, g="sin(x[0] - 2 * x[2])", solution="exp(2.5 * (t - T)) * sin(x[0] - 2 * x[2])"
    ),
    "geometric": dict(
        d=3, xi=2, sigma="0.3 * x", mu="0.1 * x", f=0, g="prod(x)", solution="exp(0.3 * (T - t)) * prod(x)"
    ),
    "turning": dict(d=2, sigma=1, mu=["-x[0]", 0], f=0, g="sum(x)", solution="exp(t - T) * x[0] + x[1]"),
    "moving frame": dict(
        d=1, sigma=1, mu=100, f=0, g="sin(x)", solution="exp((t - T) / 2) * sin(x + 100 * (T - t))"
    ),
    "product": dict(
        d=3, xi=[0, 1, 9], sigma=1, f=0, g="prod(cos(x))", solution="exp(1.5 * (t - T)) * prod(cos(x))"
    ),
    "Cole-Hopf": dict(
        d=3,
        sigma=1,
        f="-sum(z^2) / 2",
        g="-sum(log(2 + cos(x)))",
        solution="-sum(log(2 + exp((t - T) / 2) * cos(x)))",
    ),
    "system": dict(
        d=1,
        sigma=1,
        f=["u[1]", 0],
        g=["x", "x^2"],
        solution=["x + (T - t) * (x^2 + T - t)", "x^2 + T - t"],
    ),
}


@pytest.mark.parametrize("name", slow_but(CLOSED, "ridge", "geometric", "Cole-Hopf"))
def test_each_route_agrees_with_a_closed_form(name):
    equation = Equation(T=1, **CLOSED[name])
    (x, t), true, u = (
        along_paths(equation, 2000),
        exact_function(equation),
        exact_function(without_answers(equation)),
    )
    assert true.method == "closed form" != u.method
    assert_agrees(u, x, t, true(x, t), true.gradient(x, t))


def test_points_far_from_the_paths_get_a_wider_solve():
    u = exact_function(Equation(d=1, T=1, xi=100, mu=0, sigma="0.2 * x", f=0, g="max(x - 100, 0)"))
    for x in np.array([[100.0]]), np.geomspace(5, 2000, 200)[:, None]:
        for t in 0, 0.9:
            deviation = 0.2 * np.sqrt(1 - t)
            z = np.log(x / 100) / deviation + deviation / 2
            assert_agrees(u, x, t, x * ndtr(z) - 100 * ndtr(z - deviation), ndtr(z)[..., None])
    with pytest.raises(EquationError, match="no path from xi can pass"):
        u([[-1.0]])


def test_mixture_hjb_has_g_at_maturity_and_the_gradient_of_its_values():
    equation = load("mixture_hjb", d=10)
    u, x = exact_function(equation), np.random.default_rng(0).normal(0, 2, (5, 10))
    assert u(x, 1) == pytest.approx(equation.functions(np).g(x))
    step = 1e-5 * np.eye(10)[3]
    assert u.gradient(x, 0.4)[..., 3] == pytest.approx((u(x + step, 0.4) - u(x - step, 0.4)) / 2e-5)
    assert u(equation.xi) == pytest.approx(exact(equation).value)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gompertz", "hjb_ridge", "merton", "absorbed"])
def test_value_at_a_point_is_that_of_the_problem_restarted_there(name):
    equation = load(name, d=5)
    x = equation.xi + 0.1 * np.random.default_rng(0).uniform(size=5)
    restarted = exact(equation.replace(xi=x, T=0.6 * equation.T))
    assert exact_function(equation)(x, 0.4 * equation.T) == pytest.approx(restarted.value, rel=1e-6)


@pytest.mark.parametrize("name", slow_but(["spin_chain", "indifference", "rosenbrock_hjb"], "rosenbrock_hjb"))
def test_quadrature_at_a_point_is_that_of_the_problem_restarted_there(name):
    equation = load(name, d=4, **({"g": "sum(cos(x[1:] - x[:-1]))"} if name == "spin_chain" else {}))
    u, t = exact_function(equation), 0.4 * equation.T
    x, step = 1.3 * equation.paths(1, [t])[0, 0], 1e-4 * np.eye(4)
    assert u(x, t) == pytest.approx(exact(equation.replace(xi=x, T=equation.T - t)).value, rel=1e-6)
    assert u.gradient(x, t) == pytest.approx((u(x + step, t) - u(x - step, t)).T / 2e-4, rel=1e-4)
    assert u(x, equation.T) == pytest.approx(equation.functions(np).g(x))


@pytest.mark.parametrize(
    ("x", "t", "message"),
    [
        (np.zeros((4, 3)), 0, r"shape \(m, 2\)"),
        (np.zeros((4, 2)), [0, 0.5], "one for each point"),
        (np.zeros((4, 2)), 1.5, "outside"),
        (np.full((4, 2), np.nan), 0, "finite"),
        (np.full((4, 2), 2.0), 0, "beyond a reflecting wall"),
    ],
)
def test_bad_points_are_refused(x, t, message):
    box = dict(low=-1, high=1, wall="reflect")
    with pytest.raises(ValueError, match=message):
        exact_function(Equation(d=2, T=1, sigma=1, f=0, g="prod(cos(x))", box=box))(x, t)


def test_reference_gives_no_function():
    with pytest.raises(EquationError, match="no deterministic solution as a function.*deepsplit.fit"):
        exact_function(load("max_call", d=10))


def test_the_error_has_the_right_size_in_the_first_steps_after_a_kink():
    u = exact_function(Equation(d=1, T=1, xi=100, sigma="0.2 * x", f=0, g="max(x - 100, 0)"))
    for left in 1e-6, 1e-4, 0.03:
        truth = 100 * (2 * ndtr(0.1 * np.sqrt(left)) - 1)
        x = [[100], [120]]
        error = u.error(x, 1 - left)[0, 0]
        assert abs(u(x, 1 - left)[0, 0] - truth) <= 3 * error


def test_a_solution_that_holds_near_xi_alone_is_doubted_far_away():
    u = exact_function(Equation(d=1, T=1, sigma=1, f=0, g="min(x, 20)", solution="x"))
    with pytest.warns(RuntimeWarning, match="over 1%"):
        u([[25]])
    assert u.error([[0], [25]])[:, 0] == pytest.approx([0, 5])
