"""An equation's coefficients as functions of arrays, for methods written by users."""

import pickle

import numpy as np
import pytest
import torch

from semilinear import Equation, load
from semilinear.equation import without_answers

LIBRARIES = pytest.mark.parametrize("xp", [np, torch], ids=["numpy", "torch"])
CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
FACTOR = np.array([[1.0, 0, 0], [2, 1, 0], [0, -1, 3]])


def make(**fields):
    return Equation(**{"d": 3, "T": 1, "sigma": 1, "f": "u", "g": "sum(x)"} | fields)


@LIBRARIES
@pytest.mark.parametrize("batch", [(), (1,), (3,), (4, 3)])
def test_values_on_any_batch(xp, batch):
    fn = make(f=["t * u[1] + x[0]", 2], g=["sum(x^2)", 1], mu="t").functions(xp)
    random = np.random.default_rng(0)
    t, x, u = (random.normal(size=(*batch, n)) for n in (1, 3, 2))
    ones = np.ones_like(t)
    np.testing.assert_allclose(fn.g(xp.asarray(x)), np.concatenate([(x**2).sum(-1)[..., None], ones], -1))
    for given, time in (0.3, 0.3), (xp.asarray(t), t), (xp.asarray(t[..., 0]), t):
        true = np.concatenate([time * u[..., 1:] + x[..., :1], 2 * ones], -1)
        np.testing.assert_allclose(fn.f(given, xp.asarray(x), xp.asarray(u)), true, strict=True)
        np.testing.assert_allclose(fn.mu(given, xp.asarray(x)), time * np.ones_like(x), strict=True)


@LIBRARIES
@pytest.mark.parametrize(
    ("correlation", "matrix"), [(0, np.eye(3)), (-0.3, 1.3 * np.eye(3) - 0.3), (CORRELATION, CORRELATION)]
)
@pytest.mark.parametrize(
    ("sigma", "value"),
    [
        ("t * x", np.diag([0.5, 1, 1.5])),
        (FACTOR, FACTOR),
        (lambda x: np.diag(x) @ FACTOR, np.diag([1, 2, 3]) @ FACTOR),
        (lambda x: FACTOR * x, FACTOR @ np.diag([1, 2, 3])),
        (lambda x: FACTOR + x, FACTOR + [1, 2, 3]),
    ],
)
def test_noise_has_the_covariance(xp, correlation, matrix, sigma, value):
    fn = make(sigma=sigma, correlation=correlation).functions(xp)
    columns = np.asarray(fn.sigma(0.5, [1, 2, 3], np.eye(3)))
    np.testing.assert_allclose(columns.T @ columns, value @ matrix @ value.T, atol=1e-12)


def test_torch_differentiates_and_keeps_the_precision():
    x = torch.tensor([[1.0, 2, 3]], requires_grad=True)
    value = make(g="sum(w * x^2)", params={"w": [1, 2, 3]}).functions(torch).g(x)
    value.sum().backward()
    assert value.dtype == torch.float32 and x.grad.tolist() == [[2, 8, 18]]


def test_results_are_the_callers_to_change():
    fn, x = make(mu="x").functions(np), np.ones(3)
    fn.mu(0, x)[0] = 5
    assert x[0] == 1


def test_wrong_shapes_are_named():
    fn = make().functions(np)
    with pytest.raises(ValueError, match=r"x must have the shape \(..., d\) with d = 3, got \(3, 2\)"):
        fn.g(np.ones((3, 2)))
    with pytest.raises(ValueError, match=r"u must have the shape \(..., k\)"):
        fn.f(0, np.ones((5, 3)), np.ones(5))
    with pytest.raises(ValueError, match="do not broadcast"):
        fn.mu(np.ones(4), np.ones((5, 3)))
    with pytest.raises(ValueError, match="numpy or torch"):
        make().functions("numpy")


def test_answers_can_be_withheld():
    for equation in make(f=0, solution="sum(x)"), load("default_risk", d=100):
        blind = pickle.loads(pickle.dumps(without_answers(equation)))
        assert (blind.trees.solution, blind.quoted) == (None, None)
        assert blind.trees.g == equation.trees.g and not {"solution", "reference"} & set(blind.fields)
