"""Solves that take Sobol points: their work, their bits, their memory and their intervals."""

import contextlib
import functools
import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import mlp
from mlp.runtime.workers import Threads
from mlp.search.state import Search
from mlp.search.tolerance import solve_to_tolerance
from mlp.settings import Settings
from scripts.sampling import BASKET, BASKET_PRICE
from semilinear import Equation, load
from semilinear.generator import problems
from semilinear.generator.scoring import FAR, attempt
from semilinear.results.goal import Goal
from tests.mlp.test_tolerance import Pickling
from tests.support.stat_checks import ALPHA, assert_covers, assert_mean


def searched(equation, tol, workers=None):
    settings = Settings.create(equation, "auto", "auto", 8, False, coupled=True)
    with contextlib.closing(workers or Threads(1)) as workers:
        search = Search(settings, Goal.create(tol, None, None), 0, workers, lambda text: None)
        return solve_to_tolerance(search), search


def with_a_step(edge, smooth, step):
    """Return an equation whose g has a smooth part and a step, and its true value."""
    params = {"edge": edge, "smooth": smooth, "step": step}
    equation = Equation(d=1, T=1, sigma=1, f=0, g="smooth * exp(x / 4) + step * (x > edge)", params=params)
    return equation, smooth * np.exp(1 / 32) + step * ndtr(-edge)


def test_one_seed_gives_the_same_bits_on_any_workers():
    equation, true = with_a_step(0.7, 1.5, 2.5)
    alone, search = searched(equation, 5e-6)
    assert_covers(alone, true, 5e-6)
    assert alone.details["sobol"] and search.evidence.samples[0] < 1e8  # plain sampling takes 5e10
    for workers in Threads(2), Pickling(5):
        other = searched(equation, 5e-6, workers)[0]
        assert (other.interval == alone.interval).all() and (other.samples == alone.samples).all()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples():
    equation, peaks, samples = with_a_step(2.5, 1e-30, 2.5)[0], [], []
    for tol in 3e-3, 5e-5, 4e-6:  # the first compiles, and the other two take the same pilots
        tracemalloc.start()
        samples.append(searched(equation, tol)[1].evidence.samples[0])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert samples[2] >= 8 * samples[1] and peaks[2] < peaks[1] + 2**16


def test_a_reward_that_no_path_has_met_counts_in_the_error():
    """All that n paths show of its chance is that it is below about 1 / n."""
    without, found = (searched(with_a_step(5.8, 1.5, step)[0], 1e-5)[1].evidence for step in (1e-30, 100))
    assert without.stderr < 10 / without.samples[0] and found.stderr > 50 / found.samples[0]


def assert_coverage(misses):
    assert max(misses) < FAR and np.sum(np.array(misses) > 1) <= binom.isf(ALPHA, len(misses), 0.05)


@pytest.mark.slow
def test_scrambles_that_agree_on_a_digital_do_not_end_the_search():
    """The edge is just beside that of a cell, so nearly every scramble has the same number beyond it."""
    misses = []
    for seed in range(24):
        equation, true = with_a_step(-ndtri((40 + seed + 0.005) / 2**14), 1e-30, 1.5)
        estimate = mlp.solve(equation, tol=3e-3, seed=seed, threads=1)
        assert estimate.details["sobol"]
        misses.append(abs(estimate.value[0] - true) / (estimate.interval[1, 0] - estimate.value[0]))
    assert_coverage(misses)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["call", "geometric_digital", "basket_call", "best_of"])
def test_coverage_on_kinks_and_digitals(family):
    taken = []

    def solve(equation, seed, **options):
        estimate = mlp.solve(equation, tol=1e-3, seed=seed, threads=1)
        taken.append(estimate.details["sobol"])
        return estimate

    chosen = [posed for posed in problems(range(30), [family]) if posed.equation.d <= 20]
    outcomes = [attempt(posed, functools.partial(solve, seed=posed.solver_seed)) for posed in chosen]
    assert not [o for o in outcomes if o.refusal or o.warnings] and sum(taken) >= 10
    assert_coverage([o.miss for o in outcomes])


