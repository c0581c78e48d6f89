"""A gradient in f, walls, jumps and non-local terms, as an equation states them."""

import json
import pickle

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import deepsplit
from reports.judge.features import KEYWORDS
from reports.store.identity import problem
from semilinear import Equation, EquationError, exact, features, load
from semilinear.equation import from_fields

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
X, Y, U, UY = RANDOM.normal(size=(4, 5, 3))
GRAD, L = RANDOM.normal(size=(5, 2, 3)), np.tril(RANDOM.normal(size=(3, 3)))
BOX = {"low": -1, "high": 1, "wall": "reflect"}
JUMPS = {"rate": 2, "size": "normal(-0.1, 0.2)"}
EACH = {
    features.GRADIENT: {"f": "sum(z)"},
    features.REFLECTION: {"box": BOX},
    features.ABSORPTION: {"box": BOX | {"wall": 0}},
    features.JUMPS: {"jumps": JUMPS},
    features.NONLOCAL: {"y": "uniform(-1, 1)", "f": "u(y)"},
}


def make(**fields):
    return Equation(**{"d": 3, "T": 1, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


@pytest.mark.parametrize("f", ["u * z[1] - sum(z^2)", lambda t, x, y, z: y * z[1] - z @ z])
@pytest.mark.parametrize(
    "sigma",
    [lambda x: np.diag(x), lambda x: L, lambda x: np.diag(x) @ L, lambda x: L * x, lambda x: L + x[0] * L.T],
)
def test_z_is_sigma_transposed_times_the_gradient(f, sigma):
    z = np.array([sigma(x).T @ grad[0] for x, grad in zip(X, GRAD, strict=True)])
    got = make(f=f, sigma=sigma, correlation=0.5).functions(np).f(0, X, U[:, :1], GRAD[:, :1])
    np.testing.assert_allclose(got[:, 0], U[:, 0] * z[:, 1] - (z**2).sum(1))


@pytest.mark.parametrize("xp", [np, torch])
@pytest.mark.parametrize(
    "f",
    [
        ["grad(u[1]) @ x", "grad(u)[0, 2] * u(y)[1] + y[0]"],
        lambda x, u, grad, y, uy: [grad[1] @ x, grad[0, 2] * uy[1] + y[0]],
        lambda x, u, grad, y, uy: torch.stack(
            [(grad[:, 1] * x).sum(1), grad[:, 0, 2] * uy[:, 1] + y[:, 0]], 1
        ),
    ],
)
def test_system_with_a_gradient_and_a_non_local_term(f, xp):
    fn = make(f=f, g=[0, 0], y="normal(x, 1)").functions(xp)
    true = np.stack([(GRAD[:, 1] * X).sum(1), GRAD[:, 0, 2] * UY[:, 1] + Y[:, 0]], 1)
    np.testing.assert_allclose(fn.f(np.zeros(5), X, U[:, :2], GRAD, y=Y, uy=UY[:, :2]), true)
    with pytest.raises(ValueError, match="needs grad and uy"):
        fn.f(0, X, U[:, :2], y=Y)


def test_file_with_all_fields(tmp_path):
    (tmp_path / "pde.yaml").write_text(
        "d: 2\nT: 1\nsigma: 1\ng: sum(x)\nf: u * (1 - u(y))\nparams: {lam: 2}\ny: uniform(0, [1, 2])\n"
        "box: {low: [-1, -.inf], high: [null, 2 * lam], wall: 1/4}\n"
        "jumps: {rate: lam, size: double_exponential(0.3, 3, 3), kind: multiplicative, compensated: true}\n"
    )
    equation = load(tmp_path / "pde.yaml")
    box, jumps = equation.box, equation.jumps
    assert (list(box.low), list(box.high), list(box.wall)) == ([-1, -np.inf], [np.inf, 4], [0.25])
    assert (jumps.rate, jumps.parameters, jumps.multiplicative) == (2, (0.3, 3, 3), True)
    assert (equation.y.law, list(equation.y.parameters[1].value)) == ("uniform", [1, 2])
    assert from_fields(json.loads(json.dumps(equation.fields, allow_nan=False))) == equation
    assert pickle.loads(pickle.dumps(equation)) == equation


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
@pytest.mark.parametrize(
    ("size", "density"),
    [
        ("normal(-0.1, 0.2)", stats.norm(-0.1, 0.2).pdf),
        ("uniform(-0.1, 0.4)", stats.uniform(-0.1, 0.5).pdf),
        ("double_exponential(0.3, 4, 5)", lambda y: 1.2 * np.exp(-4 * y) if y > 0 else 3.5 * np.exp(5 * y)),
    ],
)
def test_compensation_takes_off_the_mean(kind, size, density):
    change = np.expm1 if kind == "multiplicative" else float
    mean = integrate.quad(lambda y: change(y) * density(y), -9, 9, points=[-0.1, 0, 0.4])[0]
    jumps = {"rate": 2, "size": size, "kind": kind}
    assert make(jumps=jumps | {"compensated": True}).jumps.drift == pytest.approx(-2 * mean)
    assert make(jumps=jumps).jumps.drift == 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"g": "sum(grad(u))"}, "only f can"),
        ({"f": "sum(grad(u^2))"}, "grad takes u"),
        ({"f": "grad(u)"}, "Reduce it with sum"),
        ({"f": ["sum(z)", 0], "g": [0, 0]}, r"In a system write grad\(u\[0\]\)"),
        ({"f": lambda t, x, Y, Z: Z.sum(), "params": {"z": 1}}, "hidden_by_a_param"),
        ({"f": "u(y)"}, "needs the field y"),
        ({"f": "-y"}, "The solution is u"),
        ({"f": lambda u, y: u(y), "y": "normal(x, 1)"}, "named uy"),
        ({"y": "normal(x, 1)", "params": {"y": 1}}, "rename it"),
        ({"y": "normal(x)"}, r"expected normal\(mean, sd\) or uniform\(a, b\)"),
        ({"y": "normal(u, 1)"}, "y cannot depend on u"),
        ({"y": "normal(x, -1)"}, "cannot be negative"),
        ({"y": "uniform(1, 0)"}, "a < b"),
        ({"y": "normal(x, 1)", "box": BOX}, "outside the box"),
        ({"y": "uniform(0, 2)", "box": BOX}, "outside the box"),
        ({"box": BOX, "xi": [0, 2, 0]}, r"xi\[1\] = 2 lies outside \[-1, 1\]"),
        ({"box": BOX | {"low": [-1, 1, -1]}}, r"less than high \(coordinate 1\)"),
        ({"box": BOX | {"low": [0, 0]}}, "box.low: has 2 entries"),
        ({"box": BOX | {"low": "x[0]"}}, "cannot depend on x"),
        ({"box": BOX | {"wall": "absorb"}}, "expected reflect, or u on the wall"),
        ({"box": BOX | {"wall": [0, 1]}}, "u has 1"),
        ({"box": BOX | {"hihg": 1}}, "Did you mean 'high'"),
        ({"box": {"low": -1}}, "needs wall"),
        ({"box": {"wall": 0}}, "has no wall"),
        ({"box": [-1, 1]}, "expected the keys"),
        ({"jumps": JUMPS | {"rate": -1}}, "jumps.rate: cannot be negative"),
        ({"jumps": JUMPS | {"size": "cauchy(0, 1)"}}, "expected normal"),
        ({"jumps": JUMPS | {"size": "double_exponential(2, 1, 1)"}}, "p_up"),
        ({"jumps": JUMPS | {"size": "double_exponential(0.5, 1, 0)"}}, "must be positive"),
        ({"jumps": JUMPS | {"kind": "geometric"}}, "additive or multiplicative"),
        ({"jumps": JUMPS | {"correlation": -0.6}}, "between -0.5 and 1"),
        ({"jumps": JUMPS | {"compensated": "maybe"}}, "true or false"),
        (
            {
                "jumps": JUMPS
                | {"size": "double_exponential(0.5, 1, 2)", "kind": "multiplicative", "compensated": True}
            },
            "compensator is infinite",
        ),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_slip_gets_a_message(fields, message):
    with pytest.raises(EquationError, match=message):
        make(**fields)


