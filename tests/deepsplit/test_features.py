"""Deep splitting with walls, jumps and non-local terms."""

import numpy as np
import pytest
import torch
from scipy import stats

import deepsplit
from semilinear import EquationError, exact, load
from semilinear.features import Unhonoured
from tests.support.ds_checks import (
    assert_interval_holds,
    assert_near,
    corrected,
    equation,
    one_thread,  # noqa: F401
    orders,
    problem_of,
)
from tests.support.stat_checks import Z

slow = pytest.mark.slow
COUNT = 40_000
E = np.e
MIRROR, KILL = {"low": 0, "wall": "reflect"}, {"low": 0, "wall": 0}
KICKS = {"rate": 3, "size": "double_exponential(0.7, 2, 4)"}
GROWTH = {"xi": 1, "mu": "0.1 * x", "sigma": "0.3 * x"}


def between_two_walls(t):
    """The chance that Brownian motion from 0 stays within [-1, 1]."""
    odd = np.arange(1, 40, 2)
    return np.sum(4 / np.pi * (-1.0) ** (odd // 2) / odd * np.exp(-(odd**2) * np.pi**2 * t / 8))


def stays_positive(start, drift):
    return stats.norm.cdf(start + drift) - np.exp(-2 * start * drift) * stats.norm.cdf(drift - start)


def mixed_sizes(law, correlation):
    return {
        "d": 2,
        "sigma": 0,
        "g": "x[0] * x[1]",
        "jumps": {"rate": 2, "size": law, "correlation": correlation},
    }


# The fields, E g(X at T), and whether that takes steps.
LAWS = {
    "one mirror": ({"g": "x", "box": MIRROR}, np.sqrt(2 / np.pi), False),
    "many folds": ({"sigma": 5, "g": "x^2", "box": MIRROR | {"high": 1}}, 1 / 3, False),
    "a mirror with drift": (
        {"mu": 1, "sigma": 0.5, "g": "x", "box": {"low": -0.5, "high": 0.5, "wall": "reflect"}},
        0.364,
        True,
    ),
    "a mirror for geometric paths": (
        {"xi": 1, "mu": "x / 2", "sigma": "x", "g": "log(x)", "box": MIRROR | {"low": 1}},
        np.sqrt(2 / np.pi),
        True,
    ),
    "a mirror and a full matrix": (
        {
            "d": 2,
            "sigma": [["cos(x[1])", "sin(x[1])"], [0, 1]],
            "g": "x[0]",
            "box": MIRROR | {"low": [0, None]},
        },
        np.sqrt(2 / np.pi),
        True,
    ),
    "two walls": ({"d": 2, "box": {"low": -1, "high": 1, "wall": 0}}, between_two_walls(1) ** 2, False),
    "a narrow box": ({"T": 3, "box": {"low": -1, "high": 1, "wall": 0}}, between_two_walls(3), False),
    "a value on the wall": (
        {"xi": 1, "mu": 0.5, "box": KILL | {"wall": 3}},
        3 - 2 * stays_positive(1, 0.5),
        False,
    ),
    "a barrier": ({"xi": E, "sigma": "x", "box": KILL | {"low": 1}}, stays_positive(1, -0.5), False),
    "a wall and reversion": (
        {"xi": 1, "mu": "-x", "box": KILL},
        2 * stats.norm.cdf((2 / (E**2 - 1)) ** 0.5) - 1,
        True,
    ),
    "jumps past a wall": (
        {"sigma": 0, "box": {"high": 1, "wall": 0}, "jumps": {"rate": 1, "size": "normal(0.6, 0)"}},
        2 / E,
        True,
    ),
    "double exponential": ({"g": "x^2", "jumps": KICKS}, 1 + 3 * 0.3875 + (3 * 0.275) ** 2, False),
    "jumps and reversion": ({"mu": "-x", "g": "x", "jumps": KICKS}, 3 * 0.275 * (1 - 1 / E), True),
    "compensated": (
        GROWTH
        | {
            "g": "x",
            "jumps": {"rate": 2, "size": "uniform(0, 1)", "kind": "multiplicative", "compensated": True},
        },
        E**0.1,
        False,
    ),
    "additive on geometric paths": (GROWTH | {"g": "x", "jumps": KICKS}, E**0.1 + 8.25 * (E**0.1 - 1), True),
    "correlated normal sizes": (mixed_sizes("normal(0, 1)", -0.5), -1, False),
    "correlated uniform sizes": (mixed_sizes("uniform(-3, 3)", 0.5), 3, False),
}


@pytest.mark.parametrize(("fields", "true", "stepped"), LAWS.values(), ids=LAWS)
def test_the_law_of_a_step(fields, true, stepped):
    """Over all its ends, and on the single path that goes on."""
    problem = problem_of(equation(**fields))
    assert problem.traits.stepped == stepped
    step = problem.motion.transition(0, problem.equation.T, problem.origins(COUNT), 16)
    values = problem.g(step.ends.x)
    for samples in step.mean(values), step.leg().worth(step.onward(values)):
        assert abs(samples.mean() - true) < Z * samples.std() / COUNT**0.5 + 2e-3 * stepped + 1e-5


@pytest.mark.parametrize("mu", [0, "-x"], ids=["exact", "stepped"])
def test_paths_for_training_have_the_jumps_too(mu):
    x = problem_of(equation(mu=mu, jumps=KICKS)).sample(np.array([0, 1.0]), COUNT, 8)
    assert abs(x.mean() - 0.825 * (1 - 1 / E if mu else 1)) < Z * x.std() / COUNT**0.5


def test_a_rare_jump_is_seen_on_few_paths():
    posed = equation(sigma=0, g="1 + 1e6 * (x > 0.5)", jumps={"rate": 1e-6, "size": "normal(1, 0)"})
    assert corrected(posed, paths=64).mean == pytest.approx(2, rel=1e-3)


def test_rare_jumps_keep_their_weight():
    posed = equation(g="exp(x)", jumps={"rate": 0.05, "size": "normal(2, 0.5)"})
    assert_near(corrected(posed, paths=20_000), np.exp(0.5 + 0.05 * np.expm1(2.125)))


def test_f_acts_only_until_the_wall():
    """The mean time until T or absorption, beside a component that keeps the wall's value."""
    posed = equation(f=[1, 0], g=[0, 2], box={"low": -1, "high": 1, "wall": [0, 2]})
    estimate = deepsplit.solve(posed, tol=1e-2, threads=1)
    assert_interval_holds(estimate, [1 - 32 / np.pi**3 * np.exp(-(np.pi**2) / 8), 2], 1e-2)


def test_a_start_on_the_wall_has_the_walls_value():
    assert corrected(equation(f=1, box=KILL | {"wall": 2}), paths=16).mean == pytest.approx(2)


def test_second_order_with_a_non_local_term():
    """u = 1 / (1 + τ). The factor y would show one y that is shared between stages."""
    posed = equation(sigma=0, y="uniform(0, 2)", f="-y * u * u(y)")
    assert orders(posed, 0.5, (2, 4), iterations=1, paths=50_000) == pytest.approx(2, abs=0.4)


def test_jumps_as_a_non_local_term_agree_with_jumps():
    true = np.exp(-0.5 + np.exp(0.5j - 0.125) - 1).real
    assert_near(corrected(equation(g="cos(x)", jumps={"rate": 1, "size": "normal(0.5, 0.5)"})), true)
    assert_near(corrected(equation(g="cos(x)", y="normal(x + 0.5, 0.5)", f="u(y) - u"), steps=8), true, 1e-3)


UNIT = {"xi": 0.5, "T": 0.2, "y": "uniform(0, 1)"}
NONLOCAL = {
    "a system": (equation(xi=1, y="uniform(0, 1)", f=["y * u(y)[1]", 0], g=[1, "x"]), [4 / 3, 1]),
    "absorbing walls": (
        equation(f="pi * sin(pi * x) * u(y)", g="sin(pi * x)", box=KILL | {"high": 1}, **UNIT),
        np.exp(0.2 * (2 - np.pi**2 / 2)),
    ),
    "jumps": (equation(y="normal(x, 1)", f="u(y) / 2", g="1 + x", jumps=KICKS), 1.825 * E**0.5),
}


@pytest.mark.parametrize(("posed", "true"), NONLOCAL.values(), ids=NONLOCAL)
def test_a_non_local_term_with(posed, true):
    assert_near(corrected(posed), true, 3e-3 * np.max(true))


@torch.no_grad()
def test_a_kernel_that_turns_invalid_is_an_error():
    with pytest.raises(EquationError, match="y: the standard deviation"):
        corrected(equation(y="normal(0, x)", f="u(y)"))


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"f": "sum(z) * u(y)", "y": "normal(x, 1)"}, "a gradient in f together with a non-local term"),
        ({"box": MIRROR, "jumps": KICKS}, r"reflecting walls \(box\) together with jumps"),
    ],
)
def test_other_combinations_are_refused_by_name(fields, names):
    for settings in {}, {"tol": 0.1}:
        with pytest.raises(Unhonoured, match=names):
            deepsplit.solve(equation(xi=1, **fields), **settings)


CATALOGUE = {
    "reflected": 10, "absorbed": 100, "barrier_call": 1, "merton": 10, "kou": 1, "jump_ridge": 10,
    "competition": 10, "replicator": 10,
}  # fmt: skip


@slow
@pytest.mark.parametrize(("name", "d"), CATALOGUE.items())
def test_the_catalogue(name, d):
    """Each feature moves its problem by 8% or more."""
    posed = load(name, d=d)
    estimate = deepsplit.solve(posed, preset="fast", runs=1, threads=1)
    assert estimate.value == pytest.approx(exact(posed).value, rel=1e-2)


@slow
@pytest.mark.parametrize("name", ["a mirror with drift", "a wall and reversion", "jumps and reversion"])
def test_tolerance_covers_stepped_paths(name):
    fields, true, _ = LAWS[name]
    assert_interval_holds(deepsplit.solve(equation(**fields), tol=1e-2, threads=1), true, 1e-2)


@slow
def test_tolerance_covers_a_non_local_term():
    posed = load("nonlocal_sine_gordon", d=5)
    assert_interval_holds(deepsplit.solve(posed, tol=1e-2, threads=1), exact(posed).value, 1e-2)
