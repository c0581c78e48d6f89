"""A sigma of d × m, varying params, general walls, jump clocks, and `Equation.replace`."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from semilinear import Equation, EquationError, exact, features, load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
X, GRAD = RANDOM.normal(size=(2, 4, 3))
X[0] = 0  # where the pivots of a sigma in x vanish


def make(**fields):
    return Equation(**{"d": 3, "T": 1, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


def covariance(equation, x):
    root = equation.functions(np).sigma(0, x, np.eye(equation.d))
    return root.T @ root


@pytest.mark.parametrize("m", [1, 2, 5])
@pytest.mark.parametrize("correlation", [0, 0.3, "matrix"])
@pytest.mark.parametrize(
    "sigma",
    [
        lambda x, L: L,
        lambda x, L: np.diag(x) @ L,
        lambda x, L: [[x[i] * a for a in row] for i, row in enumerate(L)] if L.shape[1] > 1 else x[0] * L,
        lambda x, L: L * np.cos(x[0] * L[0]),
        lambda x, L: np.sin(x[:, None] * L),
        lambda x, L: np.sin(x[[0, 0, 1], None] * L[[0, 0, 1]] + 1),
    ],
)
def test_sigma_of_any_width_keeps_its_covariance_and_its_z(sigma, correlation, m):
    L, weights = np.random.default_rng(m).normal(size=(3, m)), np.arange(1, m + 1)
    rho = 0.5 ** abs(weights - weights[:, None]) if correlation else np.eye(m)
    rho = np.where(np.eye(m), 1, 0.3) if correlation == 0.3 else rho
    given = rho if correlation == "matrix" else correlation
    equation = make(sigma=sigma, params={"L": L}, correlation=given, f=lambda t, x, u, z: z @ weights)
    for x, grad in zip(X, GRAD, strict=True):
        matrix = np.array(sigma(x, L))
        np.testing.assert_allclose(covariance(equation, x), matrix @ rho @ matrix.T, atol=1e-12)
        assert equation.functions(np).f(0, x, [0], [grad]) == pytest.approx(grad @ matrix @ weights)


def test_root_of_a_singular_sigma_has_finite_derivatives():
    x = torch.zeros(2, dtype=torch.float64, requires_grad=True)
    fn = make(d=2, sigma=[["x[0]", "sin(x[1])", 0], ["x[1]", 1, 2]]).functions(torch)
    assert torch.autograd.grad(fn.sigma(0, x, [1, 1]).sum(), x)[0].isfinite().all()


def test_factor_model_has_its_true_value():
    rows = [[0, 0.2, 0.1], [1, 0, 0.3]]
    for sigma, d, true in (rows, 2, 1.2), (np.transpose(rows), 3, 1.78), (rows[1:], 1, 1.09):
        assert exact(make(d=d, sigma=sigma, f=0, g="sum(x)^2")).value == pytest.approx([true])


@pytest.mark.parametrize(
    ("text", "d", "sigma", "guess"),
    [
        ("0,0.2,0.1\n1,0,0.3", 2, [[0, 0.2, 0.1], [1, 0, 0.3]], r"column \(0, 1\) .* read as data"),
        ("0,1\n0.5,0.2\n0.3,0.4", None, [[0, 1], [0.5, 0.2], [0.3, 0.4]], "row .* read as data.* give d"),
        ("0,1\n0.5,0.2\n0.3,0.4", 3, [[0, 1], [0.5, 0.2], [0.3, 0.4]], None),
        ("0,1\n0.5,0.2\n0.3,0.4", 2, [[0.5, 0.2], [0.3, 0.4]], None),
        ("0,1,2\n0.5,0.2,0.1", None, [0.5, 0.2, 0.1], "row .* read as labels"),
        ("1,0.5\n2,0.2\n3,0.1", 3, [0.5, 0.2, 0.1], "column .* read as labels"),
        ("1,0.5,0\n2,0.2,0\n3,0,1", 3, [[1, 0.5, 0], [2, 0.2, 0], [3, 0, 1]], "read as data"),
        ("tenor,f1\n1,0.5\n2,0.2\n5,0.1", 3, [[1, 0.5], [2, 0.2], [5, 0.1]], r"\(1, 2, 5\) .* read as data"),
        ("A,1,0.5\nB,2,0.2\nC,3,0.1", 3, [[1, 0.5], [2, 0.2], [3, 0.1]], None),
        ("id,f1,f2\n1,0.5,1\n2,0.2,3", 2, [[0.5, 1], [0.2, 3]], None),
        (pd.DataFrame([[0, 1, 2], [1, 0, 0.3]]).to_csv(), None, [[0, 1, 2], [1, 0, 0.3]], None),
        ("0.3,0.4", 1, [[0.3, 0.4]], None),
    ],
    ids=range(12),
)
def test_file_of_loadings_is_never_cut_down_in_silence(tmp_path, text, d, sigma, guess):
    (tmp_path / "loadings.csv").write_text(text)
    with pytest.warns(UserWarning, match=guess) if guess else contextlib.nullcontext():
        assert make(d=d, sigma=tmp_path / "loadings.csv").sigma == sigma


@pytest.mark.parametrize(
    "params",
    [
        {"spread": "exp(vol) * level", "vol": "rate * x", "level": "mean(x)", "rate": "a * t", "a": "T"},
        {
            "spread": lambda vol, level: np.exp(vol) * level,
            "vol": lambda x, rate: rate * x,
            "level": lambda x: x.mean(),
            "rate": lambda t, a: a * t,
            "a": lambda T: T,
        },
    ],
)
@pytest.mark.parametrize(("mu", "g"), [("spread", "rate"), (lambda spread: spread, lambda rate: rate)])
def test_params_in_t_and_x_stand_for_their_formulas(params, mu, g):
    equation, spelt_out = make(T=2, params=params, mu=mu, g=g), make(T=2, mu="exp(2 * t * x) * mean(x)", g=4)
    assert (equation.trees.mu, equation.trees.g) == (spelt_out.trees.mu, spelt_out.trees.g)
    assert pickle.loads(pickle.dumps(equation)).trees == equation.trees


@pytest.mark.parametrize("high", ["1 + t * speed", lambda t, speed: 1 + t * speed, "limit"])
def test_walls_of_two_kinds_that_move(high):
    params = {"speed": [1, 2, 3], "limit": "1 + t * speed"}
    equation = make(box={"low": -1, "high": high, "wall": {"low": "reflect", "high": 2}}, params=params)
    box = equation.box
    assert (box.sides[0].value, box.sides[1].value, box.high.tolist()) == (None, 2, [1, 1, 1])
    assert np.array_equal(box.positions([0.5]), [[[-1, -1, -1]], [[1.5, 2, 2.5]]])
    kinds = features.REFLECTION, features.ABSORPTION, features.MIXED_WALLS, features.MOVING_WALLS
    assert features.features(equation) == kinds


@pytest.mark.parametrize("wall", [{"high": 2}, {"low": "reflect", "high": 2}])
def test_side_without_walls_has_no_say(wall):
    equation = make(box={"high": 1, "wall": wall})
    assert (features.features(equation), equation.box.wall) == ((features.ABSORPTION,), 2)


@pytest.mark.parametrize(("rate", "rates"), [(2, [2, 2, 2]), ([1, 0, 5], [1, 0, 5])])
def test_clock_for_each_coordinate(rate, rates):
    equation = make(jumps={"rate": rate, "size": "normal(0.5, 1)", "clock": "each", "compensated": True})
    jumps, rates = equation.jumps, np.array(rates)
    assert (jumps.rate, features.features(equation)) == (6, (features.JUMPS, features.OWN_CLOCKS))
    np.testing.assert_allclose([jumps.shares, jumps.drift], [rates / 6, -rates / 2])


def test_replace_is_what_load_does():
    equation = load("default_risk", d=100)
    for changes in {"params": {"rate": 0}}, {"d": 10}, {"T": 2, "name": "longer"}:
        assert equation.replace(**changes) == load("default_risk", **{"d": 100} | changes)
    assert equation.replace(name="same").quoted and not equation.replace(params={"rate": 0}).quoted


def test_replace_calls_functions_again():
    equation = make(g=lambda x, K: x[0] - K, params={"K": 1, "c": lambda K: 2 * K}, f="c")
    other = equation.replace(params={"K": 3})
    assert (other.functions(np).g(np.zeros(3)), other.trees.f[0].value) == (-3, 6)
    with pytest.raises(EquationError, match="pickled copy"):
        pickle.loads(pickle.dumps(equation)).replace(params={"K": 3})


def test_replace_is_not_misled_by_a_variable_that_has_changed():
    strike = 1
    equation = make(g=lambda x: x[-1] - strike)
    assert equation.replace(xi=1).replace(d=5).g == "x[4] - 1.0"
    strike = 2
    assert equation.replace(T=2).g == equation.g
    with pytest.raises(EquationError, match="to change d, .* has changed since"):
        equation.replace(T=2).replace(d=5)


def walls(high, wall=0):
    return {"box": {"low": 0, "high": high, "wall": wall}}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"d": 10**7 + 1}, "got 10,000,001"),
        ({"sigma": np.ones((2, 4))}, "needs d = 3 rows, but this has 2"),
        ({"sigma": np.ones((3, 2)), "correlation": np.eye(3)}, "needs m = 2 rows"),
        ({"params": {"a": "b + t", "b": "c", "c": "2 * a"}}, "a → b → c → a is a cycle"),
        ({"params": {"a": "T"}, "T": "a"}, "T → a → T is a cycle"),
        ({"params": {"a": "u"}}, "params.a cannot depend on u"),
        ({"params": {"a": "b", "b": "mean(x)"}, "xi": "a"}, "xi: cannot use 'a', which changes with x"),
        (walls("1 + a") | {"params": {"a": "x[0]"}}, "box.high: cannot use 'a', which changes with x"),
        (walls("0.5 - t"), "less than high at all times, and is not at t = 0.5"),
        (walls("abs(t - 0.3001)"), "is not at t = 0.3001"),
        (walls("(t - 0.3001)^2"), "is not at t = 0.3"),
        (walls("1 - 2 * (0.3001 < t < 0.3002)"), "is not at t = 0.300"),
        (walls("1 + sqrt(0.5 - t)"), "box.high: a wall is undefined"),
        (walls(1, {"low": 0}), "box.wall: needs high"),
        (walls(1, {"low": 0, "high": "absorb"}), "box.wall.high: expected reflect"),
        (walls("1 - t / 2") | {"y": "uniform(0, 1)"}, "outside the box"),
        ({"jumps": {"rate": [1, 2, 3], "size": "normal(0, 1)"}}, "needs `clock: each`"),
        ({"jumps": {"rate": 1, "size": "normal(0, 1)", "clock": "own"}}, "shared or each"),
        ({"jumps": {"rate": 1, "size": "normal(0, 1)", "clock": "each", "correlation": 0.5}}, "no two jump"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_slip_gets_a_message(fields, message):
    with pytest.raises(EquationError, match=message):
        make(**fields)
