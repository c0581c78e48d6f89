"""Formulas and fields, as people write them and as they get them wrong."""

import math
import pickle

import numpy as np
import pytest

from reports.store.identity import problem
from semilinear import Equation, EquationError
from semilinear.analysis.reduction import reduce
from semilinear.formula.tree import evaluate_system, walk

X = np.array([0.5, -2.0, 3.0])


def make(**fields):
    return Equation(**{"d": 3, "T": 1, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


def f_at(equation, t=0.25, u=(1.5, -1.0)):
    return evaluate_system(equation.trees.f, {"t": np.array([t]), "x": X, "u": np.array(u)})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("u - u^3 + 1", 1.5 - 1.5**3 + 1),
        ("-u^2", -2.25),
        ("2^-1^2", 0.5),
        ("u\u00b2 \u2212 2\u00b7u \u00d7 \u03c0", 2.25 - 3 * math.pi),
        ("np.exp(u) + numpy.pi + math.sqrt(4)", math.exp(1.5) + math.pi + 2),
        ("ln(u) + arctan(u)", math.log(1.5) + math.atan(1.5)),
        ("max(u, 2) + min(u, 2, 1) + max(x)", 6),
        ("sum(max(x, 0))", 3.5),
        ("max([u, 7])", 7),
        ("np.linalg.norm(x) + mean(x) + prod(x)", math.sqrt(13.25) + 0.5 - 3),
        ("x[0] + x[-1] + x[d - 2] + u[0]", 3),
        ("  1e-3 *\n u ", 1.5e-3),
        ("where((u > 1) & (t < 0), 1, 2) + (1 < u < 2) + (3 if t > 0 or u < 0 else 4)", 6),
        ("clip(u, 0, 1) + clip(u, 2, inf) + T * d", 6),
        ("[1, 2, 3] @ x", 5.5),
        ("(x**2 / max(x) + [1, 2, t])[2]", 3.25),
        ("sum(x * u / norm(x))", 2.25 / math.sqrt(13.25)),
        ("+".join(["u"] * 400), 600),
        ("max(x[0]-1,x[1]-1,0) + min(2*u,3*t,1)", 0.75),
        ("norm.cdf(u) - scipy.stats.norm.cdf(2 * u + 1, 1, 2) + special.ndtr(0)", 0.5),
        ("norm.pdf(u, 1, 2)", math.exp(-1 / 32) / math.sqrt(8 * math.pi)),
        ("erf(u) + 2 * erfc(u) + expit(u)", 1 + math.erfc(1.5) + 1 / (1 + math.exp(-1.5))),
        ("sum(sign(x)) + sign(u - 1.5) + heaviside(u - 1.5, 0.25) + sum(heaviside(x))", 3.25),
        ("-u % 2 + u // 0.4 + floor(-u) + ceil(u) + 1 // 0.1", 12.5),
        ("relu(-u) + softplus(u) + log2(8) + log10(u)", math.log(1 + math.exp(1.5)) + 3 + math.log10(1.5)),
        ("interp(t, [0, 1], [2, 6]) + sum(interp(x, [0, 1], [2, 6]))", 15),
        ("sum(x[1:] * x[:-1]) + max(x[::-1][1:]) + x[[0, 2]] @ [1, 10] + x[0:1]", 24.5),
        ("sum(diff(x)^2) + roll(x, 1)[0] + cumsum(x)[1] + concatenate([t], x, x)[4]", 33.25),
        ("arange(d) @ x + arange(1, d + 1)[0] + linspace(0, 1, d) @ x", 7),
        ("([[1, 2, 0], [0, 1, t]] @ x)[1] + (x @ diag(x))[2] + sum(x[:, None] * x)", 10),
    ],
)
def test_formula_means_what_it_says(text, value):
    assert f_at(make(f=text)) == pytest.approx([value])


