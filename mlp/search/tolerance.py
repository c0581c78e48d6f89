"""An answer to a tolerance: find settings to start from, then apply the rules until the goal is met.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from mlp.compiler.analysis import analyse, cheapest_sampler
from mlp.compiler.precision import LARGEST, SMALLEST
from mlp.kernel.state import FAULT_F, FAULT_PATH
from mlp.runtime.machine import NotFinite, explain, refuse_if_too_wide
from mlp.search import limits, rules
from mlp.search.evidence import Evidence
from mlp.search.rules import Restart
from mlp.search.state import OutOfTime, Search, Settings
from semilinear import Equation, Estimate
from semilinear.advice import instead_of
from semilinear.results import diagnostics

_FIRST_STEPS = 8
_MOST_STEPS_FOR_A_FAULT = 2**13
_MOST_FLOAT32_STEPS = 2**14
_ROUGH = 1.0
"""From this `Guide.roughness` on, a linear part of f is worth the steps that it takes as a weight."""


@dataclass(frozen=True)
class Asked:
    """The user's own settings."""

    equation: Equation
    sampler: str
    dtype: str
    steps: int | None
    gradient: bool

    def settings(self, sampler: str) -> Settings:
        analysis = analyse(self.equation, sampler, self.gradient)
        least = (self.steps or _FIRST_STEPS) if analysis.model.stepped else None
        precision = analysis.precision(self.dtype)
        refuse_if_too_wide(analysis.model.d, analysis.coupled_points, precision)
        return Settings(self.equation, sampler, precision, self.dtype == "auto", least, self.gradient)

    def first_settings(self) -> Settings:
        if analyse(self.equation, self.sampler, self.gradient).model.stepped:
            return self.settings("weighted")
        return self.settings(cheapest_sampler(self.equation, self.sampler, self.gradient))


def _with_more_steps(search: Search, factor: int) -> Settings:
    settings = search.settings
    assert settings.steps is not None
    steps = factor * settings.steps
    limits.refuse_too_many_steps(search, 4 * steps)
    wide = settings.may_widen and steps > _MOST_FLOAT32_STEPS
    return replace(settings, steps=steps, dtype="float64" if wide else settings.dtype)


def _steps_are_too_long(evidence: Evidence) -> bool:
    """Whether the first halving changes the paths so much that the fewest steps are of no use."""
    sizes = np.hypot(evidence.means[:3], evidence.errors[:3] * np.sqrt(evidence.samples[:3, None]))
    spread = evidence.errors[0] * np.sqrt(evidence.samples[0])
    large = sizes[1] > 0.3 * np.maximum(spread, 0.3 * np.abs(evidence.value))
    return bool(np.any(large & ((sizes[2] < 0.6 * sizes[1]) | (sizes[2] > 2 * sizes[1]))))


def _begin(search: Search, settings: Settings, asked: Asked) -> None:
    """Draw the first samples of every sum, or ask for a restart with better settings."""
    search.settings = settings
    if settings.steps:
        with search.untimed():
            probe = settings.probe(search.seed)
        if (stiffness := probe.stiffness()) > settings.steps:
            raise Restart(_with_more_steps(search, 4 if stiffness > 2 * settings.steps else 2))
    search.start(settings)
    sizes = np.abs(search.estimator.guide.guess)
    if settings.dtype == "float32" and np.any((sizes > LARGEST) | ((sizes > 0) & (sizes < SMALLEST))):
        raise NotFinite(FAULT_F)
    if settings.steps and _steps_are_too_long(search.evidence):
        raise Restart(_with_more_steps(search, 2))
    if not settings.steps and search.estimator.guide.roughness > _ROUGH and asked.sampler != "radial":
        rate = analyse(settings.equation, "weighted", settings.slopes).model.rate
        if rate is not None and "x" in rate.uses:
            raise Restart(asked.settings("weighted"))
    search.add_first_levels()


def _after_a_fault(search: Search, fault: NotFinite) -> Settings:
    settings = search.settings
    if settings.steps and settings.steps < _MOST_STEPS_FOR_A_FAULT:
        if fault.args[0] == FAULT_PATH or settings.dtype == "float64" or not settings.may_widen:
            return _with_more_steps(search, 4)
    if settings.may_widen and settings.dtype == "float32":
        return replace(settings, dtype="float64")
    about_f = (
        "Check that it is defined for values of u near the solution's. If it grows fast, the iteration "
        f"does not settle: set r, or try a shorter T. {instead_of('mlp', settings.equation)}."
    )
    raise explain(fault, settings.program, about_f) from None


def _reach_the_goal(search: Search, asked: Asked) -> None:
    settings = asked.first_settings()
    while True:
        try:
            _begin(search, settings, asked)
            while rules.listen_to_silence(search):
                pass
            while not rules.goal_is_met(search):
                any(rule(search) for rule in rules.RULES)
            return
        except Restart as restart:
            settings = restart.settings
        except NotFinite as fault:
            settings = _after_a_fault(search, fault)


def _warn_of_lateness(search: Search, best: Evidence) -> None:
    message = (
        f"max_seconds = {search.goal.max_seconds:g} ran out before the tolerance; this is the best so far."
    )
    model = search.settings.program.model
    if best.last_level >= 3 and np.isinf(best.picard.bound).any():
        message += f" The Picard iteration had not settled by then. {limits.why_unsettled(model)}"
    elif np.isinf(best.bias).any():
        message += f" Its bias could not be bounded by then. {instead_of('mlp', model.equation)}"
    warnings.warn(message, RuntimeWarning, stacklevel=5)


def solve_to_tolerance(search: Search, asked: Asked) -> Estimate:
    try:
        _reach_the_goal(search, asked)
        evidence = search.evidence
    except OutOfTime:
        assert search.best is not None
        evidence = search.best
        _warn_of_lateness(search, evidence)
    if (few := evidence.carried_by_few).any():
        diagnostics.warn([diagnostics.few_samples(evidence.effective[few].min(), evidence.samples.sum())])
    return search.estimate(evidence)
