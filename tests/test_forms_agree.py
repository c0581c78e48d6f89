"""Random formulas have one value in plain NumPy, in the tree, in the kernel and in torch."""

import numpy as np
import pytest
import torch

import mlp
from deepsplit.problem import Problem
from semilinear import Equation
from semilinear.formula.tree import evaluate_system

K, D = 12, 5
# Each is smooth or Lipschitz on all reals, but for `where`, whose test is rarely close.
UNARY = [
    "exp(-abs({}))", "log(1 + ({})**2)", "sqrt(1 + abs({}))", "sin({})", "cos({})", "tanh({})", "atan({})",
    "-({})", "tanh({})**3", "(2 + sin({}))**-2", "(1 + abs({}))**0.3", "clip({}, -0.5, 1)",
]  # fmt: skip
BINARY = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (2 + cos({})))", "minimum({}, {})", "maximum({}, {})",
    "where({0} < {1} + 0.01, {1}, 2)", "(2 + sin({}))**cos({})", "({} >= {} + 0.01) * 1",
]  # fmt: skip
REDUCTIONS = ["sum", "mean", "max", "min", "prod", "norm"]


def formula(random, depth, vector=False, nested=True):
    def pick(options):
        return options[random.integers(len(options))]

    if depth == 0:
        return pick(
            ["x", "(w * x)"] if vector else ["0.7", "a", "pi", "(T / d)", *["x[1]", "x[-1]"] * nested]
        )
    if not vector and nested and random.random() < 0.4:
        return f"{pick(REDUCTIONS)}({formula(random, depth - 1, True)})"
    first = formula(random, depth - 1, vector, nested)
    if random.random() < 0.5:
        return pick(UNARY).format(first)
    return pick(BINARY).format(first, formula(random, depth - 1, vector and random.random() < 0.6, nested))


def with_numpy(texts, x, w):
    names = vars(np) | {"norm": np.linalg.norm, "x": x, "w": w, "a": -1.3, "T": 1, "d": D}
    return np.array([eval(text, names) for text in texts])  # the test's own text


def check(texts, random, dtype, kernel):
    x, w = random.normal(size=(2, D))
    tolerance = 1e-11 if dtype == "float64" else 1e-4
    true = pytest.approx(with_numpy(texts, x, w), rel=tolerance, abs=tolerance)
    equation = Equation(d=D, T=1, xi=x, sigma=0, f=[0] * len(texts), g=texts, params={"a": -1.3, "w": w})
    problem = Problem(equation, torch.Generator(), getattr(torch, dtype))
    assert evaluate_system(equation.trees.g, {"x": x}) == true
    assert problem.g(problem.xi[None])[0].numpy() == true
    if kernel:  # without noise, V_1 is g(ξ)
        assert mlp.solve(equation, 1, runs=1, sampler="full", dtype=dtype).value == true


def test_tree_and_torch_agree_on_many_formulas():
    random = np.random.default_rng(0)
    for _ in range(50):
        check([formula(random, 4) for _ in range(K)], random, "float64", kernel=False)


@pytest.mark.parametrize(("seed", "dtype"), [(0, "float64"), (2, "float32")])
@pytest.mark.parametrize("fused", [False, True])
def test_kernel_agrees(seed, dtype, fused, monkeypatch):
    monkeypatch.setattr("mlp.job.Analysis.objection", "")  # paths without noise would get float64
    random = np.random.default_rng(seed)
    texts = [formula(random, 4) for _ in range(K)]
    if fused:
        texts = [f"{name}({formula(random, 3, True, nested=False)})" for name in REDUCTIONS]
    for _ in range(10):
        check(texts, random, dtype, kernel=True)
