"""What an equation gives away before it is solved."""

import pickle

import numpy as np
import pytest

from semilinear import Equation, files, load
from semilinear.analysis.hazards import hazards, jump_in_u
from semilinear.analysis.restatement import drift_out_of_f
from semilinear.analysis.walls import starts_absorbed, wall_time
from semilinear.formula.derivatives import is_continuous
from semilinear.process.dynamics import classify


def equation(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": "sum(x)"} | fields)


def kou(up, down=3, kind="multiplicative"):
    return {"rate": 0.1, "size": f"double_exponential(0.5, {up}, {down})", "kind": kind}


@pytest.mark.parametrize(
    ("fields", "kinds"),
    [
        ({"f": "-sum(z^2) / 2", "g": "1 - 40 * exp(-8 * (x - 6)^2)"}, ["beyond_the_paths"]),
        ({"f": "sum(z^2) / 2", "g": "90 * (x < -10)"}, ["beyond_the_paths"]),
        ({"d": 50, "f": "6 * norm(z)", "g": "sigmoid(4 * (sum(x) / sqrt(d) - 6))"}, ["beyond_the_paths"]),
        ({"f": "2 * u * sum(z)", "g": "sin(x) / 50 + 4 * (x > 7)"}, ["beyond_the_paths"]),  # a shock arrives
        ({"f": "2 * u * sum(z)", "g": "sin(x) / 50 + 4 * (x < -7)"}, []),  # it leaves
        ({"f": "100 * (1 - u^2) * (u + 0.6)", "g": "tanh(3 * (x - 5))"}, ["beyond_the_paths"]),  # a front
        ({"f": "100 * (1 - u^2) * (u - 0.6)", "g": "tanh(3 * (x - 5))"}, []),  # it retreats
        ({"f": "u - u^3", "g": "tanh(3 * (x - 5))"}, []),  # it is too slow
        ({"f": "-u^2", "g": "exp(x)"}, []),
        ({"f": "sum(z^2) / 2", "g": "1 - 40 * exp(-8 * (x - 6)^2)"}, []),  # it steers away
        ({"d": 100, "f": "-10 * sum(z^2)", "g": "log(1 + sum(x^2))"}, []),  # noise keeps the paths from 0
        ({"f": "-sum(z^2) / 2", "g": "1 - 2 * exp(-8 * (x - 9)^2)"}, []),  # it is not worth the way
        ({"xi": 1, "sigma": "0.2 * x", "jumps": kou(1.2)}, ["infinite_variance"]),
        ({"xi": 1, "sigma": "0.2 * x", "jumps": kou(3.9), "g": "x^2"}, ["infinite_variance"]),
        ({"jumps": kou(9, 1.5, "additive"), "g": "exp(-x)"}, ["infinite_variance"]),
        ({"xi": 1, "sigma": "0.2 * x", "jumps": kou(2.2)}, []),
        ({"xi": 1, "sigma": "0.2 * x", "jumps": kou(1.2), "g": "max(1 - x, 0)"}, []),
        ({"f": "abs(u) / 2", "r": 1}, ["truncation"]),
        ({"f": "abs(u) / 2", "r": 10}, []),
    ],
)
def test_hazards(fields, kinds):
    assert [found.kind for found in hazards(equation(**fields), truncates=True)] == kinds


@pytest.mark.parametrize(
    ("fields", "level"),
    [
        ({"f": "5 * (1 - u) * (u > 0.7)"}, 0.7),
        ({"f": ["-u[0]", "sign(u[0] - 0.25)"], "g": ["cos(x[0])", "1"]}, 0.25),
        ({"f": "where(u > 0.7, u - 0.7, 0)"}, None),  # a kink
        ({"f": "u > 50"}, None),  # out of reach
        ({"f": "1 / (u + 2)"}, None),
    ],
)
def test_a_jump_of_f_in_u_is_found(fields, level):
    assert jump_in_u(equation(**{"g": "cos(x)"} | fields)) == pytest.approx(level, abs=1e-6)


def test_the_catalogue_has_no_hazard():
    problems = (load(name, d=files.own_dimension(name) or 100) for name in files.shipped())
    assert not [problem.name for problem in problems if hazards(problem, True) or jump_in_u(problem)]


@pytest.mark.parametrize(
    ("f", "kind", "keeps_gradient"),
    [
        ("sum(grad(u))", "linear", False),
        ("-0.05 * (u + sum(x * grad(u))) + 1", "linear", False),
        ("sum(x * grad(u) - grad(u)^2 / 2) - d", "linear", True),
        ("-sum(z) + max(sum(z) - u, 0) + t", "linear", True),
        ("cos(t) * grad(u)[1] + sum(sin(x) * z + 1)", "general", False),
    ],
)
def test_drift_moves_out_of_f_and_the_pde_stays(f, kind, keeps_gradient):
    written = equation(d=3, f=f, mu=0.3)
    moved = drift_out_of_f(written)
    x, slope = np.random.default_rng(0).normal(size=(2, 5, 3))

    def first_order_terms(problem):
        fn = problem.functions(np)
        return fn.f(0.3, x, x[:, :1], slope[:, None])[:, 0] + np.sum(fn.mu(0.3, x) * slope, axis=1)

    assert first_order_terms(moved) == pytest.approx(first_order_terms(written))
    assert ("grad" in moved.trees.f[0].uses, classify(moved).kind) == (keeps_gradient, kind)
    assert moved != written and pickle.loads(pickle.dumps(moved)).trees.mu is moved.trees.mu


@pytest.mark.parametrize(
    ("rest", "mu", "sigma"),
    [
        ("max(2 * sum(grad(u)) - u, 0)", -1, 4),
        ("max(2 * sum(grad(u)) - u, 0)", -2, 0.1),
        ("max(6 * sum(grad(u)), 0)", 0, 4),
        ("min(-sum(grad(u)), u)", -2, 4),
        ("norm(z)", -2, 4),
        ("sum(z)^3", -2, 4),
        ("exp(sum(z))", -2, 4),
    ],
)
def test_no_more_drift_moves_than_centres_the_slopes_of_f(rest, mu, sigma):
    moved = drift_out_of_f(equation(d=3, f=f"-2 * sum(grad(u)) + {rest}", mu=0, sigma=sigma))
    assert moved.functions(np).mu(0.0, np.zeros(3)) == pytest.approx(mu)


@pytest.mark.parametrize("f", ["u * sum(z)", "abs(sum(z))", "sum(z > 0)", "sum(z^2)", "max(sum(z), 0)"])
def test_other_gradients_stay_in_f(f):
    assert drift_out_of_f(written := equation(d=3, f=f)) == written


@pytest.mark.parametrize(
    ("mu", "sigma", "xi", "absorbed"),
    [
        ("2 * (0.5 - x)", "0.3 * sqrt(max(x, 0))", 0, False),
        ("2 * (0.5 - x)", "3 * sqrt(max(x, 0))", 0, True),
        (1, 0, 0, False),
        (-1, 0, 0, True),
        (100, 1, 0, True),
        (0, 1, 0.1, False),
    ],
)
def test_start_on_a_wall(mu, sigma, xi, absorbed):
    assert starts_absorbed(equation(mu=mu, sigma=sigma, xi=xi, box={"low": 0, "wall": 0})) == absorbed


def test_time_scales_of_walls():
    assert wall_time(equation(sigma=2, box={"low": 0, "high": 1, "wall": 0})) == pytest.approx(1 / 4)
    assert wall_time(equation(mu=-50, box={"low": 0, "wall": "reflect"})) == pytest.approx(1 / 2500)
    assert wall_time(equation(box={"low": 0, "wall": 0})) == np.inf


@pytest.mark.parametrize(
    "g", ["x / abs(x)", "max(x, 0) / x", "atan(1 / x)", "x * (x^2)^-0.5", "atan(tan(x))"]
)
def test_a_pole_may_hide_a_jump(g):
    assert not is_continuous(equation(g=g).trees.g)


def test_a_positive_divisor_hides_none():
    assert is_continuous(equation(d=2, g="x[0] / (2 + 0.4 * sum(x^2)) / cosh(x[1])").trees.g)
    assert is_continuous(equation(d=2, g="x[0] / mean(x)").trees.g, positive=["x"])
