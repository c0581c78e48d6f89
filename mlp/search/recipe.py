"""The samples that a search came to, as plain data, and the same samples for a slightly changed equation."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from mlp.coupled.batch import Batch
from mlp.coupled.estimator import Estimator, Quota, Stratum
from mlp.coupled.tally import Tally
from mlp.runtime.workers import Workers
from semilinear import Equation

Draw = tuple[np.ndarray, Quota]
"""A batch's key, and one of its quotas."""


@dataclass(frozen=True)
class Recipe:
    estimator: Estimator
    draws: tuple[Draw, ...]

    def follow(self, equation: Equation, workers: Workers) -> tuple[Estimator, dict[Stratum, Tally]]:
        """Draw with the same settings and random numbers, for a model of the same shape."""
        settings = self.estimator.settings
        estimator = replace(
            self.estimator, settings=replace(settings, equation=equation, precision=settings.dtype)
        )
        tallies: dict[Stratum, Tally] = {}
        for key, quota in self.draws:
            workers.prepare(batch := Batch(estimator, [quota]))
            with contextlib.closing(workers.results(batch, key, range(len(batch)))) as results:
                batch.tally(results, tallies)
        return estimator, tallies
