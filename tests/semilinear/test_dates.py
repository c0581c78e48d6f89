"""A state and dates, as an equation states them."""

import json
import pickle

import numpy as np
import pytest
import torch

from reports.store.identity import problem
from semilinear import Equation, EquationError, load
from semilinear.equation import from_fields
from semilinear.formula.tree import evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).uniform(60, 120, (50, 2))
U = np.random.default_rng(1).uniform(0, 200, (50, 2))
TOTAL, HIT = X[:, 0] / 7, 1.0 * (np.arange(50) % 2)
POINTS = np.column_stack([X, TOTAL, HIT])
CONTRACT = """
d: 2
T: 1
xi: 100
sigma: 0.2 * x * (1 + hit)
f: -u * total
g: total * (not hit)
state: {total: 0, hit: 0}
dates:
  - at: linspace(1/12, 1, 12)
    set: {total: total + mean(x) / 12, hit: hit or min(x) < 70}
  - at: [0.25, 0.5, 0.75]
    u: where(min(x) >= 100, total + 8 * t, u)
  - {at: always, u: max(u, 100 - mean(x))}
"""


def make(**fields):
    return Equation(**{"d": 2, "T": 1, "xi": 100, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


def in_python():
    return make(
        sigma=lambda x, hit: 0.2 * x * (1 + hit),
        f=lambda u, total: -u * total,
        g=lambda total, hit: total * (hit == 0),
        state={"total": 0, "hit": False},
        dates=[
            {
                "at": np.arange(1, 13) / 12,
                "set": {
                    "total": lambda x, total: total + np.mean(x) / 12,
                    "hit": lambda x, hit: np.logical_or(hit, np.min(x) < 70),
                },
            },
            {"at": (0.25, 0.5, 0.75), "u": lambda t, x, u, total: np.where(x.min() >= 100, total + 8 * t, u)},
            {"at": "always", "u": lambda x, u: torch.maximum(u, 100 - x.mean(1, keepdim=True))},
        ],
    )


@pytest.mark.parametrize(("written", "xp"), [("yaml", np), ("yaml", torch), ("python", np)])
def test_contract(tmp_path, written, xp):
    (tmp_path / "note.yaml").write_text(CONTRACT)
    equation = load(tmp_path / "note.yaml") if written == "yaml" else in_python()
    dates, fn, u = equation.dates, equation.functions(xp), U[:, :1]
    assert (dates.names, dates.start.tolist(), len(set(dates.rules))) == (("total", "hit"), [0, 0], 2)
    assert dates.times == pytest.approx(np.arange(1, 13) / 12) and {0.25, 0.5, 0.75, 1} < set(dates.times)
    total, hit = TOTAL + X.mean(1) / 12, (HIT > 0) | (X.min(1) < 70)
    for got, true in [
        (fn.move(0.5, POINTS), np.column_stack([X, total, hit])),
        (fn.rule(0.5, POINTS, u)[:, 0], np.where(X.min(1) >= 100, total + 4, u[:, 0])),
        (fn.rule(1 / 12, POINTS, u), u),
        (fn.obstacle(0.3, POINTS, u)[:, 0], np.maximum(u[:, 0], 100 - X.mean(1))),
        (fn.g(POINTS)[:, 0], TOTAL * (1 - HIT)),
        (fn.f(0, POINTS, u)[:, 0], -u[:, 0] * TOTAL),
        (fn.sigma(0, POINTS, np.ones(2)), 0.2 * X * (1 + HIT[:, None])),
    ]:
        np.testing.assert_allclose(got, true)
    assert from_fields(json.loads(json.dumps(equation.fields, allow_nan=False))) == equation
    assert pickle.loads(pickle.dumps(equation)) == equation
    with pytest.raises(ValueError, match=r"and then the state \(total, hit\)"):
        fn.g(X)
    with pytest.raises(ValueError, match="0.3 is not one of the dates"):
        fn.move(0.3, POINTS)


def test_entries_at_one_time_act_in_the_order_of_the_list():
    entries = [
        {"at": 0.3, "set": {"x": "x - 3", "a": "x[1]"}, "u": "2 * u + x[0] + a"},
        {"at": "0.1 + 0.2", "set": {"x": "roll(x, 1) * a"}},
        {"at": 0.3, "set": {"a": "a + x[0]"}, "u": "min(u, a / 50) + x[1]"},
    ]
    equation = make(state={"a": 1}, dates=entries)
    fn, points, u = equation.functions(np), POINTS[:, :3], U[:, 0]
    x1, a1 = X - 3, X[:, 1]
    x2 = x1[:, ::-1] * a1[:, None]
    a2 = a1 + x2[:, 0]
    assert equation.dates.times.tolist() == [0.3]
    np.testing.assert_allclose(fn.move(0.3, points), np.column_stack([x2, a2]))
    true = 2 * (np.minimum(u, a2 / 50) + x2[:, 1]) + x1[:, 0] + a1
    np.testing.assert_allclose(fn.rule(0.3, points, U[:, :1])[:, 0], true)


def test_x_set_to_one_number_still_has_d_coordinates():
    fn = make(dates={"at": 0, "set": {"x": "max(x)"}, "u": "sum(x) + x[1]"}).functions(np)
    np.testing.assert_allclose(fn.rule(0, X, U[:, :1])[:, 0], 3 * X.max(1))


@pytest.mark.parametrize(
    ("rule", "is_linear"),
    [
        (["u[1] * (min(x) > 80) + 2", "where(x[0] > 90, t, u[0] - u[1] / 2)"], True),
        ("u + 2", True),
        ([1, "u[0] * u[1]"], False),
        ("max(u, 1)", False),
        (["u[0]", "where(u[0] > 1, u[1], 0)"], False),
    ],
)
def test_linear_rule_is_a_payment_and_weights(rule, is_linear):
    equation = make(f=[0, 0], g=[0, 0], dates=[{"at": 1, "u": rule}])
    linear, leaves = equation.dates.rules[0].linear, {"x": X, "t": np.ones(1)}
    assert (linear is not None) == is_linear
    for i in range(2 * is_linear):
        payment, first, second = evaluate([linear.payment[i], *linear.weights[i]], leaves)
        true = equation.functions(np).rule(1, X, U)[:, i : i + 1]
        np.testing.assert_allclose(payment + first * U[:, :1] + second * U[:, 1:], true)


@pytest.mark.parametrize("last", ["0.1 * 3", np.float32(0.3), 0.3 - 1e-15])
def test_date_that_is_T_but_for_rounding_is_T(last):
    assert make(T=0.3, dates=[{"at": [last, -1e-17], "u": "u + 1"}]).dates.times.tolist() == [0, 0.3]


@pytest.mark.parametrize(
    "text", ["0.25\n0.5\n1\n", "Nr;Termin\n1;0,25\n2;0,5\n3;1\n", "t,id\n1,1\n.5,2\n.25,3"]
)
def test_dates_from_a_file(tmp_path, text):
    (tmp_path / "dates.csv").write_text(text)
    (tmp_path / "note.yaml").write_text("{d: 1, T: 1, sigma: 1, f: 0, g: 0, dates: [{at: dates.csv, u: 2}]}")
    assert load(tmp_path / "note.yaml").dates.times.tolist() == [0.25, 0.5, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [("no,time\n1,\n2,\n", "only a counter"), ("2030-01-15\n2030-02-15\n", "times from 0")],
)
def test_file_without_times_is_refused(tmp_path, text, message):
    (tmp_path / "dates.csv").write_text(text)
    with pytest.raises(EquationError, match=message):
        make(T=5, dates=[{"at": tmp_path / "dates.csv", "u": 1}])


def test_dates_change_the_problem_and_outdate_its_answer():
    plain = make(f=0, solution="sum(x)")
    one, other = (plain.replace(dates=[{"at": 1, "u": "u + c"}], params={"c": c}) for c in (1, 2))
    assert len({problem(plain), problem(one), problem(other)}) == 3 and not one.trees.solution
    assert plain.dates is None and one.replace(dates=None).dates is None


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"at": [0.5, 1.001], "u": 1}, r"dates\[0\].at: the date 1.001 lies outside \[0, T\]"),
        ({"at": -0.1, "u": 1}, "-0.1 lies outside"),
        ({"at": "inf", "u": 1}, "inf"),
        ({"at": [0.5, 0.5], "u": 1}, "0.5 twice"),
        ({"at": [], "u": 1}, "lists no dates"),
        ({"at": "daily", "u": 1}, "expected always, or times"),
        ({"at": "a", "u": 1}, "expected always, or times"),
        ({"at": "a + 1", "u": 1}, "cannot use 'a', which changes with the state"),
        ({"at": "linspace(0, 1, 10001)", "u": 1}, "10,001 dates; the limit is 10,000"),
        ([{"at": f"linspace(0, 1, {n})", "u": 1} for n in (6000, 6001)], "dates: has 11,99. dates"),
        ({"u": 1}, "needs at"),
        ({"at": 1}, "needs u, set or both"),
        ({"at": 1, "sets": {}}, "Did you mean 'set'"),
        ({"at": 1, "set": {"aa": 1}}, "'aa' is not declared under `state`. Did you mean 'a'"),
        ({"at": 1, "set": "a + 1"}, "expected names with their new values"),
        ({"at": 1, "set": {"a": "x"}}, r"set.a: 'x' has one value for each coordinate"),
        ({"at": 1, "set": {"a": "u"}}, "cannot depend on u"),
        ({"at": 1, "set": {"x": [1, 2, 3]}}, "set.x: has 3 entries"),
        ({"at": 1, "u": "u + b"}, "unknown name 'b'"),
        ({"at": 1, "u": "u + x"}, "must be a single number"),
        ({"at": 1, "u": [1, 2]}, r"has 2 component\(s\), but g has 1"),
        ({"at": 1, "u": lambda x, u: u + x}, "cannot be traced"),
        ({"at": 1, "u": "sum(grad(u))"}, "only f can"),
        *(({"at": "always", "u": u}, "only the max or min") for u in ("u + 1", "max(u, 2 * u)", 1)),
        ({"at": "always", "set": {"a": 1}}, "no `set`"),
        ([0.5, 1], "expected a list of entries"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_bad_dates_get_a_message(dates, message):
    with pytest.raises(EquationError, match=message):
        make(state={"a": 0}, dates=dates)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        *(({name: 0}, f"state: '{name}' .* rename") for name in ("x", "T", "u", "z", "y", "K")),
        ({"a": [0, 0]}, "state.a: expected one number"),
        ({"a": "x[0]"}, "cannot depend on x"),
        (["a"], "expected names with their values"),
    ],
)
def test_bad_state_gets_a_message(state, message):
    with pytest.raises(EquationError, match=message):
        make(state=state, params={"K": 1}, y="normal(x, 1)")


