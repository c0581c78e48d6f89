"""When a search gives up, and what it says then. `semilinear.results.goal` has the limits on time."""

import numpy as np

from mlp.coupled.estimator import Stratum
from mlp.diagnosis import why_unsettled
from mlp.kernel.state import MOST_LEVELS
from mlp.runtime.workers import SECONDS_PER_WORK
from mlp.search.state import GRACE_SECONDS, Search
from semilinear import EquationError
from semilinear.advice import instead_of
from semilinear.errors import duration
from semilinear.results import diagnostics
from semilinear.results.goal import OutOfTime, near_zero

MOST_STEPS = 2**20
_MOST_SECONDS_UNSETTLED = 5.0
"""While the levels do not shrink, the first samples of one more may take this many modelled seconds."""
_LAST_HOPEFUL_LEVEL = 7
_FIRST_PATHS = 2000
"""The pilot and the fewest first samples draw about this many paths."""
_WORTH_A_FORECAST = 60.0
"""Shorter work is not forecast, since working out the advice can take a second."""


def _so_far(search: Search) -> str:
    few = ", which a few samples carry" if search.evidence.carried_by_few.any() else ""
    return f"{search.estimate(search.evidence)}{few}"


def refuse_near_zero(search: Search) -> None:
    evidence, tired = search.evidence, search.goal.gives_up_near_zero(search.work * SECONDS_PER_WORK)
    hidden = (np.abs(evidence.value) <= evidence.noise) & (evidence.noise > 0) & ~evidence.carried_by_few
    if (not evidence.value.any() or (tired and hidden.any())) and not search.goal.atol:
        raise near_zero(_so_far(search))


def refuse_if_cancelled(search: Search) -> None:
    """A value that is zero but for rounding, as on a knock-out barrier, needs `atol` and not more digits."""
    if not search.goal.atol and np.any(np.abs(search.evidence.value) <= search.evidence.rounding):
        raise near_zero(_so_far(search))


def refuse_if_slow(search: Search, samples: dict[Stratum, float]) -> None:
    """Refuse work that is hopeless, and announce once what is long."""
    if (seconds := search.estimator.seconds(samples)) < _WORTH_A_FORECAST:
        return
    advice = instead_of("mlp", search.settings.equation)
    notice = search.goal.forecast(seconds, search.workers.cores, advice, _so_far(search))
    if notice and not search.announced and np.all(np.abs(search.evidence.value) > search.evidence.noise):
        search.announced = True
        diagnostics.warn([notice])


def refuse_a_slow_start(search: Search) -> None:
    """Give up before the pilot and the first samples, if their paths alone would take too long."""
    settings, goal = search.settings, search.goal
    legs = settings.program.legs(settings.steps)
    seconds = _FIRST_PATHS * settings.program.path_work(legs) * SECONDS_PER_WORK
    if seconds <= GRACE_SECONDS:
        return
    cause = f"has {legs:,} time steps" if legs > 1 else "draws so many numbers"
    advice = f"Even the first estimate is slow, since each path {cause}"
    if seconds > goal.max_seconds - search.seconds:
        search.obstacle = f"a first estimate, which would take about {duration(seconds)}"
        if search.best:
            raise OutOfTime
        raise ValueError(
            f"max_seconds = {goal.max_seconds:g} leaves no time for {search.obstacle}, since each path "
            f"{cause}. Raise max_seconds"
        )
    if (notice := goal.forecast(seconds, search.workers.cores, advice, "nothing")) and not search.announced:
        search.announced = True
        diagnostics.warn([notice])


def refuse_too_many_steps(search: Search, steps: int) -> None:
    if steps > MOST_STEPS:
        equation = search.settings.equation
        raise EquationError(
            f"{equation.name}: the value does not settle with up to {MOST_STEPS:,} time steps. The paths "
            "may be too stiff, blow up, or cross their domain too often; or raise tol. "
            f"{instead_of('mlp', equation)}"
        )


def iteration_is_stuck(search: Search, next_level: dict[Stratum, float]) -> bool:
    evidence = search.evidence
    if evidence.last_level == MOST_LEVELS:
        return True
    if np.isfinite(evidence.picard.bound).all():
        return False
    costly = search.estimator.seconds(next_level) > _MOST_SECONDS_UNSETTLED and evidence.last_level > 3
    exploding = evidence.contraction > 30 and evidence.last_level > 3
    return costly or exploding or evidence.last_level >= _LAST_HOPEFUL_LEVEL


def noise_drives_the_levels(search: Search) -> bool:
    """Whether the last level's samples are mostly noise, which more samples within U would cut."""
    evidence = search.evidence
    row = evidence.strata.index(Stratum(evidence.last_level))
    return bool(np.any(evidence.spreads[row] > np.abs(evidence.means[row])))


def unsettled(search: Search) -> EquationError:
    equation, (means, errors) = search.settings.equation, search.evidence.increments
    sizes = ", ".join(f"{size:.2g}" for size in (np.abs(means) + errors).max(axis=1))
    return EquationError(
        f"{equation.name}: the Picard iteration does not settle at any affordable level: its increments "
        f"are up to {sizes}. {why_unsettled(search.settings.model)}"
    )
