"""Functions in NumPy, SciPy and torch, as the field's codes write them, against their own values."""

import pickle
import sys

import numpy as np
import pytest
import scipy.special
import scipy.stats
import torch
from scipy.stats import norm

from semilinear import Equation, EquationError
from semilinear.formula.tree import walk
from semilinear.process.dynamics import classify

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::SyntaxWarning")

D = 6
RANDOM = np.random.default_rng(0)
X, U, TIMES = RANDOM.normal(size=(5, D)), RANDOM.normal(size=(5, 1)), RANDOM.random((5, 1))
A, W = RANDOM.normal(size=(D, D)), RANDOM.normal(size=D)
N = norm.cdf


def make(**fields):
    return Equation(**{"d": D, "T": 1, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


UNARY = [
    "-{}", "np.abs({})", "np.tanh(1.0 * {})", "({} > 0.1)", "np.logical_not({})", "np.sign({})", "({}) ** 2",
    "np.floor(0.7 * {} + 0.123)", "(1.3 * {} + 0.01) % 0.77", "scipy.special.erf(1.0 * {})", "~({} < 0.2)",
    "np.clip({}, -0.5, None)", "np.interp(1.0 * {}, [-1, 0, 2], [1, 3, -1])", "np.ones_like({})",
    "np.sum({})", "np.sum({}, -1)", "np.mean({}, axis=0, keepdims=True)", "np.max({}, axis=-1)", "np.min({})",
    "np.prod({}, axis=0)", "np.linalg.norm({})", "np.linalg.norm({}, 1, axis=-1)", "np.var({}, axis=0)",
    "np.any({} > 0.3)", "np.all({}, axis=-1)", "np.count_nonzero({} > 0.2)", "np.cumsum({})", "np.diff({})",
    "{}[0]", "{}[1:]", "{}[:-1]", "{}[::-1]", "{}[..., ::2]", "{}[..., -1]", "{}[:, None]", "{}[None]",
    "{}[[0, 0, -1]]", "np.transpose({})", "np.ravel({})", "np.roll({}, 1)", "np.diag({})", "np.squeeze({})",
    "np.reshape({}, (2, -1))", "np.tile({}, 2)", "np.trace({})",
]  # fmt: skip
BINARY = [
    "({} + {})", "({} + {})", "({} - {})", "({} * {})", "({} / (2.5 + np.tanh(1.0 * {})))", "({} @ {})",
    "np.dot({}, {})", "np.inner({}, {})", "np.outer({}, {})", "np.maximum({}, {})", "np.logical_or({}, {})",
    "({} <= {} + 0.01)", "(({} > 0.1) + ({} > 0.2))", "(({} > 0.1) * ({} > 0.2))", "np.where({}, {}, 0.3)",
    "np.concatenate([{}, {}])", "np.hstack([{}, {}])", "np.stack([{}, {}], -1)", "np.append({}, {})",
    "np.einsum('...i,...i->...', {}, {})", "np.logical_xor({}, {})", "put({}, {})",
]  # fmt: skip


def put(array, value):
    result = 1.0 * array
    result[1:] = value
    return result


def program(random, names, steps):
    """Grown a step at a time, with each step tried in NumPy, so that the shapes fit."""
    known = [*names, "x", "x", "(-0.5)", "True"]
    while steps:
        recent = [known[-1 - int(i)] for i in random.integers(0, [3, len(known)])]
        forms = UNARY if random.random() < 0.5 else BINARY
        text = f"({forms[random.integers(len(forms))].format(*random.permutation(recent))})"
        try:
            value = np.asarray(eval(text, globals() | names))  # the test's own text
        except (TypeError, ValueError, IndexError):
            continue
        if 0 < value.size <= 64 and value.ndim <= 2 and len(text) < 400 and "x" in text.replace("ax", ""):
            known.append(text)
            steps -= 1
    return f"np.sum(np.cos(np.arange({value.size})) * np.ravel({known[-1]}))"


@pytest.mark.parametrize("d", [1, 2, 6])
@pytest.mark.parametrize("count", [60, pytest.param(300, marks=pytest.mark.slow)])
def test_random_programs_have_numpys_values(d, count, monkeypatch):
    monkeypatch.setattr("semilinear.formula.trace.agreement.check", lambda *args, **options: None)
    random, constants = np.random.default_rng([d, count]), {"A": A[:d, :d], "W": W[:d]}
    refused = 0
    for _ in range(count):
        text = program(random, constants | {"t": TIMES[0, 0], "u": U[0, 0], "x": X[0, :d]}, 6)
        function = eval(f"lambda t, x, u: {text}", globals() | constants)
        try:
            fn = make(d=d, f=function).functions(np)
        except EquationError as error:
            assert "cannot be traced" in str(error), text
            refused += 1
            continue
        true = [[function(*point)] for point in zip(TIMES[:, 0], X[:, :d], U[:, 0], strict=True)]
        np.testing.assert_allclose(fn.f(TIMES, X[:, :d], U), true, rtol=1e-9, atol=1e-9, err_msg=text)
    assert refused <= 0.02 * count


def filled_in_a_loop(x):
    out = np.zeros(D)
    for i in range(D):
        out[i] = x[i - 1] * x[i]
    return out @ W


@pytest.mark.parametrize(
    "function",
    [
        filled_in_a_loop,
        lambda x: np.max([x[0] - 0.1, 0]) + np.maximum(np.asarray(x, dtype=float), 0).sum(),
        lambda x: np.cross(x[:3], x[3:]) @ W[:3] + np.maximum.reduce(x) + np.cumprod(x[1:])[2],
        lambda x: (
            scipy.special.logsumexp(x) + np.select([x[0] < 0, x[1] < 0], [1, x[2]], 3) + np.fmod(x[0], 0.3)
        ),
        lambda x: np.sum(np.dot(-0.5, x) ** 2),
        lambda x: (x[0] > 0) + (x[1] > 0),
        lambda x: (x[0] > 0).astype(float) + (x[1] > 0) + (3 * x[2]).astype(int),
        lambda x: norm.cdf(x[0]) + N(x[1]) + scipy.stats.norm(1, 2).cdf(x[2]) + norm.sf(x[3], scale=2),
        lambda x: norm.pdf(x, loc=W).sum() + scipy.special.ndtr(x[0]) + scipy.special.expit(x[1]),
        lambda x: np.interp(x, [-1, 0, 1], [1, 2, 0], left=5, right=-5).sum() + np.logaddexp(x[0], 1),
        lambda x: np.average(x, weights=W**2) + x.std(ddof=1) + np.linalg.norm(x, np.inf) + x @ A @ x,
        lambda x: np.sin(x[None, :] - x[:, None]).mean(1) @ W + np.exp(np.asarray(x)).sum(),
    ],
)
def test_function_of_one_point(function):
    np.testing.assert_allclose(make(g=function).functions(np).g(X)[:, 0], [function(x) for x in X])
    assert norm.cdf == N and "cdf" not in vars(type(norm)) and np is sys.modules["numpy"]


def filled(t, x, y):
    out = torch.zeros_like(x)
    out[:, 1:-1] = x[:, 2:] - x[:, :-2]
    out[:, 0] += y[:, 0]
    return out.pow(2).sum(dim=1, keepdim=True)


A64, LINEAR = torch.tensor(A), torch.nn.Linear(D, 1).double()
FOR_BATCHES = {
    np: [
        lambda t, X, Y: np.sum(X**2, 1, keepdims=True) * Y,
        lambda t, x, y: x[:, 0:1] * t - np.max(x[:, 1:], axis=1).reshape(-1, 1),
        lambda t, x, y: np.linalg.norm(x @ A, axis=1) / x.shape[1] + np.einsum("bi,ij,bj->b", x, A, x),
        lambda t, x, y: np.ones((len(x), 1)) * y,
        lambda t, x, y: np.zeros(x.shape[0]),
    ],
    torch: [
        lambda t, X, Y: torch.log(0.5 + 0.5 * torch.sum(X**2, 1, keepdim=True)) - Y.pow(3),
        lambda t, x, y: torch.clamp(torch.max(x, dim=1, keepdim=True)[0] - 1, min=0) + torch.max(y, t),
        lambda t, x, y: x.min(1).values.unsqueeze(-1) * torch.relu(y) + x.var(1, keepdim=True) / x.size(1),
        lambda t, x, y: torch.norm(x @ A64, dim=-1).view(-1, 1) + (A64[0] * x).mean(-1, keepdim=True),
        lambda t, x, y: torch.where(y > 0, torch.erf(y), torch.zeros_like(y)) + (x[:, :1] > 0).float(),
        lambda t, x, y: torch.cat([t, torch.sigmoid(x)], dim=1).prod(1) + torch.logsumexp(x, 1),
        lambda t, x, y: torch.distributions.Normal(0.0, 2.0).cdf(y) + torch.special.ndtr(y) + LINEAR(x),
        lambda t, x, y: 1 - torch.tensor(2.0) ** y / torch.nn.functional.softplus(t) - A64[0, 0] / y,
        lambda t, x, y: torch.ones(x.shape[0], 1, device=x.device, dtype=x.dtype) - y * torch.as_tensor(t),
        filled,
    ],
}


@pytest.mark.parametrize(("xp", "function"), [(xp, f) for xp in FOR_BATCHES for f in FOR_BATCHES[xp]])
def test_function_of_a_batch(xp, function):
    with torch.no_grad():
        true = np.asarray(function(*map(xp.asarray, (TIMES, X, U)))).reshape(-1, 1)
    np.testing.assert_allclose(make(f=function).functions(np).f(TIMES, X, U), true, atol=1e-12)


def test_whole_equation_for_batches():
    batched = Equation(
        T=1,
        xi=torch.ones(1, D),
        f=lambda t, X, Y, Z: torch.cat([Y[:, 1:], -Y[:, :1]], 1),
        g=lambda X: np.stack([X[:, 0], np.sum(X, 1)], axis=1),
        mu=lambda t, X: np.zeros((100, D)),
        sigma=lambda t, X: 0.4 * torch.diag_embed(X),
    )
    written = make(xi=1, f=["u[1]", "-u[0]"], g=["x[0]", "sum(x)"], sigma="x * 0.4")
    assert (batched.trees.f, batched.trees.g) == (written.trees.f, written.trees.g)
    assert batched.trees.sigma is written.trees.sigma and classify(batched).kind == "geometric"


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda t, y: t - y, "t - u"),
        (lambda t, x, y, z: t * x[0] - y, "t * x[0] - u"),
        (lambda x, y, z: x[0] - y, "x[0] - u"),
        (lambda t, s, v: t * s[0] - v, "t * x[0] - u"),
        (lambda a, b: a[0] - b, "x[0] - u"),
        (lambda u, scale=2, T=7: scale * u + T, "2 * u + 1"),
    ],
)
def test_arguments_get_what_their_names_say(function, text):
    assert make(f=function).trees.f == make(f=text).trees.f


