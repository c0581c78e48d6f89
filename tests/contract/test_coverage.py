"""Each solver's stated error on generated problems. docs/coverage.md has the figures of a full run."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.stats import chi2

import deepsplit
import mlp
from semilinear import Estimate, exact
from semilinear.deterministic import has_truth
from semilinear.generator import FAMILIES, problem, problems
from semilinear.generator.scoring import FAR, attempt

# tests/semilinear/test_generator.py simulates these.
BEYOND_EXACT = "oscillator", "heston", "ruin", "averaged_call", "lookback"
COSTLY_FOR_DS = (
    "basket_greeks",
    "barrier_greeks",
    "many_rates",
    "oscillator",
    "far_tail",
    "narrow_window",
    "pushed_digital",
    "pushed_digital+flipped",
    "exit_time",
    "lookback",
    "one_open_side",
    "weighted_growth",
)


def check_exact(posed):
    outcome = attempt(posed, exact, gradient=False)
    assert not outcome.refusal and not outcome.warnings, outcome
    assert outcome.miss <= FAR and outcome.width < 1e-4, outcome


def has_few_dates(equation):
    return not equation.dates or len(equation.dates.times) <= 5


@pytest.mark.parametrize("family", ["narrow_window", "source_pulse", "far_tail", "predator_prey"])
def test_exact_on_a_few(family):
    check_exact(problem(family, 0))


@pytest.mark.slow
@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in BEYOND_EXACT])
def test_exact_on_every_family_that_it_takes(family):
    chosen = (posed for posed in problems(range(1, 100), [family]) if has_few_dates(posed.equation))
    check_exact(next(posed for posed in chosen if has_truth(posed.equation)))


def outcomes_of(solve, chosen, **goal):
    """A problem is left out if the solver refuses one of its features by name."""
    outcomes = (attempt(p, functools.partial(solve, seed=p.solver_seed, threads=1, **goal)) for p in chosen)
    return [outcome for outcome in outcomes if not outcome.declined]


def check_intervals(solve, chosen, tol):
    outcomes = outcomes_of(solve, chosen, tol=tol)
    assert not [o for o in outcomes if o.silent_miss or (o.refusal and not o.may_warn)]
    judged = [o for o in outcomes if not (o.may_warn and (o.refusal or o.warnings))]
    # A half-width is at least 1.96 standard errors, so honest intervals fail this with a chance under 1e-4.
    assert sum((1.96 * o.miss) ** 2 for o in judged) <= chi2.isf(1e-4, len(judged)), judged
    assert sum(o.width < 2 * tol for o in judged) >= 0.7 * len(judged) > 0


@pytest.mark.parametrize(("count", "miss"), [(1, 2.1), (20, 0.9)])
def test_the_check_fails_a_solver_that_errs_by_most_of_each_half_width(count, miss):
    chosen = [dataclasses.replace(posed, truth=np.ones(1)) for posed in problems(range(count), ["call"])]

    def solve(equation, tol, miss, **settings):
        value = np.array([1 + miss * tol])
        return Estimate(value, value, value[None], 0.0, "claim", interval=value + [[-tol], [tol]])

    check_intervals(functools.partial(solve, miss=0.5), chosen, tol=1e-2)
    with pytest.raises(AssertionError):
        check_intervals(functools.partial(solve, miss=miss), chosen, tol=1e-2)


def test_mlp_on_a_few():
    check_intervals(mlp.solve, problems(range(10), ["volatility_step", "travelling_wave"]), tol=2e-2)


@pytest.mark.slow
def test_mlp_across_the_families():
    check_intervals(mlp.solve, [posed for posed in problems([0]) if not posed.may_warn], tol=2e-2)


def test_deep_splitting_on_a_few():
    check_intervals(deepsplit.solve, problems([0], ["source_pulse"]), tol=2e-2)


@pytest.mark.slow
def test_deep_splitting_across_the_families():
    chosen = problems([0], [family for family in FAMILIES if family not in COSTLY_FOR_DS])
    check_intervals(deepsplit.solve, [posed for posed in chosen if not posed.may_warn], tol=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [mlp.solve, deepsplit.solve], ids=["mlp", "ds"])
def test_problem_beyond_sampling_gets_the_truth_a_warning_or_a_refusal(solve):
    """No tolerance may be within reach, so time ends the solve. This must hold wherever it stops."""
    outcomes = outcomes_of(
        solve, [posed for posed in problems([0]) if posed.may_warn], tol=2e-2, max_seconds=2
    )
    assert outcomes and not [o for o in outcomes if o.silent_miss]


@pytest.mark.slow
def test_deep_splitting_is_right_or_warns_when_time_is_short():
    """How far a solve gets depends on the machine, but this must hold wherever it stops."""
    outcomes = outcomes_of(deepsplit.solve, problems([0], COSTLY_FOR_DS), tol=2e-2, max_seconds=2)
    assert not [o for o in outcomes if o.silent_miss or o.refusal]
    assert all(o.warnings or o.width < 4e-2 for o in outcomes), outcomes
