"""An answer to a tolerance: find settings to start from, then apply the rules until the goal is met.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

from dataclasses import replace

import numpy as np

from mlp import diagnosis
from mlp.compiler.precision import LARGEST, SMALLEST
from mlp.coupled.initial_guess import find_guess
from mlp.kernel.state import FAULT_F, FAULT_PATH
from mlp.runtime.machine import NotFinite, explain, refuse_if_too_wide
from mlp.search import limits, rules
from mlp.search.evidence import Evidence
from mlp.search.rules import Restart
from mlp.search.state import Search
from semilinear import Estimate
from semilinear.advice import instead_of
from semilinear.results.diagnostics import Diagnostic, few_samples
from semilinear.results.goal import OutOfTime

FIRST_STEPS = 8
_FIRST_LEVELS = 3
_MOST_STEPS_FOR_A_FAULT = 2**13
_MOST_FLOAT32_STEPS = 2**14
_ROUGH = 1.0
"""From this `InitialGuess.roughness` on, a linear part of f is worth the steps that it takes as a weight."""


def _take_steps(search: Search, steps: int) -> None:
    limits.refuse_too_many_steps(search, 4 * steps)
    search.settings = replace(search.settings, least_steps=steps)
    if search.settings.may_widen and steps > _MOST_FLOAT32_STEPS:
        search.settings = search.settings.widened()


def _steps_are_too_long(evidence: Evidence) -> bool:
    """Whether the first halving changes the paths so much that the fewest steps are of no use."""
    sizes = np.hypot(evidence.means[:3], evidence.spreads[:3])
    large = sizes[1] > 0.3 * np.maximum(evidence.spreads[0], 0.3 * np.abs(evidence.value))
    return bool(np.any(large & ((sizes[2] < 0.6 * sizes[1]) | (sizes[2] > 2 * sizes[1]))))


def _begin(search: Search) -> None:
    """Draw the first samples of every sum, or ask for a restart with better settings."""
    settings = search.settings
    refuse_if_too_wide(settings.model.d, settings.coupled_points, settings.dtype)
    if settings.steps and settings.steps < settings.model.least_steps:
        _take_steps(search, settings.model.least_steps)
        raise Restart
    with search.untimed():
        probe = settings.probe(search.seed)
    limits.refuse_a_slow_start(search)
    if settings.steps and (stiffness := probe.stiffness()) > settings.steps:
        _take_steps(search, settings.steps * (4 if stiffness > 2 * settings.steps else 2))
        raise Restart
    guess = find_guess(settings.probe(search.seed) if settings.steps else probe)
    search.start(guess)
    sizes = np.abs(guess.values)
    if settings.dtype == "float32" and np.any((sizes > LARGEST) | ((sizes > 0) & (sizes < SMALLEST))):
        raise NotFinite(FAULT_F)
    if settings.steps and _steps_are_too_long(search.evidence):
        _take_steps(search, 2 * settings.steps)
        raise Restart
    if not settings.steps and guess.roughness > _ROUGH and settings.sampler != "radial":
        weighted = replace(settings, rate_as_weight=True)
        if weighted.model.rate is not None and "x" in weighted.model.rate.uses:
            search.settings = weighted
            raise Restart
    if settings.model.recursive:
        search.draw(search.new_strata(range(1, _FIRST_LEVELS + 1)))


def _recover(search: Search, fault: NotFinite) -> None:
    """After a NaN or an overflow, take more steps or more digits, or else say where it arose."""
    settings = search.settings
    may_refine = settings.steps and settings.steps < _MOST_STEPS_FOR_A_FAULT
    if may_refine and (fault.args[0] == FAULT_PATH or not settings.may_widen):
        _take_steps(search, 4 * settings.least_steps)
    elif settings.may_widen:
        search.settings = settings.widened()
    else:
        about_f = (
            "Check that it is defined for values of u near the solution's. If it grows fast, the iteration "
            f"does not settle: set r, or try a shorter T. {instead_of('mlp', settings.equation)}."
        )
        raise explain(fault, settings.program, about_f) from None


def _reach_the_goal(search: Search) -> None:
    if search.settings.model.stepped:
        search.settings = replace(search.settings, rate_as_weight=True)
    while True:
        try:
            _begin(search)
            while rules.resample_rare_payoff(search):
                pass
            while not rules.goal_is_met(search):
                any(rule(search) for rule in rules.RULES)
            return
        except Restart:
            continue
        except NotFinite as fault:
            _recover(search, fault)


def _shortfall(search: Search, best: Evidence) -> Diagnostic:
    advice = ""
    if best.last_level >= _FIRST_LEVELS and np.isinf(best.picard.bound).any():
        advice = f"The Picard iteration had not settled. {diagnosis.why_unsettled(search.settings.model)}"
    elif np.isinf(best.bias).any():
        advice = instead_of("mlp", search.settings.equation)
    cause = search.obstacle and (
        f"max_seconds = {search.goal.max_seconds:g} left no time for {search.obstacle}, so the tolerance "
        "was not met; this is the best so far"
    )
    found = search.goal.shortfall(best.value, best.half_width, advice, cause)
    return replace(found, message=found.message.strip())


def solve_to_tolerance(search: Search) -> Estimate:
    try:
        _reach_the_goal(search)
        evidence, found = search.evidence, []
    except OutOfTime:
        assert search.best is not None
        evidence, found = search.best, [_shortfall(search, search.best)]
    if (few := evidence.carried_by_few).any():
        found.append(few_samples(evidence.effective[few].min(), evidence.samples.sum()))
    elif evidence.hides_a_tail:
        found.append(diagnosis.HEAVY_TAIL)
    found += diagnosis.of_the_problem(search.settings.equation, evidence.value)
    return replace(search.estimate(evidence), diagnostics=tuple(found))
