"""deepsplit.fit along the paths: u and its gradient at any time, and their stated errors."""

import numpy as np
import pytest

import deepsplit
from semilinear import exact_function, load
from tests.deepsplit.solution.support import along_paths, relative_error
from tests.support.ds_checks import equation

slow = pytest.mark.slow
WAVE = equation(
    d=4,
    xi=0.2,
    f="-u",
    g="sin(sum(x) / 2)",
    solution="exp(1.5 * (t - T)) * sin(sum(x) / 2)",
)


@pytest.fixture(scope="module")
def wave():
    return deepsplit.fit(WAVE, preset="fast")


def assert_honest(u, truth, x, t, most):
    """The gradient may be ten times worse than u, and its stated error is the rougher of the two."""
    assert relative_error(u(x, t), truth(x, t)) < u.error.max() < most
    assert relative_error(u.gradient(x, t), truth.gradient(x, t)) < min(2 * u.gradient_error.max(), 10 * most)


def test_u_and_its_gradient_between_the_times_of_the_grid(wave):
    assert_honest(wave, exact_function(WAVE), *along_paths(WAVE), most=1e-2)


def test_the_gradient_where_all_paths_start(wave):
    assert wave.gradient(WAVE.xi) == pytest.approx(exact_function(WAVE).gradient(WAVE.xi), rel=1e-2)


def test_at_the_end_it_is_g_even_far_away(wave):
    assert wave([[10.0, 0, 0, 0]], t=1) == pytest.approx(np.sin(5), rel=1e-6)


@pytest.mark.parametrize(("x", "t"), [([4] * 4, 0.5), ([2] * 4, 0), ([30, -30, 0, 0], 0.5)])
def test_far_from_the_paths_it_warns(wave, x, t):
    for call in (wave, wave.gradient):
        with pytest.warns(RuntimeWarning, match="1 of 2 points lie outside"):
            call([WAVE.xi, x], t)


@pytest.mark.parametrize(
    ("t", "message"), [(1.1, "outside"), (np.nan, "outside"), ([0, 1, 0], "one for each"), ("now", "numbers")]
)
def test_bad_times(wave, t, message):
    with pytest.raises(ValueError, match=message):
        wave(np.zeros((2, 4)), t)


def test_a_coordinate_without_noise_has_its_slope():
    posed = equation(d=2, sigma=[1, 0], xi=[0, 2], g="x[0] + x[1]**2")
    assert deepsplit.fit(posed, preset="fast").gradient(posed.xi)[0] == pytest.approx([1, 4], rel=2e-2)


def test_a_state_follows_x_and_a_date_has_not_yet_acted():
    dates = [{"at": 0.5, "set": {"seen": "x[0]"}, "u": "u + 1"}]
    u = deepsplit.fit(equation(state={"seen": 0}, dates=dates, g="x[0] + 2 * seen"), preset="fast")
    x, t = [[0.5, 0], [0.5, 0], [0.5, 0.4]], [0.2, 0.5, 0.7]
    assert u(x, t)[:, 0] == pytest.approx([2.5, 2.5, 1.3], abs=0.01)
    assert u.gradient(x, t)[:, 0, 0] == pytest.approx([3, 3, 1], abs=0.03)


def test_a_short_pulse_is_not_spread_to_other_times():
    u = deepsplit.fit(equation(f="100 * (t > 0.3) * (t < 0.31)", g="x[0]"), preset="fast", steps=4)
    times = [0.1, 0.29, 0.305, 0.32, 0.5]
    assert u(np.zeros((5, 1)), times)[:, 0] == pytest.approx([1, 1, 0.5, 0, 0], abs=5e-3)


def test_paths_that_start_on_a_wall_are_refused():
    with pytest.raises(ValueError, match="start on an absorbing wall"):
        deepsplit.fit(equation(xi=0, box={"low": 0, "wall": 0}))


@slow
@pytest.mark.parametrize(
    ("posed", "most"),
    [
        (load("hjb_ridge", d=10), 3e-3),
        (equation(f="-sum(z^2) / 2", g="4 * x[0] + cos(x[0])"), 3e-2),
        (load("bermudan_put", d=4), 1e-2),
        (equation(box={"low": "t / 2 - 1", "high": "2 + t", "wall": 0}, g="(x[0] + 0.5) * (3 - x[0])"), 5e-2),
        (equation(jumps={"rate": 1, "size": "normal(0, 0.5)"}, f="-u^3", g="cos(x[0])"), 5e-2),
    ],
    ids=["a gradient in f", "which carries the paths away", "exercise", "moving walls", "jumps"],
)
@pytest.mark.filterwarnings("ignore:. of 2000 points")
def test_the_stated_error_is_honest(posed, most):
    assert_honest(deepsplit.fit(posed, preset="fast"), exact_function(posed), *along_paths(posed), most)


@slow
def test_an_obstacle_holds_between_the_times_of_the_grid():
    posed = load("american_put", d=1)
    u, (x, t) = deepsplit.fit(posed, preset="fast", steps=16), along_paths(posed)
    assert np.all(u(x, t) >= 100 - x - 1e-3) and u.error < 0.03


@slow
def test_a_tolerance_is_met(wave):
    u = deepsplit.fit(WAVE, tol=(tol := wave.error[0] / 1.5))
    assert_honest(u, exact_function(WAVE), *along_paths(WAVE), most=tol)


@slow
def test_when_time_runs_out_the_first_try_is_returned(wave):
    with pytest.warns(RuntimeWarning, match="max_seconds ran out"):
        assert deepsplit.fit(WAVE, tol=2e-4, max_seconds=1e-3).error < 1e-2


@pytest.mark.filterwarnings("ignore:the fit.s relative error")
def test_the_times_follow_a_pulse_that_needs_no_steps():
    source = "100 * (abs(t - 0.41) < 0.005)"
    u = deepsplit.fit(equation(d=1, T=1, xi=0, f=source, g="1 + x"), preset="fast")
    t = np.linspace(0, 1, 301)
    assert u(np.zeros((len(t), 1)), t)[:, 0] == pytest.approx(1 + 100 * np.clip(0.415 - t, 0, 0.01), abs=0.02)


@slow
@pytest.mark.filterwarnings("ignore:the fit.s relative error")
def test_a_cycle_in_step_with_an_even_grid_is_within_the_stated_error():
    posed = equation(d=1, T=1, xi=0, f="16 * pi * cos(16 * pi * t)", g="1 + x")
    u, t = deepsplit.fit(posed, preset="fast"), np.linspace(0, 1, 301)
    true = 1 - np.sin(16 * np.pi * t)
    assert np.linalg.norm(u(np.zeros((len(t), 1)), t)[:, 0] - true) / np.linalg.norm(true) < u.error[0] < 0.3