@pytest.mark.parametrize(
    ("fields", "reading"),
    [
        ({"f": lambda s, y: -s * y}, r"f\(s, y\) is read by position as f\(x, u\): s is the point"),
        ({"f": lambda t, y, z: -y}, r"as f\(t, x, u\).* y suggests the value of u"),
        ({"f": lambda S: S}, "S suggests the point"),
        ({"sigma": lambda tau: 1 + tau}, r"as sigma\(x\).* tau suggests the time"),
    ],
)
def test_misleading_name_shows_the_reading(fields, reading):
    with pytest.warns(UserWarning, match=reading) as caught:
        make(d=1, **fields)
    assert caught[0].filename == __file__


def changes_a_view(x):
    doubled = 2 * x
    head = doubled[:2]
    head *= 3
    return doubled.sum()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"g": changes_a_view}, "g: tracing does not give the function's values: at t = "),
        ({"g": lambda x: x[0] + RANDOM.normal()}, "does not give the function's values"),
        ({"mu": lambda x: x if isinstance(x, np.ndarray) else -x}, "mu: tracing does not give"),
        ({"sigma": lambda x: np.diag(x) @ (A if isinstance(x, np.ndarray) else A.T)}, "sigma: tracing"),
        ({"g": lambda x: x[:, :1] - np.mean(x[:, 1])}, "mixes the points of a batch"),
        ({"g": lambda x: x**2}, "Reduce it with sum"),
        ({"g": lambda x: x[x > 0].sum()}, "np.where"),
        ({"g": lambda x: torch.argsort(x)[0]}, "torch's argsort is not traced"),
        ({"mu": lambda x: x[..., 1:]}, r"the shape \(5,\), not 1 or d = 6"),
        ({"d": 10**6, "g": lambda x: sum(x)}, "limit is 5,000"),
        ({"d": 10**5, "sigma": lambda x: np.outer(x, x)}, "limit is 5,000"),
        ({"d": 1000, "sigma": lambda x: np.exp(-np.abs(x[:, None] - x)).T}, "limit is 5,000"),
    ],
)
def test_refusal_names_the_cause(fields, message):
    with pytest.raises(EquationError, match=message):
        make(**fields)


