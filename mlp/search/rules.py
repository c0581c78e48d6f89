"""The rules of the search. Each looks at the evidence, and returns whether it has acted on it.

A round aims at a quarter of the present half-width, or at the goal if that is nearer. So levels
and steps are added only as the noise comes down to them, and the best so far is always balanced.
"""

from collections.abc import Callable

import numpy as np

from mlp.coupled.estimator import Stratum
from mlp.search import allocation, limits, pilot, tuning
from mlp.search.state import Search
from semilinear.results.goal import OutOfTime, excess

_STRIDE = 4.0
# Shares of a round's aim that each bias may take; noise gets the rest.
_ROUNDING_SHARE, _PICARD_SHARE, _STEP_SHARE = 0.2, 0.2, 0.4
_NEGLIGIBLE = 0.05
"""Where a bias must stay, noise is brought down to this share of it."""
_MOST_EFFORT = 4
_TUNING_PAYS, _SLOW_CONTRACTION = 8.0, 0.8
_MOST_RESAMPLED = 2**24
_RESAMPLING_SECONDS = 0.25


class Restart(Exception):
    """The search's settings have changed, so its samples are to be discarded."""


def _hope(search: Search) -> np.ndarray:
    """While the value itself is uncertain, the widest interval that it might be allowed."""
    return search.goal.width(np.abs(search.evidence.value) + search.evidence.noise)


def _aim(search: Search) -> np.ndarray:
    return np.asarray(np.maximum(_hope(search), search.evidence.noise / _STRIDE))


def resample_rare_payoff(search: Search) -> bool:
    """Draw more while g has had one value on all paths, or g or the source has on all but a few."""
    evidence = search.evidence
    rows = np.flatnonzero(evidence.rarely_varies.any(axis=1) & (evidence.samples < _MOST_RESAMPLED))
    more = {evidence.strata[row]: 3 * evidence.samples[row] for row in rows}
    if not more or search.estimator.seconds(more) > _RESAMPLING_SECONDS:
        return False
    search.draw(more)
    return True


def goal_is_met(search: Search) -> bool:
    evidence, goal = search.evidence, search.goal
    return bool(
        np.all(evidence.half_width <= goal.width(evidence.value)) and (evidence.value.any() or goal.atol)
    )


def _samples_to_the_goal(search: Search) -> dict[Stratum, float]:
    """Return the further samples that the goal needs, as far as noise decides them."""
    hope = _hope(search)
    factor = min(excess(2 * search.evidence.stderr, hope), 1e12) ** 2
    return allocation.more_samples(search.evidence, hope, factor) if factor > 1.1 else {}


def try_sobol_points(search: Search) -> bool:
    """Give a trial to one sum at a time, once the goal is seen to need many more of its samples."""
    ahead = _samples_to_the_goal(search)
    if (stratum := pilot.candidate(search, ahead)) is None:
        return False
    search.tried[stratum] = int(search.evidence.samples[search.evidence.strata.index(stratum)])
    if design := pilot.Pilot(search, stratum, _hope(search)).best_design(ahead[stratum]):
        search.take_sobol_points(stratum, design)
    return True


def refuse_what_is_hopeless(search: Search) -> bool:
    limits.refuse_near_zero(search)
    if np.isfinite(search.evidence.half_width).all():
        limits.refuse_if_slow(search, _samples_to_the_goal(search))
    return False


def widen_the_precision(search: Search) -> bool:
    settings = search.settings
    if np.all(search.evidence.rounding <= _ROUNDING_SHARE * _hope(search)):
        return False
    if not settings.may_widen:
        limits.refuse_if_cancelled(search)
        raise ValueError(f"the tolerance is finer than {settings.dtype} can deliver; raise it or the dtype")
    search.settings = settings.widened()
    raise Restart


def tune_the_damping(search: Search) -> bool:
    """Tune once, if the levels do not shrink or will take far more work than the trials."""
    evidence = search.evidence
    if search.shift is not None or evidence.last_level < 3:
        return False
    ahead = _samples_to_the_goal(search)
    in_levels = search.estimator.seconds(
        {stratum: count for stratum, count in ahead.items() if stratum.sum > 1}
    )
    worth = max(
        _TUNING_PAYS * search.estimator.seconds(tuning.trial_samples(search)),
        search.estimator.seconds(ahead) / 4,
    )
    if in_levels < worth and evidence.contraction < _SLOW_CONTRACTION:
        return False
    search.shift = tuning.best_shift(search)
    if search.shift:
        raise Restart
    return False


def _refine(search: Search, samples: dict[Stratum, float]) -> bool:
    """Begin new strata, unless the time that is left is too short, and so better spent on the others."""
    limits.refuse_if_slow(search, samples)
    if affordable := search.affordable(samples):
        search.draw(affordable)
    return bool(affordable)


def add_a_level(search: Search) -> bool:
    """Add a level while the Picard bias shows. If noise keeps it from shrinking, restart with less."""
    evidence = search.evidence
    if np.all(evidence.picard.evident <= _PICARD_SHARE * _aim(search)):
        return False
    samples = search.new_strata([evidence.last_level + 1])
    if limits.iteration_is_stuck(search, samples):
        if search.effort < _MOST_EFFORT and limits.noise_drives_the_levels(search):
            search.effort *= 2
            raise Restart
        raise limits.unsettled(search)
    return _refine(search, samples)


def halve_the_steps(search: Search) -> bool:
    """Halve the steps while their bias shows, in the sum that has most of it."""
    evidence, aim = search.evidence, _aim(search)
    if np.all(evidence.evident_step_bias <= _STEP_SHARE * aim):
        return False
    l = max(evidence.step_biases, key=lambda l: excess(evidence.step_biases[l].evident, aim))
    stratum = Stratum(l, evidence.halvings(l) + 1)
    limits.refuse_too_many_steps(search, search.estimator.steps_of(stratum.halvings))
    # As many as would make it as precise as the one before, if its variance halves.
    before = evidence.samples[evidence.strata.index(Stratum(l, stratum.halvings - 1))]
    samples = {stratum: max(allocation.first_samples(search.estimator, stratum), before / 2)}
    return _refine(search, samples)


def draw_more_samples(search: Search) -> bool:
    evidence, aim = search.evidence, _aim(search)
    if not search.obstacle:
        factor = excess(evidence.half_width - evidence.evident_bias, aim - evidence.evident_bias) ** 2
    elif np.any(evidence.noise > _NEGLIGIBLE * np.where(np.isinf(evidence.bias), aim, evidence.evident_bias)):
        factor = _STRIDE
    else:
        raise OutOfTime
    search.draw(allocation.more_samples(evidence, aim, float(np.clip(1.05 * factor, 1.15, _STRIDE**2))))
    return True


RULES: tuple[Callable[[Search], bool], ...] = (
    widen_the_precision,
    tune_the_damping,
    try_sobol_points,
    refuse_what_is_hopeless,
    add_a_level,
    halve_the_steps,
    draw_more_samples,
)
"""The rules are tried in this order, and the first that acts ends the round."""