def test_reductions_run_over_a_system():
    for d in 2, 3:  # u is no vector of coordinates, though k may equal d
        equation = make(d=d, f=["-norm(u) + max(u)", "u @ [1, 2] + sum(u[1:]^2)"], g=[1, 0])
        assert equation.functions(np).f(0, np.zeros(d), [3, -4]) == pytest.approx([-2, 11])
        assert not any(node.vector for node in walk(equation.trees.f))
    assert f_at(make(f="A @ u - u", g=[1, 0], params={"A": [[0, 1], [2, 0]]})) == pytest.approx([-2.5, 4])


@pytest.mark.parametrize("name", ["erf", "sign", "floor", "diag", "interp", "z", "y", "grad", "mod", "diff"])
def test_param_hides_a_newer_name(name):
    assert f_at(make(f=f"{name} * u + floor(u)", params={name: 2})) == pytest.approx([4])
    assert f_at(make(f=eval(f"lambda u, {name}: {name} * np.floor(u)"), params={name: 2})) == pytest.approx(
        [2]
    )


def test_table_may_have_any_length():
    table = {"times": [0, 1], "rates": [2, 6]}
    assert f_at(make(f="interp(t, times, rates)", params=table)) == pytest.approx([3])
    traced = make(f=lambda t, times, rates: np.interp(t, times, rates**2), params=table)
    assert f_at(pickle.loads(pickle.dumps(traced))) == pytest.approx([12])


def test_slices_cost_the_same_nodes_at_any_d():
    def nodes(d):
        equation, x = (
            make(d=d, g="sum(x[1:] * x[:-1]) + max(log(x[1::2]))"),
            np.arange(d) * (-1.0) ** np.arange(1, d + 1),
        )
        assert equation.functions(np).g(x) == pytest.approx([x[1:] @ x[:-1] + np.log(x[1::2]).max()])
        return len(walk(equation.trees.g))

    assert nodes(20) == nodes(100_000)


@pytest.mark.parametrize(
    "g", ["sum(x[1:]^2)", "sum(roll(x, 1) * x)", "sum((A @ x)^2)", "sum(A @ x)", "sum(x % 2)"]
)
def test_no_false_proof_of_one_variable(g):
    equation = make(d=8, g=g, params={"A": np.tri(8)})
    assert reduce(equation, 1) is None and reduce(equation, 2) is None


@pytest.mark.parametrize(
    "fields",
    [{"xi": [1, 2]}, {"xi": np.ones((1, 2))}, {"xi": np.ones((2, 1))}, {"mu": (0, "t")}, {"sigma": np.eye(2)}]
    + [{"correlation": [[1, 0.5], [0.5, 1]]}],
)
def test_d_is_inferred(fields):
    assert make(d=None, **fields).xi.shape == (2,)


