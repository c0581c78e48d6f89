"""How much more damping than the initial guess has makes the levels cheapest, found by trial.

The guess takes the mean of ∂f/∂u over the paths. Where that varies widely, the rare paths with
the most negative values set the levels' variance, and a lower rate can cut the work a hundredfold.
"""

from dataclasses import replace

import numpy as np

from mlp.coupled.batch import batch_key, plan_batch
from mlp.coupled.estimator import Stratum
from mlp.kernel.state import TERMINAL
from mlp.runtime.machine import NotFinite
from mlp.search.state import Search

_STRATA = [Stratum(l) for l in range(TERMINAL, 5)]
_WORK_A_STRATUM = 10_000_000
_LEVELS_BEYOND = 3.0
"""The last level of a trial stands for so many."""
_MOST_TRIALS = 6
_GAIN = 0.85


def trial_samples(search: Search) -> dict[Stratum, float]:
    return {s: float(np.clip(_WORK_A_STRATUM / search.estimator.work(s), 128, 65_536)) for s in _STRATA}


def _price(search: Search, shift: float) -> float:
    """The root of the work that a given noise would take. All trials draw the same random numbers."""
    estimator = replace(search.estimator, guess=search.estimator.guess.damped(shift), designs={})
    if shift and estimator.guess.delays(_STRATA[-1].sum + 1):  # its levels would be cheap, and of no use
        return np.inf
    try:
        tallies = search.tallies_of(
            plan_batch(estimator, trial_samples(search)), batch_key(search.seed, "trial", 0)
        )
    except NotFinite:
        return np.inf
    scale = np.abs(search.evidence.value) + search.evidence.stderr + np.finfo(float).tiny
    sizes = [tally.spread for tally in tallies.values()]
    sizes[-1] = _LEVELS_BEYOND * np.hypot(sizes[-1], tallies[_STRATA[-1]].mean)
    return float(np.max(np.sqrt([estimator.work(s) for s in tallies]) @ np.array(sizes) / scale))


def best_shift(search: Search) -> float:
    """Return the argument for `InitialGuess.damped`, or 0 if none is clearly better."""
    stride = 0.5 * float(np.clip(search.estimator.guess.roughness, 1, 4))
    best, price = 0.0, _price(search, 0.0)
    for direction in 1, -1:
        for trial in range(1, _MOST_TRIALS + 1):
            found = _price(search, direction * trial * stride)
            if not found < _GAIN * price and np.isfinite(price):
                break
            best, price = (direction * trial * stride, found) if np.isfinite(found) else (best, price)
        if best:
            break
    return best
