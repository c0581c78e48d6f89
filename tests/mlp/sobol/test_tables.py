"""The sequence, its scramble, the bridge, the axes and the controls, each against its definition."""

import numba
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from mlp.settings import Settings
from mlp.simd.lanes import W, address, load, store
from mlp.simd.scrambling import normal_quantile, quantile_arguments, scrambled
from mlp.sobol import sequence
from mlp.sobol.bridge import make_bridge
from mlp.sobol.components import principal_axes
from mlp.sobol.controls import find_controls
from semilinear import Equation
from semilinear.formula.tree import evaluate
from tests.support.stat_checks import Z


def model_of(**fields):
    equation = Equation(**{"d": 6, "T": 2, "f": 0} | fields)
    return Settings.create(equation, "full", "float64", 8, False, coupled=True).model


def test_points_are_scipys():
    numbers = sequence.direction_numbers(300)
    words = np.array([sequence.point(numbers, index) for index in range(512)])
    fractions = sum((words >> digit & 1) / 2 ** (digit + 1) for digit in range(sequence.DIGITS))
    assert (fractions == qmc.Sobol(300, scramble=False).random(512)).all()


@numba.njit
def scramble(digits, factors, shifts, out):
    for row in range(len(digits) // W):
        word = scrambled(load(address(digits), row), load(address(factors), 0), load(address(shifts), 0))
        store(address(out), row, word)


@numba.njit
def quantiles(words, out):
    for row in range(len(words) // W):
        centred, w = quantile_arguments(load(address(words), row), load(address(out), row))
        store(address(out), row, normal_quantile(centred, w))


def test_each_scramble_keeps_one_point_in_each_cell():
    digits, out = np.arange(256, dtype=np.uint32).repeat(W), np.empty(256 * W, np.uint32)
    scramble(digits, *np.random.default_rng(0).integers(2**32, size=(2, W), dtype=np.uint32), out)
    cells = out.reshape(-1, W) >> 24
    assert (np.sort(cells, axis=0) == np.arange(256)[:, None]).all()
    assert len(np.unique(cells, axis=1).T) == W


@pytest.mark.parametrize(
    ("dtype", "error"), [("float32", 5e-7), pytest.param("float64", 1e-10, marks=pytest.mark.slow)]
)
def test_normal_quantile(dtype, error):
    tail = np.geomspace(1, 2**31 - 1, 2**12).astype(np.uint32)
    words, out = np.append(tail, ~tail), np.zeros(2**13, dtype)
    quantiles(words, out)
    true = ndtri((words | 1) / 2**32)
    assert np.max(np.abs(out - true) / np.maximum(np.abs(true), 1)) < error


@pytest.mark.parametrize("times", [[0, 1], [0, 0.1, 0.15, 0.7, 1.1, 2], [0, 0, 1, 1, 3], np.arange(13) ** 2])
def test_bridge_is_a_rotation_whose_first_normal_fixes_the_end(times):
    bridge = make_bridge(times, 64)
    normals = np.eye(bridge.spans)
    for (early, late), (c, s) in zip(bridge.splits, bridge.turns, strict=False):
        normals[[early, late]] = np.array([[c, s], [s, -c]]) @ normals[[early, late]]
    assert normals @ normals.T == pytest.approx(np.eye(bridge.spans))
    assert np.sqrt(np.diff(times) / times[-1]) @ normals == pytest.approx(np.eye(bridge.spans)[0])


def test_first_axis_is_along_the_sum_in_g():
    model = model_of(sigma="1 + arange(d)", g="max(sum(x), max(x))")
    first = np.eye(6)[0]
    for v in principal_axes(model, model.g).reflectors:
        first = first - v * (v @ first)
    assert np.abs(first) == pytest.approx(np.arange(1, 7) / np.sqrt(91))


@pytest.mark.parametrize(
    "paths",
    [
        {"xi": "1 + arange(d)", "mu": "0.1 * x", "sigma": "0.2 * x", "correlation": 0.5},
        {"xi": 1, "mu": "0.5 - x", "sigma": "linspace(1, 2, d)"},
        {"xi": 1, "mu": "t * x / 9", "sigma": "(1 + t) * x / 9"},
    ],
    ids=["geometric", "reverting", "term structure"],
)
def test_controls_have_the_means_that_they_claim(paths):
    model = model_of(g="max(mean(x), sum((x - 1)^2))", **paths)
    controls, ends = find_controls(model), model.equation.paths(20_000, [2], steps=64)[:, 0]
    assert len(controls) == 2
    for control, values in zip(controls, evaluate([c.node for c in controls], {"x": ends}), strict=True):
        assert abs(values.mean() - control.mean) < Z * values.std() / np.sqrt(len(values))
