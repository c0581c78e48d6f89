"""When a search gives up, and what it says then. Limits are in modelled seconds of one core."""

import math
import warnings

import numpy as np

from mlp.compiler.model import Model
from mlp.coupled.estimator import Stratum
from mlp.kernel.state import MOST_LEVELS
from mlp.runtime.workers import SECONDS_PER_WORK
from mlp.search.evidence import Evidence
from mlp.search.state import Search
from semilinear import EquationError
from semilinear.advice import instead_of
from semilinear.errors import duration

MOST_STEPS = 2**20
_MOST_SECONDS = 86_400.0
_MOST_SECONDS_NEAR_ZERO = 20.0
_ANNOUNCE_SECONDS = 600.0
_MOST_SECONDS_UNSETTLED = 5.0
"""For the first samples of one more level, while the levels do not shrink."""
_LAST_HOPEFUL_LEVEL = 7


def why_unsettled(model: Model) -> str:
    """With the solver that will do."""
    reason = (
        "That happens when T times the spread of ∂f/∂u over the paths exceeds about 3, or when the "
        "solution blows up. A shorter T helps, and so does r if f grows fast"
    )
    if model.takes_gradient:
        reason = (
            "That happens when f turns noise in the gradient into bias, as a norm or a square does at "
            "large d, or when f depends strongly on u or its gradient over a long T"
        )
    return f"{reason}. {instead_of('mlp', model.equation)}"


def _so_far(search: Search) -> str:
    few = ", which a few samples carry" if search.evidence.carried_by_few.any() else ""
    return f"So far: {search.estimate(search.evidence)}{few}"


def refuse_near_zero(search: Search) -> None:
    evidence = search.evidence
    tired = search.work * SECONDS_PER_WORK > _MOST_SECONDS_NEAR_ZERO and math.isinf(search.goal.max_seconds)
    hidden = (np.abs(evidence.value) <= evidence.noise) & (evidence.noise > 0) & ~evidence.carried_by_few
    if (not evidence.value.any() or (tired and hidden.any())) and not search.goal.atol:
        raise ValueError(
            f"the value cannot be told from zero, so tol cannot be met. Give atol. {_so_far(search)}"
        )


def refuse_if_slow(search: Search, samples: dict[Stratum, float]) -> None:
    """Without `max_seconds`: refuse what is hopeless, and announce what is long."""
    core_seconds, cores = search.core_seconds(samples), search.workers.cores
    if math.isfinite(search.goal.max_seconds) or core_seconds / cores < min(
        _ANNOUNCE_SECONDS, _MOST_SECONDS / cores
    ):
        return
    needs = f"this tolerance would take about {duration(min(core_seconds / cores, 1e30))} on {cores} core(s)"
    remedy = "Raise tol, give atol for a value near zero, or set max_seconds"
    if core_seconds > _MOST_SECONDS:
        raise ValueError(
            f"{needs}. {remedy}. {instead_of('mlp', search.settings.equation)}. {_so_far(search)}"
        )
    if not search.announced and np.all(np.abs(search.evidence.value) > search.evidence.noise):
        search.announced = True
        warnings.warn(f"{needs}. {remedy}", RuntimeWarning, stacklevel=6)


def refuse_too_many_steps(search: Search, steps: int) -> None:
    if steps > MOST_STEPS:
        equation = search.settings.equation
        raise EquationError(
            f"{equation.name}: the value does not settle with up to {MOST_STEPS:,} time steps. The paths "
            f"may be too stiff, or blow up; or raise tol. {instead_of('mlp', equation)}"
        )


def iteration_is_stuck(search: Search, next_level: dict[Stratum, float]) -> bool:
    evidence = search.evidence
    if evidence.last_level == MOST_LEVELS:
        return True
    if np.isfinite(evidence.picard.bound).all():
        return False
    costly = search.core_seconds(next_level) > _MOST_SECONDS_UNSETTLED and evidence.last_level > 3
    exploding = evidence.contraction > 30 and evidence.last_level > 3
    return costly or exploding or evidence.last_level >= _LAST_HOPEFUL_LEVEL


def noise_drives_the_levels(evidence: Evidence) -> bool:
    """Whether the last level's samples are mostly noise, which more samples within U would cut."""
    row = evidence.strata.index(Stratum(evidence.last_level))
    return bool(np.any(evidence.errors[row] * np.sqrt(evidence.samples[row]) > np.abs(evidence.means[row])))


def unsettled(search: Search) -> EquationError:
    equation, (means, errors) = search.settings.equation, search.evidence.increments
    sizes = ", ".join(f"{size:.2g}" for size in (np.abs(means) + errors).max(axis=1))
    return EquationError(
        f"{equation.name}: the Picard iteration does not settle at any affordable level: its increments "
        f"are up to {sizes}. {why_unsettled(search.settings.program.model)}"
    )
