"""Events in time are found, and term structures are integrated."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

from semilinear import Equation, EquationError
from semilinear.formula.tree import evaluate_system
from semilinear.process.dynamics import classify
from semilinear.process.timeline import timeline


def source(f, **fields):
    equation = Equation(**{"d": 2, "T": 1, "sigma": 1, "f": f, "g": 1} | fields)
    return equation, timeline(equation, equation.trees.f)


@pytest.mark.parametrize(
    ("f", "switches"),
    [
        ("t * u + x[0] * t^2", []),
        ("where(0.4 < t < 0.402, 100, 0)", [0.4, 0.402]),
        ("u * (abs(t - 0.3) < 1e-7)", [0.3 - 1e-7, 0.3, 0.3 + 1e-7]),
        ("max(t - 0.25, 0)", [0.25]),
        ("(t - 0.6)^2 < 1e-12", [0.6 - 1e-6, 0.6 + 1e-6]),
        ("sum(x * (t < [0.2, 0.7]))", [0.2, 0.7]),
        ("(t > 0) + (t >= T)", []),
    ],
)
def test_switches(f, switches):
    found = source(f)[1]
    assert found.switches == pytest.approx(switches, abs=1e-12)
    assert found.knots == pytest.approx([0, *switches, 1], abs=1e-12)


@pytest.mark.parametrize(
    ("f", "integral"),
    [
        ("exp(-((t - 0.3137) / 1e-6)^2)", 1e-6 * np.sqrt(np.pi)),
        ("exp(-1e8 * (t - 0.71)^2 - 0 * sum(x))", 1e-4 * np.sqrt(np.pi)),
        ("1 / (1 + (1e5 * (t - 0.5))^2)", 2e-5 * np.arctan(5e4)),
        ("exp(1e8 * (cos(2 * pi * (t - 0.2)) - 1))", 1 / np.sqrt(2e8 * np.pi)),
        ("cos(2 * pi * 128 * t)^2", 0.5),
        ("tanh(1e5 * (t - 0.25))", 0.5),
    ],
)
def test_knots_resolve_narrow_and_fast_features(f, integral):
    equation, found = source(f)
    points, weights = leggauss(6)
    half = np.diff(found.knots)[:, None] / 2
    times = found.knots[:-1, None] + half * (1 + points)
    values = evaluate_system(equation.trees.f, {"t": times[..., None], "x": np.zeros(2)})[..., 0]
    assert np.sum(half * weights * values) == pytest.approx(integral, rel=1e-3)


def test_rounding_is_not_taken_for_events():
    assert len(source("sin(t)^2 + cos(t)^2 - 1")[1].knots) <= 3


def test_endless_cycles_are_refused():
    with pytest.raises(EquationError, match="too often"):
        source("sin(1e7 * t)")


def transitions(times, **fields):
    terms = classify(Equation(**{"d": 1, "T": times[-1], "f": 0, "g": 1} | fields)).terms
    return terms.between(np.array(times, float))


def test_variance_holds_an_earnings_day():
    growth, shift, variance = transitions([0, 0.2, 1], sigma="where(0.3 <= t < 0.3 + 1/252, 1.6, 0.2) * x")
    assert variance[:, 0] == pytest.approx([0.008, 0.032 + 2.52 / 252], rel=1e-10)
    assert shift == pytest.approx(-variance / 2) and not growth.any()


@pytest.mark.parametrize("rate", [2, 3000])
def test_mean_reverts_to_a_cycle(rate):
    growth, shift, variance = transitions([0, 8], mu=f"{rate} * (10 + 5 * cos(2 * pi * t) - x)", sigma=1)
    reached = -np.expm1(-8 * rate)
    assert growth == pytest.approx(-8 * rate)
    assert shift == pytest.approx(reached * (10 + 5 * rate**2 / (rate**2 + 4 * np.pi**2)), rel=1e-10)
    assert variance == pytest.approx(-np.expm1(-16 * rate) / (2 * rate), rel=1e-10)


@pytest.mark.parametrize(
    ("fields", "exact"),
    [
        ({"sigma": "[1, -2] * (1 + t) * x", "correlation": 0.5}, True),
        ({"sigma": ["t * x[0]", "x[1]"], "mu": "t * x"}, True),
        ({"sigma": "where(t < 0.5, x, 2 * x)"}, True),
        ({"sigma": ["t * x[0]", "x[1]"], "correlation": 0.5}, False),
        ({"sigma": "t * x", "mu": "t"}, False),
        ({"sigma": "t", "mu": "mean(x)"}, False),
        ({"sigma": "t", "mu": ["x[1]", "x[0]"]}, False),
    ],
)
def test_what_is_a_term_structure(fields, exact):
    assert (classify(Equation(d=2, T=1, f=0, g=1, **fields)).terms is not None) == exact