def test_function_that_fails_on_numbers_is_said_to_be_unchecked():
    with pytest.warns(UserWarning, match="unchecked"):
        equation = make(g=lambda x: (x[0] > 0) - (x[0] < 0))
    assert equation.functions(np).g(X)[:, 0] == pytest.approx(np.sign(X[:, 0]))


@pytest.mark.parametrize("d", [3, 120])
def test_matrix_forms_are_sampled_exactly(d):
    vol, L = np.linspace(0.1, 0.6, d), np.linalg.cholesky(0.5 * np.eye(d) + 0.5)
    forms = [lambda x: np.diag(vol * x) @ L, lambda x: (vol * x)[:, None] * L, "diag(vol * x) @ L"]
    forms += [lambda x: (L.T * x * vol).T, lambda X: np.einsum("bi,ij->bij", vol * X, L)]
    for sigma in forms:
        equation = make(d=d, xi=100, mu="0.05 * x", sigma=sigma, params={"vol": vol, "L": L})
        dynamics = classify(equation)
        assert dynamics.kind == "geometric"
        np.testing.assert_allclose(np.reshape(dynamics.s, (-1, 1)) * dynamics.mixing, vol[:, None] * L)


@pytest.mark.parametrize(
    "sigma",
    [
        lambda t: (1 + t) * A[:2, :2],
        lambda t, x: np.diag(np.array([t, t**2]) * x),
        lambda t: np.sqrt(np.diag(t * W[:2] ** 2) + np.diag(t**2 * np.ones(2))),
        [["t", 0], [0, "exp(t)"]],
        [[2, 0], [0, "t"]],
        [["0.2 * t * x[0]", 0], ["x[1] * t / 10", "-t * x[1]"]],
    ],
)
def test_matrix_with_a_term_structure_is_one(sigma):
    equation = make(d=2, sigma=sigma)
    dynamics, x = classify(equation), np.array([2.0, 3.0])
    s = dynamics.terms.coefficients(np.array([0.3]))[2][0] * (x if dynamics.terms.geometric else 1)
    ours = np.reshape(s, (-1, 1)) * (dynamics.mixing if np.ndim(dynamics.mixing) else np.eye(2))
    np.testing.assert_allclose(ours, equation.functions(np).sigma(0.3, x, np.eye(2)).T)


def test_large_matrix_is_one_node_and_travels_as_numbers():
    matrix, x = RANDOM.normal(size=(2, 200, 200))
    equation = pickle.loads(pickle.dumps(make(d=200, mu=lambda x: matrix @ x)))
    assert [node.op for node in walk([equation.trees.mu])] == ["x", "matvec"]
    np.testing.assert_allclose(equation.functions(np).mu(0, x), x @ matrix.T)
    assert classify(make(d=200, mu=lambda x: np.diag(matrix[0]) @ x)).kind == "linear"
