"""Random formulas have one value in plain NumPy, in the tree, in the kernel and in torch."""

import numpy as np
import pytest
import torch
from scipy.special import erf, erfc, expit, ndtr

import mlp
from mlp.fixed.job import Job
from semilinear import Equation
from semilinear.formula.tree import evaluate_system

K, D = 12, 7
# Each is smooth or Lipschitz on all reals, but for `where`, whose test is rarely close.
UNARY = [
    "exp(-abs({}))", "log(1 + ({})**2)", "sqrt(1 + abs({}))", "sin({})", "cos({})", "tanh({})", "atan({})",
    "-({})", "tanh({})**3", "(2 + sin({}))**-2", "(1 + abs({}))**0.3", "clip({}, -0.5, 1)",
    "erf({})", "erfc({})", "ndtr({})", "sigmoid({})", "log1p(abs({}))", "expm1(sin({}))", "sinh(cos({}))",
    "cosh(sin({}))", "tan(sin({}))", "sign({} + 0.01)", "heaviside({} - 0.01, 0.5)", "floor(sin({}) + 0.3)",
    "(sin({}) % 0.73)", "interp({}, [-1, 0.5, 2], [3, -1, 0])",
]  # fmt: skip
BINARY = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (2 + cos({})))", "minimum({}, {})", "maximum({}, {})",
    "where({0} < {1} + 0.01, {1}, 2)", "(2 + sin({}))**cos({})", "({} >= {} + 0.01) * 1",
]  # fmt: skip
MIXING = [
    "roll({}, 2)",
    "({})[::-1]",
    "(A @ ({}))",
    "(({}) @ A)",
    "cumsum({})",
    "concatenate([({})[1:], [a]])",
]
PARTS = ["{}", "{}", "({})[1:]", "({})[::2]", "diff({})", "({0})[1:] * ({0})[:-1]", "B @ ({})"]
A, B = np.random.default_rng(0).normal(size=(2, D, D)) / 3
B = B[:2]
REDUCTIONS = ["sum", "mean", "max", "min", "prod", "norm"]


def formula(random, depth, vector=False, nested=True):
    def pick(options):
        return options[random.integers(len(options))]

    if depth == 0:
        return pick(
            ["x", "(w * x)"] if vector else ["0.7", "a", "pi", "(T / d)", *["x[1]", "x[-1]"] * nested]
        )
    if not vector and nested and random.random() < 0.4:
        return f"{pick(REDUCTIONS)}({pick(PARTS).format(formula(random, depth - 1, True))})"
    first = formula(random, depth - 1, vector, nested)
    if vector and nested and random.random() < 0.3:
        return pick(MIXING).format(first)
    if random.random() < 0.5:
        return pick(UNARY).format(first)
    return pick(BINARY).format(first, formula(random, depth - 1, vector and random.random() < 0.6, nested))


def with_numpy(texts, x, w):
    names = vars(np) | {"norm": np.linalg.norm, "x": x, "w": w, "a": -1.3, "T": 1, "d": D}
    names |= {"A": A, "B": B, "erf": erf, "erfc": erfc, "ndtr": ndtr, "sigmoid": expit}
    return np.array([eval(text, names) for text in texts])  # the test's own text


def check(texts, random, dtype, kernel):
    x, w = random.normal(size=(2, D))
    tolerance = 1e-11 if dtype == "float64" else 1e-4
    true = pytest.approx(with_numpy(texts, x, w), rel=tolerance, abs=tolerance)
    params = {"a": -1.3, "w": w, "A": A, "B": B}
    equation = Equation(d=D, T=1, xi=x, sigma=0, f=[0] * len(texts), g=texts, params=params)
    assert evaluate_system(equation.trees.g, {"x": x}) == true
    assert equation.functions(torch).g(torch.tensor(x.astype(dtype))).numpy() == true
    if kernel:  # without noise, V_1 is g(ξ)
        assert mlp.solve(equation, 1, runs=1, sampler="full", dtype=dtype).value == true


def test_tree_and_torch_agree_on_many_formulas():
    random = np.random.default_rng(0)
    for _ in range(50):
        check([formula(random, 4) for _ in range(K)], random, "float64", kernel=False)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_kernel_has_every_operation(dtype, monkeypatch):
    monkeypatch.setattr(
        "mlp.settings.float32_objection", lambda *model: ""
    )  # paths without noise would get float64
    forms = [form.replace("sin", "").replace("cos", "") for form in UNARY[12:] if "h(" not in form]
    texts = [" + ".join(form.format("x[1]") for form in [*forms, "sinh({})", "cosh({})"])]
    texts += [f"w @ {form.format('x')}" for form in MIXING]
    texts += [f"{name}({part.format('(w * x)')})" for name, part in zip(REDUCTIONS, PARTS[1:], strict=True)]
    random = np.random.default_rng(0)
    for _ in range(10):
        check(texts, random, dtype, kernel=True)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "dtype"), [(0, "float64"), (2, "float32")])
@pytest.mark.parametrize("fused", [False, True])
def test_kernel_agrees(seed, dtype, fused, monkeypatch):
    monkeypatch.setattr("mlp.settings.float32_objection", lambda *model: "")
    random = np.random.default_rng(seed)
    texts = [formula(random, 4) for _ in range(K // 2)]
    if fused:
        texts = [f"{name}({formula(random, 2, True, nested=False)})" for name in REDUCTIONS]
    for _ in range(10):
        check(texts, random, dtype, kernel=True)


@pytest.mark.slow
@pytest.mark.parametrize("d", [6, 37])
def test_steps_mix_coordinates_before_they_change_them(d):
    """Without noise, Lorenz's ring with a linear coupling takes the steps that NumPy takes."""
    random = np.random.default_rng(d)
    coupling, x = random.normal(size=(d, d)) / d, random.normal(size=d)

    def drift(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) + coupling @ x + np.sin(x) @ coupling

    equation = Equation(T=0.01, xi=x, mu=drift, sigma=0, f=0, g="sum(arange(d) * x) + x[1]")
    value = mlp.solve(equation, 1, runs=1, steps=4, dtype="float64").value
    start = x
    for _ in range(4):
        x = x + drift(x) * 0.0025
    moved = np.arange(d) @ (x - start) + x[1] - start[1]
    assert value - (np.arange(d) @ start + start[1]) == pytest.approx([moved], rel=1e-9)


def test_one_kernel_serves_every_d():
    def source(d):
        params = {"A": np.tri(d), "w": np.arange(d)}
        g = "sum(w * (A @ x)) + sum(x[1:] * x[:-1]) + x[2] + interp(x[0], [0, 1], [1, 2]) + sum(w * x)"
        job = Job.create(Equation(d=d, T=1, sigma=1, f=0, g=g, params=params), 1)
        return [unit.source for unit in job.settings.program.units.values()]

    assert source(10) == source(50)
