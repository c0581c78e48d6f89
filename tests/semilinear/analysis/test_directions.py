"""A problem in a few directions is the same problem when it is written in those alone."""

import pickle

import numpy as np
import pytest

from semilinear import Equation, load
from semilinear.analysis.directions import reduce_directions
from semilinear.process.dynamics import classify

D = 12
RANDOM = np.random.default_rng(0)
PARAMS = {"a": RANDOM.normal(size=D), "b": RANDOM.normal(size=D), "Q": RANDOM.normal(size=(D, D))}
GEOMETRIC = {"xi": "linspace(80, 120, d)", "mu": "0.05 * x", "sigma": "linspace(0.1, 0.3, d) * x"}
REDUCIBLE = {
    "one sign flipped": (1, {"g": "cos(sum(x[1:]) - x[0])", "f": "sum(max(z, 0)) + max(abs(z))"}),
    "two forms": (2, {"g": "sin(a @ x) * (b @ x + 2 * a @ x)", "f": "u * norm(z) + b @ grad(u)", "xi": 0.3}),
    "matrix": (2, {"g": "sum(Q @ x) * x[3]", "f": "sum(z^2)", "sigma": "Q", "correlation": 0.3}),
    "reverting": (1, {"g": "abs(a @ x)", "f": "sum(x * grad(u))", "mu": "b - 2 * x", "xi": "a"}),
    "mean field": (2, {"g": "cos(a @ x)", "mu": "mean(x) - x", "sigma": "1 + t * sin(mean(x))"}),
    "few coordinates": (6, {"g": "max(x[:6])", "correlation": -0.05}),
    "no noise in one": (2, {"g": "x[0] * x[1]", "sigma": "arange(d)", "mu": 1}),
    "no x": (1, {"g": 1, "f": "-u"}),
    "vectors without x in f": (1, {"g": "cos(a @ x)", "f": "sum(b * t) + norm(a * u)"}),
    "vectors without x in the paths": (1, {"g": "cos(a @ x)", "mu": "sum(b * t)", "sigma": "norm(a + t)"}),
    "geometric mean": (1, GEOMETRIC | {"g": "prod(x)^(1/d)", "f": "norm(z)", "correlation": 0.4}),
    "weighted": (2, GEOMETRIC | {"g": "prod((x / 100)^a) - x[2]", "f": "abs(sum(x * grad(u)))"}),
    "half": (1, GEOMETRIC | {"g": "prod(x[:10] / 100)", "mu": 0, "sigma": "(1 + t) * x / 5"}),
}


def equation(**fields):
    return Equation(**{"d": D, "T": 1, "sigma": 1, "f": 0, "params": PARAMS} | fields)


@pytest.mark.parametrize("name", REDUCIBLE)
def test_every_term_of_the_pde_agrees(name):
    r, fields = REDUCIBLE[name]
    written = equation(**fields)
    found = reduce_directions(written)
    assert found.equation.d == r and pickle.loads(pickle.dumps(found.equation)) == found.equation
    old, new, t = written.functions(np), found.equation.functions(np), 0.4
    x = written.paths(1, [t], steps=4)[0, 0]
    y, jacobian, slope, u = found.variables(x), found.jacobian(x), np.arange(r)[None] - 1.5, np.array([0.7])
    assert new.g(y) == pytest.approx(old.g(x))
    assert new.f(t, y, u, slope) == pytest.approx(old.f(t, x, u, slope @ jacobian))
    noise, own = old.sigma(t, x, np.eye(D)), new.sigma(t, y, np.eye(r))
    assert own.T @ own == pytest.approx(jacobian @ noise.T @ noise @ jacobian.T, abs=1e-10)
    ito = found.logarithmic * np.sum(noise**2, axis=0) / (2 * x)
    assert new.mu(t, y) == pytest.approx(jacobian @ (old.mu(t, x) - ito), abs=1e-10)


@pytest.mark.parametrize("small", [1e-7, 1e-11])
@pytest.mark.parametrize(
    ("g", "scaled", "mean"),
    [
        ("x[0]^2 + (small * x[1])^2", True, 2),
        ("x[0]^2 + (x[0] + small * x[1])^2", True, 3),
        ("((max(x[0] + small * x[1], -99) - max(x[0], -99)) / small)^2", False, 1),
    ],
    ids=["other units", "a tiny weight", "nearly parallel forms"],
)
def test_no_direction_is_lost_as_rounding(g, scaled, mean, small):
    sigma = np.where(np.arange(D) == 1, 1 / small if scaled else 1, 1)
    reduced = reduce_directions(equation(g=g, sigma=sigma, params={"small": small})).equation
    # g is a quadratic form, so its mean is its sum over the columns of sigma.
    functions = reduced.functions(np)
    assert functions.g(functions.sigma(0.0, reduced.xi, np.eye(reduced.d))).sum() == pytest.approx(mean, 1e-3)


@pytest.mark.parametrize(
    "fields",
    [
        {"g": "sum(x^2)"},
        {"g": "sum(cos(x))"},
        {"g": "max(x)"},
        {"g": "a @ x", "mu": "b * x"},
        {"g": "a @ x", "f": "sum(exp(z))"},
        {"g": "a @ x", "f": "mean(exp(-b * t))"},
        {"g": "a @ x", "box": {"low": -1, "wall": 0}},
        {"g": "a @ x", "jumps": {"rate": 1, "size": "uniform(0, 1)"}},
        GEOMETRIC | {"g": "mean(x)"},
        GEOMETRIC | {"g": "prod(x)", "f": "sum(grad(u)^2)"},
    ],
)
def test_other_problems_are_left_alone(fields):
    assert reduce_directions(equation(**fields)) is None


@pytest.mark.parametrize("name", ["hidden_uncertainty", "tilted_hjb", "call_spread", "ridge", "merton"])
def test_shipped_problems_keep_exact_paths(name):
    assert classify(reduce_directions(load(name, d=100)).equation).kind == "linear"


def test_rules_at_dates_are_reduced_too():
    entry = {"at": 0.5, "set": {"x": "0.9 * x", "s": "s + prod(x)^(1/d)"}, "u": "max(u, s - x[0])"}
    written = equation(**GEOMETRIC, g="s", state={"s": 3}, dates=[entry])
    found = reduce_directions(written)
    old, new, x = written.functions(np), found.equation.functions(np), written.paths(20, [0.5])[:, 0]

    def reduced(points):
        return np.hstack([found.variables(points[:, :D]), points[:, D:]])

    assert found.equation.d == 2
    assert new.move(0.5, reduced(x)) == pytest.approx(reduced(old.move(0.5, x)))
    assert new.rule(0.5, reduced(x), [20.0]) == pytest.approx(old.rule(0.5, x, [20.0]))


def test_jumps_keep_the_mean_of_the_geometric_mean():
    written = load("merton", d=5, g="prod(x)^(1/d)")
    g, reduced = (
        problem.functions(np).g(problem.paths(200_000, [1])[:, 0])
        for problem in (written, reduce_directions(written).equation)
    )
    assert abs(g.mean() - reduced.mean()) < 4.5 * g.std() * np.sqrt(2 / len(g))
    assert reduced.std() == pytest.approx(g.std(), rel=4.5 * 2 / np.sqrt(len(g)))
