"""Deep splitting with general walls, own jump clocks, factors and tables."""

import numpy as np
import pytest
from scipy import stats

import deepsplit
from deepsplit.properties import properties_of
from tests.support.ds_checks import (
    assert_interval_holds,
    assert_near,
    corrected,
    equation,
    one_thread,  # noqa: F401
)

GROWTH = {"xi": 100, "mu": "0.03 * x", "sigma": "0.3 * x", "f": "-0.05 * u"}
OWN_CLOCKS = {"rate": [0.5, 3], "clock": "each"}


def survival(start, drift):
    """The chance that Brownian motion with this drift stays positive until time 1."""
    return stats.norm.cdf(start + drift) - np.exp(-2 * start * drift) * stats.norm.cdf(drift - start)


def box(low, high, /, **wall):
    return {"box": {"low": low, "high": high, "wall": wall}}


# The fields, and u(0, ξ).
LINEAR = {
    "two values": ({"xi": 0.3, "g": "2 + 3 * x"} | box(0, 1, low=2, high=5), 2.9),
    "two values, by jumps": (
        {"xi": 0.5, "sigma": 0, "g": 0, "jumps": {"rate": 1, "size": "double_exponential(0.25, 1e-6, 1e-6)"}}
        | box(0, 1, low=1, high=5),
        2 * (1 - np.exp(-1)),
    ),
    "two kinds": ({"xi": 0.5, "T": 0.5, "sigma": np.sqrt(2)} | box(0, 1, low=0, high="reflect"), 0.262188),
    "two kinds, turned": (
        {"xi": 0.5, "T": 0.5, "sigma": 2**0.5} | box(0, 1, low="reflect", high=0),
        0.262188,
    ),
    "a moving wall": ({"xi": 1, "box": {"low": "t / 2", "wall": 0}}, survival(1, -0.5)),
    "a wall that is never reached": (
        {"T": 2, "mu": "1 - x", "sigma": "sqrt(x)", "g": "x", "box": {"low": 0, "wall": 0}},
        1 - np.exp(-2),
    ),
    "own clocks": (
        {"d": 2, "sigma": 0, "g": "x[0] * x[1]", "jumps": OWN_CLOCKS | {"size": "normal(1, 0.5)"}},
        1.5,
    ),
    "own clocks, one by one": (
        {"d": 2, "sigma": 0, "g": "x[0] * x[1]", "jumps": OWN_CLOCKS | {"size": "uniform(0, 2)"}},
        1.5,
    ),
    "own clocks, at their times": (
        {"d": 2, "mu": "-x", "sigma": 0, "g": "x[0] * x[1]", "jumps": OWN_CLOCKS | {"size": "uniform(0, 2)"}},
        1.5 * (1 - np.exp(-1)) ** 2,
    ),
    "fewer factors": ({"d": 3, "sigma": [[1, 0], [1, 1], [0, 2]], "g": "sum(x)^2"}, 13),
    "more factors": ({"d": 2, "sigma": [[1, 0, 1], [1, 1, 2]], "g": "sum(x)^2"}, 14),
}


@pytest.mark.parametrize("name", LINEAR)
def test_linear_models(name):
    fields, true = LINEAR[name]
    assert_near(corrected(equation(**fields), paths=20_000, substeps=8), true, bias=1e-3 * true)


# exp(u) solves the heat equation: by 2 + exp(t / 2) cos x between mirrors, and by 1 + exp(t / 2) sin x
# between absorbing walls.
STEERED = {"T": 1, "xi": 0.6, "f": "sum(z^2) / 2"}
TOLERANCE = {
    "a rebate": (GROWTH | {"T": 0.25, "g": 0} | box(80, 120, low=10, high=0), 1.4076),
    "a gradient and mirrors": (
        STEERED | {"g": "log(2 + 1.5 * cos(x))", "box": {"low": 0, "high": np.pi, "wall": "reflect"}},
        np.log(2 + 1.5 * np.exp(-0.5) * np.cos(0.6)),
    ),
    "a gradient and absorption": (
        STEERED | {"g": "log(1 + 3 * sin(x))", "box": {"low": 0, "high": np.pi, "wall": 0}},
        np.log(1 + 3 * np.exp(-0.5) * np.sin(0.6)),
    ),
    "a drift in f, and one wall": ({"xi": 1, "f": "-sum(z)", "box": {"low": 0, "wall": 0}}, survival(1, -1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TOLERANCE)
def test_models_to_a_tolerance(name):
    fields, true = TOLERANCE[name]
    assert_interval_holds(deepsplit.solve(equation(**fields), tol=3e-2, threads=1), true, 3e-2)


@pytest.mark.parametrize("size", ["normal([-3, 0], 0.1)", "uniform([-4, -0.1], [-3, 0.1])"])
def test_a_rare_clock_among_frequent_ones_is_seen(size):
    jumps = {"rate": [1e-6, 10], "clock": "each", "size": size}
    eq = equation(d=2, xi=0, sigma=0.1, f=0, g="1e6 * (x[0] < -1) + 1 + x[1]", jumps=jumps)
    estimate = deepsplit.solve(eq, tol=5e-2, threads=1)
    assert abs(estimate.value[0] - 2) < 4 * estimate.stderr[0] < 0.3


def test_a_jump_of_f_in_u_is_warned_of():
    with pytest.warns(RuntimeWarning, match="f jumps as u passes 0.7"):
        deepsplit.solve(equation(xi=0, f="(1 - u) * (u > 0.7)", g="cos(x)"), tol=0.3, threads=1)


def test_a_wall_that_swings_keeps_to_the_limit_on_first_path_steps():
    properties = properties_of(equation(xi=0, box={"low": "0.3 * sin(16 * pi * t) - 0.8", "wall": 0}))
    grid = properties.grid(4)
    assert properties.path_steps(grid, properties.resolving_substeps(grid, 4)) <= 2048
