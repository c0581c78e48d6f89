"""Factor models, surfaces, walls that differ or move, and a jump clock for each coordinate."""

import math

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import mlp
from mlp.settings import Settings
from semilinear import Equation
from tests.support.selection import slow_but
from tests.support.stat_checks import assert_covers


def line(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": 1} | fields)


def factor_model(d, m):
    loadings = np.random.default_rng(0).normal(size=(d, m))
    equation = Equation(d=d, T=1, sigma=loadings, f=0, g="mean(cos(x))")
    return equation, np.exp(-np.sum(loadings**2, axis=1) / 2).mean()


def surface(rows, columns):
    """The variance is 1 + t + x² / 4 at the table's knots."""
    times, spots = np.linspace(0, 1, rows), np.linspace(-12, 12, columns)
    params = {"times": times, "spots": spots, "variances": 1 + times[:, None] + spots**2 / 4}
    return line(sigma="sqrt(interp2(t, x, times, spots, variances))", g="x^2", params=params)


UNIT = {"low": 0, "high": 1}
REBATE = {"low": 80, "high": 120, "wall": {"low": 10, "high": 0}}
OWN_JUMPS = {"rate": 0.3, "size": "normal(0.5, 0.25)", "kind": "multiplicative", "compensated": True}
# With f = z² / 2, exp(u) solves the heat equation, between the same walls.
HEAT = math.exp(-(math.pi**2) / 8)

RIGHT = {
    "three factors": factor_model(40, 3),
    # Between knots the table exceeds x² / 4 by a 24th of their squared distance, on average.
    "surface": (surface(50, 100), integrate.quad(lambda t: (1.0024 + t) * math.exp((1 - t) / 4), 0, 1)[0]),
    "functions": (
        Equation(
            d=3, T=1, sigma=1, f=0, g="sort(x)[-2]^2 + arccos(0 * x[0]) + round(x[1]) + arctan2(x[2], 1)"
        ),
        1 - math.sqrt(3) / math.pi + math.pi / 2,
    ),
    "rebate on one wall": (
        line(T=0.25, xi=100, mu="0.03 * x", sigma="0.3 * x", f="-0.05 * u", g=0, box=REBATE),
        1.4076,
    ),
    "one wall of each kind": (
        line(T=0.5, xi=0.5, sigma=2**0.5, box=UNIT | {"wall": {"low": 0, "high": "reflect"}}),
        0.262188,
    ),
    "moving wall": (line(box={"low": "t / 2 - 1", "wall": 0}), norm.cdf(0.5) - math.e * norm.cdf(-1.5)),
    "gradient between absorbing walls": (
        line(
            T=0.25,
            xi=0.3,
            f="sum(z^2) / 2",
            g="log(4 + x + sin(pi * x) / 2)",
            box=UNIT | {"wall": {"low": math.log(4), "high": math.log(5)}},
        ),
        math.log(4.3 + HEAT * math.sin(0.3 * math.pi) / 2),
    ),
    "a clock for each asset": (
        Equation(
            d=5,
            T=1,
            xi=1,
            mu="0.05 * x",
            sigma="0.25 * x",
            f="-0.05 * u",
            g="max(mean(x) - 0.9, 0)",
            jumps=OWN_JUMPS | {"clock": "each"},
        ),
        0.16736,
    ),
    "clocks with a rare one and an idle one": (
        Equation(
            d=3,
            T=1,
            sigma=1,
            f=0,
            g="x[0]^2 + 1e6 * (x[1] > 7) + x[2]^2",
            jumps={"rate": [2, 1e-6, 0], "size": "uniform([0, 20, 0], [1, 21, 1])", "clock": "each"},
        ),
        (2 + 2 / 3) + 1 + 1,
    ),
}


@pytest.mark.parametrize("case", slow_but(RIGHT, "rebate on one wall"))
def test_value_is_right(case):
    equation, truth = RIGHT[case]
    estimate = mlp.solve(equation, tol=1e-2, threads=1)
    assert_covers(estimate, truth, 1e-2)
    assert not estimate.diagnostics


def test_work_of_a_factor_model_follows_its_loadings():
    small, large = (Settings.create(factor_model(d, 3)[0], "full", "auto", 8, False, True) for d in (40, 400))
    assert large.model.noises == 3
    assert large.program.point_work <= 10 * small.program.point_work


def test_code_of_a_surface_does_not_grow_with_its_table():
    programs = (
        Settings.create(surface(*shape), "full", "float32", 8, False, True).program
        for shape in [(3, 4), (50, 100)]
    )
    small, large = (program.units["move"].source.count("\n") for program in programs)
    assert small == large
