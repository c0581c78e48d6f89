"""deepsplit.fit: u over a region."""

import numpy as np
import pytest
import torch
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import deepsplit
from semilinear import exact, load
from tests.deepsplit.solution.support import CALL, SPOTS, black_scholes, relative_error
from tests.support.ds_checks import equation

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def call():
    return deepsplit.fit(CALL, 80, 120, preset="fast")


def test_a_call_over_its_spots(call):
    assert relative_error(call(SPOTS), black_scholes(SPOTS)) < min(0.01, 2 * call.error[0])
    assert call.error < 0.05


def test_a_region_has_later_times_too(call):
    assert relative_error(call(SPOTS, t=0.6), black_scholes(SPOTS, 0.4)) < 2e-3


def test_points_come_in_any_batch(call):
    assert call([100]).shape == (1,) and call(np.empty((0, 1))).shape == (0, 1)
    with torch.autocast("cpu"):
        assert (
            call(torch.tensor(SPOTS, requires_grad=True).view(3, 67, 1)).reshape(-1, 1) == call(SPOTS)
        ).all()


def test_outside_the_region_it_warns(call):
    with pytest.warns(RuntimeWarning, match="1 of 2 points lie outside"):
        call([[100], [121]])


@pytest.mark.parametrize(
    ("points", "message"), [([90, 100], "shape"), ([[np.nan]], "finite"), ("a", "finite")]
)
def test_bad_points(call, points, message):
    with pytest.raises(ValueError, match=message):
        call(points)


def test_saved_and_loaded(call, tmp_path):
    call.save(tmp_path / "call")
    loaded = deepsplit.load(tmp_path / "call")
    assert loaded(SPOTS) == pytest.approx(call(SPOTS), abs=1e-3) and loaded.error == call.error
    assert [path.name for path in tmp_path.iterdir()] == ["call"]
    with pytest.warns(RuntimeWarning, match="outside"):
        loaded([[10]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"low": 2}, "low must not exceed high"),
        ({"low": [0, 0, 0]}, "low must be a finite number, or d = 2"),
        ({"high": np.inf}, "high must be a finite number"),
        ({"high": None}, "both low and high"),
        ({"low": None, "high": None, "tol": 1e-2, "preset": "fast"}, "drop preset"),
        ({"max_seconds": 1}, "needs a tolerance"),
        ({"tol": -1}, "tol must be"),
        ({"low": -2}, "outside the box"),
        ({"preset": "original"}, "at xi alone"),
        ({"progress": "no"}, "progress must be True or False"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        deepsplit.fit(equation(d=2, box={"low": -1, "wall": 0}), **{"low": 0, "high": 1} | arguments)


@slow
def test_ridge_within_a_thousandth():
    sums = np.linspace(-2.4, 2.4, 17)
    true = CubicSpline(sums, [exact(load("ridge", d=1, xi=s)).value for s in sums.tolist()])
    x = np.random.default_rng(0).uniform(-1, 1, (1000, 20))
    assert relative_error(deepsplit.fit(load("ridge", d=20), -1, 1)(x), true(x.sum(1) / 20**0.5)) < 1e-3


@slow
@pytest.mark.parametrize(
    ("fields", "true"),
    [
        ({"f": "-sum(z^2) / 2", "g": "sum(x^2) / 2"}, lambda x: x**2 / 4 + np.log(2) / 2),
        ({"box": {"low": 0, "wall": 0}}, lambda x: 2 * norm.cdf(x) - 1),
        (
            {"y": "uniform(0, 1)", "f": ["y * u(y)[1]", 0], "g": [1, "x"]},
            lambda x: np.hstack([4 / 3 + 0 * x, x]),
        ),
    ],
    ids=["a gradient in f", "a wall", "a non-local system"],
)
def test_other_kinds_of_equation(fields, true, tmp_path):
    x = np.linspace(0, 2, 101)[:, None]
    deepsplit.fit(equation(**fields), 0, 2, preset="fast").save(tmp_path / "u.npz")
    assert relative_error(deepsplit.load(tmp_path / "u.npz")(x), true(x)) < 0.01


@slow
def test_a_poor_fit_is_warned_of():
    with pytest.warns(RuntimeWarning, match="relative error is about"):
        deepsplit.fit(equation(T=1e-4, g="sin(30 * x[0])"), -10, 10, preset="fast")