def test_params_may_be_vectors_and_use_each_other():
    equation = make(
        T="1 / n", f="sum(w * x) + w[1] + half", params={"n": 4, "w": [1, "1/2", 0], "half": "T / 2"}
    )
    assert (equation.T, f_at(equation)) == (0.25, pytest.approx([0.125]))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"f": "2u"}, r"f, column 2: write the product with \*, as in 2\*u"),
        ({"f": "u^2 + 1e-3x"}, r"column 11: .* 1e-3\*x"),
        ({"f": "u (1 - u)"}, r"write products with \*"),
        ({"f": "2(1 - u)"}, r"write products with \*"),
        ({"f": "sin u"}, "operator is missing"),
        ({"f": "0,5 * u"}, "decimals with a point"),
        ({"f": "exp(0,5 * u)"}, "decimals with a point"),
        ({"f": "max(u, 0,5)"}, "decimals with a point"),
        ({"T": "0,5"}, "T, column 2: write decimals"),
        ({"f": "sinn(u)"}, "Did you mean 'sin'"),
        ({"f": "sinc(u)"}, "'sinc'. Formulas have"),
        ({"f": "erfi(u)"}, "'erfi'. Formulas have"),
        ({"f": "cot(u)"}, r"Write 1 / tan\(a\)"),
        ({"f": "N(u)"}, "Write ndtr"),
        ({"f": "x1"}, "start at 0"),
        ({"f": "max(u,0,5)"}, "decimals with a point"),
        ({"f": "max(u-0,5,t)"}, "decimals with a point"),
        ({"f": "sum(x[1:] * x)"}, "2 and 3 entries do not match"),
        ({"f": "sum(x[3:])"}, "slice of 3 entries is empty"),
        ({"f": "sum(x[x > 0])"}, "write where"),
        ({"f": "x[:, 0]"}, "x is one point"),
        ({"f": "interp(u, [1, 0], [0, 1])"}, "rising order"),
        ({"f": "interp(u, [0, 1], [0, t])"}, "constant lists"),
        ({"f": "sum(arange(1e12))"}, "10,000,000"),
        ({"mu": "x[1:]"}, "mu: has 2 entries, but d = 3"),
        ({"mu": "[[1, 2], [3, 4]] @ x"}, "no matrix product"),
        ({"d": 10**5, "g": "max(cumsum(x))"}, "the limit is 5,000"),
        ({"d": 1000, "g": "sum(exp(x[:, None] - x).T)"}, "the limit is 5,000"),
        ({"f": "rat * u", "params": {"rate": 1}}, "Did you mean 'rate'"),
        ({"f": "(u"}, "never closed"),
        ({"f": "|u|"}, "abs"),
        ({"f": "u # note"}, "comment"),
        ({"f": "np.sum(np.max(x, 0))"}, "axis"),
        ({"f": "where(u > 0 & u < 1, 1, 0)"}, "parentheses"),
        ({"f": "1/0 + u"}, "not a finite"),
        ({"f": "9**9**9**9"}, "not a finite"),
        ({"f": "x[3]"}, "out of range"),
        ({"f": "sum(u)"}, "single number"),
        ({"f": ""}, "empty"),
        ({"f": None}, "f: missing"),
        ({"f": True}, "expected a number"),
        ({"g": "x**2"}, "g: .* Reduce it with sum"),
        ({"g": "u"}, "g cannot depend on u"),
        ({"f": ["u[0]", "u[1]"]}, "f: has 2 component.*g has 1"),
        ({"f": ["u", "u"], "g": [1, 2]}, r"write u\[0\] to u\[1\]"),
        ({"xi": [1, 2]}, "xi: has 2 entries, but d = 3"),
        ({"xi": "x"}, "xi cannot depend on x"),
        ({"xi": math.nan}, "finite"),
        ({"T": 0}, "T: .* positive"),
        ({"T": "1/q"}, "unknown name 'q'"),
        ({"r": -1}, "r: must be positive"),
        ({"d": 0}, "d: must be"),
        ({"d": 2.5}, "d: must be"),
        ({"d": 10**9}, "10,000,000"),
        ({"sigma": [[1, 0], [0, 1]]}, "3 rows"),
        ({"sigm": 1}, "Did you mean 'sigma'"),
        ({"params": {"x": 1}}, "already has a meaning"),
        ({"params": {"lambda": 1}}, "lam for lambda"),
        ({"params": {"w": [1, 2]}}, "params.w: has 2 entries"),
        ({"correlation": -0.6}, "positive semi-definite"),
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "positive semi-definite"),
        ({"correlation": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"correlation": 2 * np.eye(3)}, "diagonal"),
        ({"f": "sin(" * 150 + "u" + ")" * 150}, "limit is 100"),
        ({"f": "(" * 5000 + "u" + ")" * 5000}, "limit is 100"),
        ({"f": "-" * 100_000 + "u"}, "nested too deeply"),
        ({"f": "u+" * 300_000 + "u"}, "limit is 500,000"),
        ({"f": "+".join(f"sin(cos(tanh(exp({i} * u))))" for i in range(900))}, "limit is 5,000"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_slip_gets_a_message(fields, message):
    with pytest.raises(EquationError, match=message) as caught:
        make(**fields)
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path({path!r}).touch()",
        "open({path!r}, 'w')",
        "np.save({path!r}, 1)",
        "u.__class__",
        "(lambda: 1)()",
        "[a for a in x]",
        "(a := 1)",
        "f'{{u}}'",
        "u\nimport os",
    ],
)
def test_text_is_never_run(text, tmp_path):
    text = text.format(path=str(tmp_path / "proof"))
    for fields in {"f": text}, {"T": text}, {"params": {"a": text}}, {"params": {text: 1}}:
        with pytest.raises(EquationError):
            make(**fields)
    assert not list(tmp_path.iterdir())