@pytest.mark.parametrize("name", EACH)
def test_a_method_refuses_by_name_what_it_does_not_honour(name):
    equation = make(**EACH[name])
    assert features.features(equation) == (name,)
    with pytest.raises(EquationError) as caught:
        deepsplit.solve(equation, preset="original")
    assert name in str(caught.value)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        (features.DATES, {"dates": [{"at": 0.5, "u": "u + 1"}]}),
        (features.DATES, {"state": {"a": 1}}),
        (features.OBSTACLE, {"dates": [{"at": "always", "u": "max(u, 1)"}]}),
        (features.MIXED_WALLS, {"box": BOX | {"wall": {"low": 0, "high": 1}}}),
        (features.MOVING_WALLS, {"box": BOX | {"high": "1 + t"}}),
        (features.OWN_CLOCKS, {"jumps": JUMPS | {"clock": "each"}}),
    ],
)
def test_honouring_its_kind_does_not_honour_a_feature(name, fields):
    assert name in features.objection(make(**fields), EACH)
    assert name in KEYWORDS


def test_combinations_are_named():
    both = make(jumps=JUMPS, box=BOX)
    features.refuse_unhonoured(both, "it", [features.JUMPS, features.REFLECTION])
    with pytest.raises(EquationError, match=r"reflecting walls \(box\) together with jumps"):
        features.refuse_unhonoured(both, "it", [features.JUMPS], [features.REFLECTION])
    assert not features.features(make(jumps=JUMPS | {"rate": 0}, y="normal(x, 1)"))


@pytest.mark.parametrize(
    "fields",
    [{"box": BOX | {"high": "a"}}, {"jumps": JUMPS | {"rate": "a"}}, {"y": "normal(x, a)", "f": "u(y)"}],
)
def test_params_within_these_fields_change_the_problem(fields):
    assert problem(make(**fields, params={"a": 1})) != problem(make(**fields, params={"a": 2}))


def test_closed_form_stands_beside_a_feature():
    assert exact(make(f="sum(z)", solution="sum(x) + d * (T - t)")).value == pytest.approx([3])