@pytest.mark.slow
def test_a_rare_digital_has_a_second_trial():
    equation, true = with_a_step(4, 1e-30, 1.5)
    estimate, search = searched(equation, 5e-3)
    assert_covers(estimate, true, 5e-3)
    assert search.evidence.samples[0] < 1e9  # plain sampling takes 5e9


@pytest.mark.slow
def test_a_basket_takes_axes_and_a_control():
    estimate, search = searched(Equation(**BASKET), 5e-6)
    assert_mean(estimate, BASKET_PRICE, uncertainty=7e-5)
    (design,) = search.estimator.designs.values()
    assert len(design.axes.reflectors) and design.controls


@pytest.mark.slow
def test_a_control_that_fits_the_pilot_exactly():
    """So deep in the money, no path of the pilot sees the kink."""
    g = "max(mean(x) - 45, 0)"
    equation = Equation(d=4, T=1, xi=100, sigma=[10, 20, 30, 24], f=0, g=f"{g} + 1e-30 * max(x)")
    deviation = np.sqrt(100 + 400 + 900 + 576) / 4
    z = 55 / deviation
    true = 55 * ndtr(z) + deviation * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    assert_covers(mlp.solve(equation, tol=3e-6, threads=1), true, 3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [1, -1 / 9])
def test_a_correlation_without_full_rank(correlation):
    vol = np.linspace(1, 2, 10)
    equation = Equation(d=10, T=1, sigma=vol, correlation=correlation, f=0, g="abs(sum(x))")
    variance = (1 - correlation) * vol @ vol + correlation * vol.sum() ** 2
    estimate = mlp.solve(equation, tol=3e-5, sampler="full", threads=1)
    assert_covers(estimate, np.sqrt(2 * variance / np.pi), 3e-5)


@pytest.mark.slow
def test_the_pilot_keeps_plain_sampling_where_no_direction_stands_out():
    equation = Equation(d=10, T=1, sigma=1, f=0, g="1 + cos(5 * sum(x^3))")
    estimate, search = searched(equation, 4e-4)
    assert search.tried and not estimate.details["sobol"]


@pytest.mark.slow
def test_time_steps_take_a_bridge():
    fields = {"d": 1, "T": 1, "xi": 1, "sigma": "sqrt(1 + x^2) / 4", "f": 0, "g": "x^2"}
    estimate, search = searched(Equation(**fields), 3e-4)
    assert_covers(estimate, 2 * np.exp(1 / 16) - 1, 3e-4)
    assert search.evidence.spreads[0] < search.estimator.designs[search.evidence.strata[0]].spread / 10


@pytest.mark.slow
def test_an_average_over_dates_takes_axes_across_the_path():
    estimate, search = searched(load("asian"), 2e-5)
    assert_covers(estimate, 6.156041, 2e-5)
    assert search.evidence.samples[0] < 3e6  # the bridge alone takes 6e6, and plain sampling 2e10


@pytest.mark.slow
def test_a_barrier_at_fifty_dates():
    estimate = mlp.solve(load("discrete_barrier"), tol=1e-3, threads=1)
    assert_covers(estimate, 4.0222, 1e-3)
    assert estimate.details["sobol"]


@pytest.mark.parametrize(
    ("name", "options", "released"),
    [
        ("allen_cahn", {"sampler": "full"}, [0.29544194801538076, 0.24952778233974066]),
        ("allen_cahn", {}, [0.3093817327861433, 0.30668035880834965]),
        ("ridge", {}, [2.185968152626797, 3.1889223163878477]),
        ("black_scholes", {}, [12.162520028374812, 11.845040289616144]),
    ],
)
def test_a_fixed_level_draws_what_release_87227cb_drew(name, options, released):
    """Only the last digits of float32 may differ from one processor to another."""
    estimate = mlp.solve(load(name, d=10), 3, runs=2, threads=1, **options)
    assert estimate.samples.ravel() == pytest.approx(released, rel=1e-6)
