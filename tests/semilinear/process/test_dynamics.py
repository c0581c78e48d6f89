"""Both solvers and `exact` trust `classify`, so it is held against the equation's own mu and sigma."""

import itertools

import numpy as np
import pytest

from semilinear import Equation
from semilinear.formula.tree import evaluate
from semilinear.process import dynamics

DRIFTS = "0", "a", "a - 0.7 * x", "a + b * x", "b * x", "(1 + t) * b * x", "a * cos(t) - t * x", "sin(x)"
NOISES = (
    "0.3", "s", "s * x", "(1 + t) * s", "(1 + t) * s * x", "s * cos(x)", "diag(s)",
    "M", "diag(x) @ M", "M @ diag(s)", "M @ diag(x)", "(1 + t) * M", "diag(s * x) @ M",
)  # fmt: skip
CORRELATIONS = "none", "shared", "matrix"


def random_equations():
    """Yield each equation with the matrix of its correlation."""
    random = np.random.default_rng(0)
    for mu, sigma, kind in itertools.product(DRIFTS, NOISES, CORRELATIONS):
        d = int(random.integers(2, 6))
        params = {name: random.normal(size=d) for name in "abs"} | {"M": random.normal(size=(d, d))}
        shared = random.uniform(-1 / (d - 1), 1) * (kind == "shared")
        correlation = np.corrcoef(random.normal(size=(d, d + 2))) if kind == "matrix" else shared
        equation = Equation(
            d=d, T=1, xi=1, f=0, g=0, mu=mu, sigma=sigma, correlation=correlation, params=params
        )
        yield equation, np.where(np.eye(d), 1, correlation)


def claims(found, t, x):
    """Yield the drift, and the matrix that multiplies dB, in each form that a solver may read."""
    leaves, unit = {"t": np.array([t]), "x": x}, np.eye(len(x))
    if found.kind == "general":
        yield None, (evaluate([found.noise], leaves | {"w": unit})[0] * np.ones_like(unit)).T
    else:
        yield found.a + found.b * x, unit * found.s * (x if found.is_geometric else 1)
    if terms := found.terms:
        a, b, s = evaluate((terms.a, terms.b, terms.s), leaves)
        yield a + b * x, unit * s * (x if terms.geometric else 1)


def disagreements():
    """Return the equations on which `classify` is wrong, and the kinds of dynamics that it found."""
    random, wrong, kinds = np.random.default_rng(1), [], set()
    for equation, correlation in random_equations():
        found, d = dynamics.classify(equation), equation.d
        t, x = random.uniform(), random.uniform(0.5, 2, d)
        # The noise as it was written, and no root of the correlation, so that no code is shared.
        mu, noise = evaluate(
            [equation.trees.mu, equation.trees.noise], dict(t=np.array([t]), x=x, w=np.eye(d))
        )
        mixing = found.mixing
        of_b = mixing @ mixing.T if isinstance(mixing, np.ndarray) else np.where(np.eye(d), 1, mixing)
        for drift, loading in claims(found, t, x):
            is_right = np.allclose(loading @ of_b @ loading.T, noise.T @ correlation @ noise, atol=1e-10)
            is_right &= drift is None or np.allclose(drift, mu, atol=1e-12)
            is_right &= not found.is_geometric or np.allclose(np.diag(of_b), 1)
            wrong += [] if is_right else [equation]
        kinds.add((found.kind, bool(found.terms), found.is_geometric))
    return wrong, kinds


def test_classified_dynamics_have_the_drift_and_the_covariance_of_the_equation():
    wrong, kinds = disagreements()
    assert not wrong and len(kinds) == 5


@pytest.mark.slow
def test_the_check_sees_a_wrong_root_of_the_correlation(monkeypatch):
    root = dynamics._root
    monkeypatch.setattr(dynamics, "_root", lambda *given: root(*given) @ root(*given))
    assert disagreements()[0]
