"""Derivatives of trees, against torch's on the same formulas."""

import numpy as np
import pytest
import torch

from semilinear import Equation
from semilinear.formula.derivatives import derivative, gradient, is_continuous
from semilinear.formula.tree import evaluate, leaf, walk
from tests.contract.test_forms_agree import BINARY, MIXING, PARTS, REDUCTIONS, UNARY, A, B, D, formula


def make(**fields):
    params = {"a": -1.3, "w": np.linspace(-1, 2, D), "A": A, "B": B}
    return Equation(**{"d": D, "T": 1, "sigma": 1, "f": 0, "g": 0, "params": params} | fields)


def gradient_at(text, x, **fields):
    return evaluate([gradient(make(g=text, **fields).trees.g[0], len(x))], {"x": np.array(x, float)})[0]


def check(text, random):
    x = torch.tensor(random.normal(size=D), requires_grad=True)
    (make(g=text).functions(torch).g(x) + 0 * x).mean().backward()
    np.testing.assert_allclose(gradient_at(text, x.tolist()), x.grad, rtol=1e-9, atol=1e-11, err_msg=text)


def test_every_operation():
    random = np.random.default_rng(0)
    vectors = [form.format("x") for form in UNARY + MIXING] + ["x % (2 + x[0]^2)", "x[[0, 0, 1, 1, 1, 5, 5]]"]
    vectors += [form.format(*sides) for form in BINARY for sides in (("x", "(w * x[1])"), ("x[2]", "x"))]
    texts = [f"sum(w * ({vector}))" for vector in [*vectors, "[x[1]^2, t, 1, x[0], sum(x), x[1], 0]"]]
    for text in texts + [f"{name}({part.format('x')})" for name in REDUCTIONS for part in PARTS]:
        check(text, random)


def test_random_formulas():
    random = np.random.default_rng(1)
    for _ in range(100):
        check(formula(random, 4), random)


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("prod(x)", [0, -4, 0]),
        ("sum(where(x > 0, sqrt(x), 0))", [0, 0, 0.25]),
        ("sum(sqrt(maximum(x, 0)))", [0, 0, 0.25]),
        ("max(x * 0 + x[2])", [0, 0, 1]),
        ("7", [0, 0, 0]),
    ],
)
def test_zeros_ties_and_branches_not_taken(text, true):
    np.testing.assert_allclose(gradient_at(text, [-1, 0, 4], d=3, params={}), true, strict=False)


def test_cost_is_free_of_d():
    def nodes(d):
        root = make(d=d, params={}, g="sum(x[1:] * x[:-1]) + max(x[: d // 2]) + x[3]").trees.g[0]
        return len(walk([gradient(root, d)]))

    assert nodes(20) == nodes(20_000)
    text = " + ".join(f"{i} * x[{i}]" for i in range(12))
    assert gradient_at(text, np.ones(14), d=14, params={}).tolist() == [*range(12), 0, 0]


def test_other_leaves():
    root = make(f=["t^2 * u[1] * sum(w * grad(u[0])) + u[0] + sum(grad(u[1]))", 0], g=[0, 0]).trees.f[0]
    leaves, w = (
        {"t": np.array([3.0]), "u": np.array([5.0, 2]), "grad": np.ones((2, D))},
        np.linspace(-1, 2, D),
    )
    for variable, true in (leaf("t"), 12 * w.sum()), (leaf("u", 1), 9 * w.sum()), (leaf("grad", 0), 18 * w):
        np.testing.assert_allclose(evaluate([derivative(root, variable, D)], leaves)[0], true)


@pytest.mark.parametrize(
    ("text", "continuous"),
    [
        ("max(max(x) - 1, 0) + abs(x[0]) + interp(x[1], [0, 1], [1, 2])", True),
        ("where(x[0] > 1, x[0] - 1, 0) + (x[1] > 0) * x[1] + where(x[0] < x[1], x[0], x[1])", True),
        ("where(t > 0.5, x[0], 1) + floor(t)", True),
        ("x[0] > 1", False),
        ("where(x[0] > 1, x[0], 0)", False),
        ("(floor(x[0]) > 0) * floor(x[0])", False),
        ("sum(sign(x))", False),
        ("x[0] % 1", False),
        ("interp(x[0], [0, 1, 1], [0, 1, 2])", False),
    ],
)
def test_continuity(text, continuous):
    assert is_continuous(make(f=text).trees.f) == continuous
