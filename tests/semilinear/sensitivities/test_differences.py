"""The choice of a bump, on functions whose replicates cost nothing."""

import numpy as np
import pytest
from scipy.special import ndtr

from semilinear import Equation
from semilinear.sensitivities.derivatives import Derivatives
from semilinear.sensitivities.differences import Line
from semilinear.sensitivities.params import Param
from semilinear.sensitivities.rerun import REPLICATES, Replicates

NORMALS = np.random.default_rng(0).standard_normal((REPLICATES, 2000))
DENSITY = 1 / np.sqrt(2 * np.pi)


def derivative(payoff, bump, longest=1e9, bias=None):
    def draw(offset):
        values = np.mean(payoff(offset, NORMALS) + 0 * NORMALS, axis=1, keepdims=True)
        biases = {} if bias is None else {"step_bias": bias(offset) + 0 * values}
        return Replicates(values, biases, np.full(1, 1e-13), 1e-13)

    return Line(draw, draw(0), 0).derivative(bump, longest)


def assert_close(found, truth, precision):
    assert abs(found.value[0] - truth) <= 4 * found.stderr[0] < 4 * precision * abs(truth)
    assert not found.findings


@pytest.mark.parametrize("bump", [1e-9, 1e-4, 0.1, 300])
def test_a_jump_is_found_from_a_bump_of_any_size(bump):
    """Beside a smooth part, a tiny bump that no path crosses would give a precise and wrong slope."""
    assert_close(derivative(lambda p, z: (z + p > 0) + p, bump), 1 + DENSITY, 0.02)


def test_a_peak_that_the_first_bump_steps_over_is_found():
    found = derivative(lambda p, z: np.abs(z + p - 1) < 1, 100)
    assert_close(found, DENSITY * (1 - np.exp(-2)), 0.05)


def test_a_faint_effect_that_levels_off_is_not_leapt_over():
    assert_close(derivative(lambda p, z: 1 + z + 1e-4 * np.tanh(p), 0.01), 1e-4, 0.01)


def test_beside_a_bound_the_difference_has_one_side():
    def bounded(p, z):
        if p > 1e-3:
            raise ValueError("beyond the wall")
        return np.maximum(z + p, 0)

    assert_close(found := derivative(bounded, 0.1), ndtr(0), 0.01)
    assert max(found.stencil.offsets) == 0


def test_a_kink_in_the_param_is_reported():
    (finding,) = derivative(lambda p, z: abs(p) + p * z, 0.1).findings
    assert finding.cause == "bump_bias"


def test_a_bias_counts_by_its_slope():
    assert not derivative(lambda p, z: p * (1 + z), 0.1, bias=lambda p: 5.0).findings
    (finding,) = derivative(lambda p, z: p * (1 + z), 0.1, bias=lambda p: 0.1 * p).findings
    assert (finding.cause, finding.bias) == ("step_bias", pytest.approx(0.1))


EQUATION = Equation(
    d=2, T="2 * half", sigma="vols", f="-curve * u", g="sum(x)",
    params={"half": 0.5, "vols": "linspace(1, 2, 2)", "curve": "0.1 * t"},
)  # fmt: skip


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["vol"], "no param 'vol'. Its params are half, vols, curve, and T"),
        ("xi", "For xi, give gradient=True"),
        ([3], "expected names of params"),
        (True, "expected names of params"),
    ],
)
def test_an_unknown_name_is_an_error_that_lists_the_params(names, message):
    with pytest.raises(ValueError, match=message):
        Derivatives.create(EQUATION, False, names)


def test_a_formula_is_moved_by_its_value_or_shifted_as_a_whole():
    assert Param(EQUATION, "vols").shifted(np.array([0, 0.5])).params["vols"] == [1, 2.5]
    assert Param(EQUATION, "curve").shifted(np.array(0.5)).params["curve"] == "(0.1 * t) + 0.5"
    assert [Param(EQUATION, name).shifted(np.array(0.5)).T for name in ("half", "T")] == [2, 1.5]


def test_a_jump_that_short_bumps_leave_behind_is_no_bias():
    assert_close(derivative(lambda p, z: (5 + z) * (p < 0.05) + p, 2), 1, 1e-3)


def test_a_kink_that_the_checks_understate_is_halved_away():
    assert_close(derivative(lambda p, z: min(p, 0.005) + 8 * p * z, 0.08), 1, 0.05)


def test_a_bump_does_not_outgrow_the_distance_to_a_bound():
    """The date of a digital acts through its root, so u bends on the scale of the date itself."""

    def digital(p, z):
        if p <= -0.01:
            raise ValueError("before the start")
        return z < 0.15 * np.sqrt(0.01 + p)

    assert_close(derivative(digital, 2e-4, longest=24), 0.75 * DENSITY, 0.3)