TENTHS = np.arange(1, 11)


@pytest.mark.parametrize("at", ["linspace(0.1, 1, 10)", np.cumsum([0.1] * 10), TENTHS / 10])
@pytest.mark.parametrize(
    ("payment", "true"),
    [
        ("(t == 0.3) + (t == 0.8)", np.isin(TENTHS, [3, 8])),
        ("(t != 0.3) > 0", TENTHS != 3),
        ("(t <= 0.3) + (t >= 0.8)", (TENTHS <= 3) | (TENTHS >= 8)),
        ("t > 0.3 and t < 0.8", (TENTHS > 3) & (TENTHS < 8)),
        ("sum(t <= [0.3, 0.7])", 1 * (TENTHS <= 3) + (TENTHS <= 7)),
        ("floor(10 * t) + ceil(10 * t)", 2 * TENTHS),
        ("t % 0.2 == 0", TENTHS % 2 == 0),
        ("searchsorted([0.3, 0.7, 0.8], t)", np.searchsorted([3, 7, 8], TENTHS)),
        ("(t < 0.3 + 1e-12) + (abs(t - 0.8) < 1e-12)", (TENTHS <= 3) | (TENTHS == 8)),
    ],
)
def test_rounding_of_a_date_decides_no_test_of_t(at, payment, true):
    equation = make(dates={"at": at, "u": f"u + ({payment})"})
    rule = equation.functions(np).rule
    assert [rule(t, X[0], np.zeros(1))[0] for t in equation.dates.times] == list(true)