def test_no_name_reaches_generated_source():
    from mlp.fixed.job import Job

    plain = make(f="a * u", params={"a": 2})
    odd = make(f="load * u", params={"load": 3}, name='"""\nimport os')
    assert (
        Job.create(plain, 1).settings.program.units["add_f"].source
        == Job.create(odd, 1).settings.program.units["add_f"].source
    )


A = np.array([[1.0, 2, 0], [0, 1, 0], [3, 0, 1]])


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x, u: np.log(0.5 * (1 + np.sum(x**2))) - t * u**3,
        lambda t, x, u: -((u - t) ** 2) / (2 - (u - 1)) / 3 + (-2.0) ** 2 * 2**-u,
        lambda t, x, u: np.where((x > 0) & ~(x > 1), np.sin(x), np.abs(x)).mean() + x.max() + x[-1],
        lambda t, x, u: np.linalg.norm(A @ x) + x @ A[0] + np.dot(x, x) / len(x) + (x @ A)[0],
        lambda t, x, u: np.clip(u, None, 1) + np.maximum(x - 1, 0).prod() + np.sum(x[:2] ** 2) + sum(x),
        lambda t, x, u: np.float64(2) * u + np.tan(u) + np.sign(x).sum(axis=-1) + np.sum(np.ones_like(x)),
        lambda t, x, u: np.max(x[1:]) + np.mean(np.maximum(x[:2], u)) + np.linalg.norm(np.sin(x)[::2]),
        lambda t, x, u: np.sum(np.where(x[1:] > 0, x[1:] - x[:-1], t)) + np.clip(x[:2], 0, 1).sum(),
        lambda t, x, u: np.sum(0.2 * np.diag(x) @ A + x[:, None] * A - np.eye(3) * np.cos(x)),
        lambda t, x, u: (u**2) ** t - (u - (t - 1)) + np.sum(np.exp(x[1:])),
    ],
)
def test_traced_function_is_the_function(function):
    assert f_at(make(f=function)) == pytest.approx([function(0.25, X, np.float64(1.5))])


def test_traced_equation_is_the_written_one():
    """The same tree, so the same kernel and the same speed."""
    traced = make(
        f=lambda y: np.array([y[1] / (1 + y[1] ** 2), 2 * y[0]]),
        g=[lambda x, K: np.maximum(np.mean(x) - K, 0), lambda x: np.sum(x**2)],
        mu=lambda t, x: t * x,
        sigma=np.cos,
        params={"K": 3},
    )
    written = make(
        f=["u[1] / (1 + u[1]^2)", "2 * u[0]"],
        g=["max(mean(x) - 3, 0)", "sum(x^2)"],
        mu="t * x",
        sigma="cos(x)",
    )
    assert problem(traced) == problem(written)
    assert pickle.loads(pickle.dumps(traced)) == traced
    assert "mu='t * x'" in repr(traced)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda u: u if u > 0 else 0, "np.where"),
        (lambda u: max(u, 0), "np.maximum"),
        (lambda u: math.exp(u), "np.exp for math.exp"),
        (lambda x, u: np.argsort(x)[0], "np.argsort is not traced"),
        (lambda a, b, c, e: a, "name its arguments"),
        (lambda u, y: u, "name its arguments"),
        (lambda u: None, "returns None"),
    ],
)
def test_what_cannot_be_traced_names_the_way_out(function, message):
    with pytest.raises(EquationError, match=message):
        make(f=function)


def test_equation_cannot_be_changed_under_a_solver():
    xi = np.zeros(3)
    equation = make(xi=xi)
    xi[0] = 1
    assert not equation.xi.any() and not equation.xi.flags.writeable
    with pytest.raises(AttributeError, match="cannot be changed"):
        equation.T = 2
