"""Each solver's stated error on generated problems. docs/coverage.md has the figures of a full run."""

import functools

import pytest
from scipy.stats import binom

import deepsplit
import mlp
from semilinear import exact
from semilinear.deterministic import has_truth
from semilinear.generator import ALL_FAMILIES, problem, problems
from semilinear.generator.scoring import FAR, attempt


def check_exact(posed):
    outcome = attempt(posed, exact)
    assert not outcome.refusal and not outcome.warnings, outcome
    assert outcome.miss <= FAR and outcome.width < 1e-4, outcome


@pytest.mark.parametrize("family", ["narrow_window", "source_pulse", "far_tail", "predator_prey"])
def test_exact_on_a_few(family):
    check_exact(problem(family, 0))


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in ALL_FAMILIES if name not in ("oscillator", "heston")])
def test_exact_on_every_family_that_it_takes(family):
    check_exact(next(posed for posed in problems(range(1, 100), [family]) if has_truth(posed.equation)))


def check_intervals(solve, chosen, **goal):
    outcomes = [attempt(p, functools.partial(solve, seed=p.solver_seed, threads=1, **goal)) for p in chosen]
    assert not [o for o in outcomes if o.silent_miss or o.refusal]
    # More misses than this have a chance under 1e-4, if intervals cover 95%.
    assert sum(not o.covered for o in outcomes) <= binom.isf(1e-4, len(outcomes), 0.05)
    assert sum(o.width < 2 * goal["tol"] for o in outcomes) >= 0.7 * len(outcomes)


def test_mlp_on_a_few():
    check_intervals(mlp.solve, problems(range(10), ["volatility_step", "travelling_wave"]), tol=2e-2)


@pytest.mark.slow
def test_mlp_on_every_family():
    check_intervals(mlp.solve, problems([0], ALL_FAMILIES), tol=2e-2)


def test_deep_splitting_on_a_few():
    check_intervals(deepsplit.solve, problems([0], ["source_pulse"]), tol=2e-2)


@pytest.mark.slow
def test_deep_splitting_on_most_families():
    """Those left out take long without max_seconds, which would make the outcome depend on the machine."""
    dear = "many_rates", "oscillator", "far_tail", "narrow_window", "pushed_digital"
    chosen = problems([0], [family for family in ALL_FAMILIES if family not in dear])
    check_intervals(deepsplit.solve, chosen, tol=2e-2)
