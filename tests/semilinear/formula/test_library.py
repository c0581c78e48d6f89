"""The functions that are built from other operations, against NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import interpolate, special

from semilinear import Equation, EquationError, load
from semilinear.formula.algebra import breaks
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import evaluate, walk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
# Halves give ties, and points on the knots, on the axes and at the origin.
X = np.vstack([RANDOM.integers(-6, 7, (400, 6)) / 2 + 0.0, RANDOM.normal(0, 2, (100, 6)).clip(-3, 3)])
X[0] = 0
KNOTS = np.array([-1, 0.5, 0.5, 2])
TIMES, SPOTS, VOLS = [1, 2, 3], [80, 100, 120, 150], RANDOM.uniform(0.1, 0.4, (3, 4)).round(3)


def make(**fields):
    return Equation(**{"d": 6, "T": 1, "sigma": 1, "f": 0, "g": 0, "params": {"knots": KNOTS}} | fields)


@pytest.mark.parametrize(
    ("text", "in_numpy", "in_torch"),
    [
        ("round(x)", np.round, torch.round),
        ("round(x / 10, 1)", lambda x: (x / 10).round(1), lambda x: torch.round(x / 10, decimals=1)),
        ("round(10 * x, -1)", lambda x: np.around(10 * x, -1), lambda x: (10 * x).round(decimals=-1)),
        ("arcsin(x / 3)", lambda x: np.arcsin(x / 3), lambda x: torch.asin(x / 3)),
        ("acos(x / 3)", lambda x: np.arccos(x / 3), lambda x: torch.acos(x / 3)),
        ("arctan2(x, x[0])", lambda x: np.arctan2(x, x[0]), lambda x: torch.atan2(x, x[:, :1])),
        ("logsumexp(400 * x)", lambda x: special.logsumexp(400 * x), lambda x: torch.logsumexp(400 * x, 1)),
        (
            "searchsorted(knots, x)",
            lambda x: np.searchsorted(KNOTS, x),
            lambda x: torch.searchsorted(torch.tensor(KNOTS), x),
        ),
        (
            "4 - searchsorted(-knots[::-1], -x)",
            lambda x: np.searchsorted(KNOTS, x, side="right"),
            lambda x: torch.bucketize(x, torch.tensor(KNOTS), right=True),
        ),
        ("sort(x)", np.sort, lambda x: torch.sort(x).values),
        ("sort(x)[-2]", lambda x: np.sort(x)[-2], lambda x: x.topk(2).values[:, 1]),
        ("sort(x[1:])[2]", lambda x: np.sort(x[1:])[2], lambda x: torch.kthvalue(x[:, 1:], 3)[0]),
        (
            "mean(sort(x)[::-1][:3])",
            lambda x: np.sort(x)[::-1][:3].mean(),
            lambda x: x.sort(1, descending=True)[0][:, :3].mean(1),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_function_in_text_numpy_and_torch(text, in_numpy, in_torch):
    true = np.broadcast_to(np.reshape([in_numpy(x) for x in X], (len(X), -1)), X.shape)
    for mu, xp in (text, np), (text, torch), (in_numpy, np), (in_torch, np):
        equation = make(mu=mu, g="sum(knots)")
        np.testing.assert_allclose(equation.functions(xp).mu(0, X), true, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("g", ["sort(x)[-3]", "sort(x)[2]", lambda x: np.sort(x)[::-1][2]])
def test_cost_of_an_order_statistic_does_not_grow_with_d(g):
    assert len(walk(make(d=10**5, g=g, params={}).trees.g)) < 20


def test_searchsorted_picks_from_a_table():
    equation = make(mu="[5, 6, 7, 8][searchsorted(knots, x) - 1]")
    true = np.array([5, 6, 7, 8])[np.searchsorted(KNOTS, X) - 1]
    np.testing.assert_array_equal(equation.functions(np).mu(0, X), true)


@pytest.mark.parametrize(("d", "k"), [(2, 1), (3, -1), (6, 1), (6, -2), (60, 1)])
def test_diagonal_off_the_main_one(d, k):
    x, w = RANDOM.normal(size=(2, d))
    for sigma in f"diag(x) + diag(x[{abs(k)}:], {k})", lambda x: np.diag(x) + np.diag(x[abs(k) :], k):
        got = make(d=d, sigma=sigma, params={}).functions(np).sigma(0, x, w)
        np.testing.assert_allclose(got, (np.diag(x) + np.diag(x[abs(k) :], k)) @ w)


def test_param_hides_a_function_only_where_it_is_not_called():
    equation = make(g="sort * round(round)", params={"sort": "round(2.5)", "round": "sort + 0.6"})
    assert equation.trees.g[0].value == 6


def surface_text(corner="", separator=",", order=1):
    rows = [[corner, *SPOTS], *[[t, *row] for t, row in zip(TIMES, VOLS, strict=True)][::order]]
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("table", "params", "text"),
    [
        ("times, spots, vols", {"times": TIMES, "spots": SPOTS, "vols": VOLS}, ""),
        (
            "times, spots, vols",
            {"times": TIMES, "spots": SPOTS, "vols": "s.csv"},
            pd.DataFrame(VOLS).to_csv(),
        ),
        ("s", {"s": pd.DataFrame(VOLS, TIMES, SPOTS)}, ""),
        ("s", {"s": "s.csv"}, surface_text()),
        ("s", {"s": "s.csv"}, surface_text(0, order=-1)),
        ("s", {"s": "s.csv"}, "Local vol\n" + surface_text("t\\S", ";").replace(".", ",")),
        ("s[1:, 0], s[0, 1:], s[1:, 1:]", {"s": "s.csv"}, surface_text()),
        ("ts, xs, s[1:, 1:]", {"ts": "s[1:, 0]", "xs": "s[0, 1:]", "s": "s.csv"}, surface_text()),
    ],
    ids=range(8),
)
def test_interp2_is_bilinear_and_constant_beyond_its_table(tmp_path, monkeypatch, table, params, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text(text)
    (tmp_path / "pde.yaml").write_text(f"d: 6\nT: 4\nf: 0\ng: 0\nsigma: 1\nmu: interp2(t, x, {table})")
    t, x = np.linspace(0, 4, len(X) + 1)[1:, None], 110 + 20 * X
    bilinear = interpolate.RegularGridInterpolator((TIMES, SPOTS), VOLS)
    for xp in np, torch:
        got = load("pde.yaml", params=params).functions(xp).mu(t, x)
        np.testing.assert_allclose(got, bilinear((t.clip(1, 3), x.clip(80, 150))))


def test_large_surface_is_a_few_nodes_and_has_its_slope():
    params = {"ts": np.linspace(0, 1, 50), "xs": np.linspace(-2, 2, 100), "v": RANDOM.random((50, 100))}
    (root,) = make(f="sum(interp2(t, x, ts, xs, v))", params=params).trees.f
    assert sum(len(breaks(node)) for node in walk([root])) < 200 and is_continuous([root])
    x, t, step = X[400:], np.array([0.37]), 1e-7 * np.eye(6)[0]
    up, down = (evaluate([root], {"t": t, "x": x + h})[0] for h in (step, -step))
    slope = evaluate([gradient(root, 6)], {"t": t, "x": x})[0][:, :1]
    np.testing.assert_allclose(slope, (up - down) / 2e-7, atol=1e-4)


def test_evenly_spaced_knots_share_one_break():
    (root,) = make(f="interp(t, linspace(1, 4, 301), arange(301))", params={}).trees.f
    times = np.arange(0.005, 5, 0.01)
    (signs,) = np.sign(evaluate(breaks(root), {"t": times}))
    assert (times[1:] - 0.005)[np.diff(signs) != 0] == pytest.approx(np.linspace(1, 4, 301))


@pytest.mark.parametrize(
    ("g", "message"),
    [
        ("interp2(t, 0, [[1, 2, 3], [4, 5, 6], [7, 8, 9]])", "needs its axes"),
        ("interp2(t, 0, [0, 1], [0, 1, 2], [[1, 2], [3, 4]])", r"3 for columns, but values of the shape \(2"),
        ("interp2(t, 0, [1, 1], [0, 1], [[1, 2], [3, 4]])", "distinct knots for its rows"),
        ("interp2(t, 0, x, x)", "write interp2"),
        ("searchsorted(x, 1)", "constant list"),
        ("searchsorted([2, 1], x[0])", "rising order"),
        ("knots[floor(x[0])]", "or come from searchsorted"),
        ("sort(x)[6]", "out of range"),
        ("round(x[0], 0.5)", "whole number"),
    ],
)
def test_slip_gets_a_message(g, message):
    with pytest.raises(EquationError, match=message):
        make(g=g)
