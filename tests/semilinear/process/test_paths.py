"""`Equation.paths` has the law of the forward process."""

import numpy as np
import pytest
from scipy.stats import norm

from semilinear import Equation
from tests.support.stat_checks import Z

GEOMETRIC = {"xi": 1, "mu": "0.1 * x", "sigma": "0.3 * x"}
KOU = {"rate": 2, "size": "double_exponential(0.3, 8, 4)", "kind": "multiplicative", "compensated": True}
CASES = {
    "reverting": ({"mu": "1 - 2 * x", "g": "x^2"}, (1 - np.exp(-2)) ** 2 / 4 + (1 - np.exp(-4)) / 4),
    "correlated": (GEOMETRIC | {"d": 2, "correlation": 0.5, "g": "prod(x)"}, np.exp(0.2 + 0.045)),
    "term structure": ({"sigma": "3 * (t < 0.25)", "g": "x^2"}, 2.25),
    "stepped": ({"d": 2, "xi": [1, 0], "mu": ["x[1]", "x[0]"], "sigma": 0.5, "g": "x[0]"}, np.cosh(1)),
    "compensated jumps": (GEOMETRIC | {"jumps": KOU}, np.exp(0.1)),
    "many jumps": ({"jumps": {"rate": 1e7, "size": "normal(0, 1e-3)"}, "g": "x^2"}, 11),
    "uniform jumps": (
        {"d": 2, "jumps": {"rate": 3, "size": "uniform(-1, 1)", "correlation": 0.5}, "g": "prod(x)"},
        0.5,
    ),
    "own clocks": (
        {"d": 2, "jumps": {"rate": [1, 3], "size": "uniform(0, 2)", "clock": "each"}, "g": "prod(x)"},
        3,
    ),
    "fixings": (
        {"state": {"a": 0}, "dates": [{"at": [0.3, 0.6], "set": {"a": "a + x", "x": "x + 1"}}], "g": "a^2"},
        2.5,
    ),
    "moving wall": ({"mu": 2, "box": {"low": "2 * t - 1", "wall": 0}, "g": "x * (x > 1) - (x > 1)"}, 1),
    "reflected": ({"box": {"low": 0, "wall": "reflect"}}, np.sqrt(2 / np.pi)),
    "absorbed": ({"box": {"low": -1, "wall": 0}, "g": "x == -1"}, 2 * norm.cdf(-1)),
}


@pytest.mark.parametrize("name", CASES)
def test_mean_of_g_at_the_end(name):
    fields, true = CASES[name]
    equation = Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": "x"} | fields)
    paths = equation.paths(10_000, [0, 0.3, 1], steps=128)
    g = equation.functions(np).g(paths[:, -1])
    assert paths.shape[:2] == (10_000, 3) and np.all(paths[:, 0, : equation.d] == equation.xi)
    assert abs(g.mean() - true) < Z * g.std() / 100


def test_seeds_and_bad_times():
    equation = Equation(d=2, T=1, sigma=1, f=0, g=0)
    assert np.array_equal(equation.paths(3, [1, 0.5]), equation.paths(3, [0.5, 1], seed=0)[:, ::-1])
    assert not np.array_equal(equation.paths(3, [1]), equation.paths(3, [1], seed=1))
    with pytest.raises(ValueError, match="from 0 to T = 1"):
        equation.paths(3, [2])
