"""MLP with walls, jumps and non-local terms."""

import pickle

import numpy as np
import pytest

import mlp
from mlp.fixed.job import Job
from mlp.fixed.run import Run
from mlp.runtime.workers import Threads
from semilinear import Equation, EquationError, load
from tests.support.selection import slow_but
from tests.support.stat_checks import assert_covers, assert_mean

slow = pytest.mark.slow

CATALOGUE = {
    "reflected": (10, 0.6446296),
    "absorbed": (100, 0.5506017),
    "barrier_call": (1, 5.6362581),
    "merton": (10, 9.1112871),
    "kou": (1, 3.9734788),
    "jump_ridge": (10, 2.022045917),
    "competition": (10, 0.62111455),
    "replicator": (10, 167.938191),
    "nonlocal_competition": (2, 2.567199),
    "nonlocal_sine_gordon": (5, 1.942299),
    "nonlocal_allen_cahn": (5, 0.92026),
}


@pytest.mark.parametrize("name", slow_but(CATALOGUE, "barrier_call", "merton", "competition"))
def test_known_values(name):
    d, true = CATALOGUE[name]
    assert_covers(mlp.solve(load(name, d=d), tol=4e-3, threads=1), true, 4e-3)


@pytest.mark.parametrize("name", ["barrier_call", "merton", "competition"])
def test_fixed_levels_on_any_threads_and_after_a_stop(name):
    d, true = CATALOGUE[name]
    estimate = mlp.solve(load(name, d=d), 5, M=4, runs=20)
    assert_mean(estimate, true, estimate.bias / 4)
    assert estimate.bias < 0.02 * true

    job, states = pickle.loads(pickle.dumps(Job.create(load(name, d=d), 5, 4))), []
    whole = Run(job, 0, 0).finish(Threads(3), lambda run: states.append(run.save()))
    resumed = Run(job, 0, 0)
    resumed.restore(states[len(states) // 2])
    assert resumed.finish(Threads(1)).value == whole.value == estimate.samples[0]


def line(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0} | fields)


UNIT = {"low": -0.5, "high": 0.5, "wall": "reflect"}
JUMPS = {"rate": 2, "size": "uniform(0, 1)"}
PAIR = {"d": 2, "sigma": 0.1, "g": "x[0] * x[1]"}
HEAT = np.exp(-(np.pi**2) / 8)
TRUE = {
    "one reflecting wall": (line(box={"low": 0, "wall": "reflect"}, g="x"), np.sqrt(2 / np.pi)),
    # One folded step would give 0.
    "reflection against a drift": (line(box=UNIT, mu=1, sigma=0.5, g="x"), 0.364),
    "a system, with a value on the wall for each": (
        line(
            box={"low": -1, "high": 1, "wall": [2, -1]},
            f=["u[1] + 1", 0],
            g=[2, "cos(pi * x / 2) - 1"],
        ),
        [2 + HEAT, HEAT - 1],
    ),
    "a box so narrow that images will not do": (
        line(box={"low": -0.5, "high": 0.5, "wall": 0}, sigma=1.3, f="1", g="(0.25 - x^2) / 1.69"),
        0.25 / 1.69,
    ),
    # sinh(x) is in scale with these paths, so u = sinh(x) vanishes on the wall and solves the PDE.
    "absorption on stepped paths": (
        line(box={"low": 0, "wall": 0}, xi=0.3, mu="-tanh(x) / 2", g="sinh(x)"),
        np.sinh(0.3),
    ),
    # This g is harmonic for that correlation, and vanishes on both walls.
    "absorption of correlated coordinates": (
        Equation(
            d=2, T=1, xi=0.5, sigma=1, correlation=-0.5, box={"low": 0, "wall": 0}, f=0,
            g="x[0] * x[1] * (x[0] + x[1])",
        ),
        0.25,
    ),
    "uniform jumps": (line(jumps=JUMPS, g="x^2"), 1 + 2 / 3 + 1),
    "compensated jumps": (line(jumps=JUMPS | {"compensated": True}, g="x^2"), 1 + 2 / 3),
    "jumps of one size": (line(jumps=JUMPS | {"correlation": 1}, **PAIR), 1 + 2 / 3),
    "jumps half alike": (line(jumps=JUMPS | {"correlation": 0.5}, **PAIR), 1 + 7 / 12),
    "many jumps": (line(jumps={"rate": 900, "size": "normal(0.001, 0.01)"}, g="x^2"), 1.0909 + 0.81),
    "jumps on reverting paths": (line(jumps=JUMPS, mu="-2 * x", g="x"), (1 - np.exp(-2)) / 2),
    # Upward jumps cannot cross the wall, and the drift makes x a martingale.
    "jumps above a wall": (
        line(jumps=JUMPS | {"compensated": True}, box={"low": 0, "wall": 0}, xi=0.5, g="x"),
        0.5,
    ),
    # The drift that f stands for is added to the jumps' mean.
    "jumps with a gradient": (line(jumps=JUMPS, f="grad(u)[0] / 2", g="x^2"), 1 + 2 / 3 + 1.5**2),
    "a non-local system": (
        line(y="normal(x + 1, 2)", f=["u(y)[1]", 0], g=[0, "x^2"]),
        [1 + 1 + 4, 1],
    ),
    "a wall with a non-local term": (
        line(
            box={"low": -1, "high": 1, "wall": 0}, y="uniform(-1, 1)", g="cos(pi * x / 2)",
            f="cos(pi * x / 2) * u(y) * pi / 2",
        ),
        np.e * HEAT,
    ),
}  # fmt: skip


@slow
@pytest.mark.parametrize("case", TRUE)
def test_closed_forms(case):
    equation, true = TRUE[case]
    assert_covers(mlp.solve(equation, tol=1e-2, threads=1), true, 1e-2)


@slow
def test_value_on_the_wall_with_the_papers_estimator():
    equation, true = TRUE["a system, with a value on the wall for each"]
    assert_mean(mlp.solve(equation, 3, M=10, runs=100), true)


@slow
def test_jumps_written_as_a_non_local_term_agree():
    shared = {"d": 3, "T": 0.5, "sigma": 1, "g": "3 * cos(sum(x) / sqrt(d))"}
    jumping = Equation(jumps={"rate": 2, "size": "normal(0.5 / sqrt(d), 0.5)"}, f="sin(u)", **shared)
    averaged = Equation(y="normal(x + 0.5 / sqrt(d), 0.5)", f="sin(u) + 2 * (u(y) - u)", **shared)
    for equation in jumping, averaged:
        assert_covers(mlp.solve(equation, tol=5e-3, threads=1), CATALOGUE["jump_ridge"][1], 5e-3)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"box": UNIT, "jumps": JUMPS}, {}, r"reflecting walls \(box\) together with jumps"),
        ({"y": "normal(x, 1)", "f": "u(y) * sum(z)"}, {}, "a gradient in f together with a non-local"),
        ({"box": UNIT}, {"sampler": "radial"}, "not radial: it has reflecting"),
        ({"jumps": JUMPS}, {"sampler": "radial"}, "not radial: it has jumps"),
        ({"box": {"low": 0, "wall": 0}}, {"gradient": True}, "gradient on an absorbing wall"),
    ],
)
def test_what_is_not_honoured_is_refused_by_name(fields, options, message):
    for budget in {"n": 2}, {"tol": 0.1}:
        with pytest.raises(EquationError, match=message):
            mlp.solve(line(g="sum(x^2)", **fields), **options, **budget)
