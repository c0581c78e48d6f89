"""The runs made so far with one choice of settings, and the 95% interval that they give."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlp.job import Job
from mlp.run import Run
from semilinear import Estimate
from semilinear.estimate import from_samples, standard_error
from semilinear.iteration import remainder, student
from semilinear.refinement import Remainder

PILOT = 24
_RUN_OVERHEAD = 3e-4
_ROUNDING = {"float32": 1e-6, "float64": 1e-13}
_STEP_SAFETY = 1.5


class Stage:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.cost = job.core_seconds + _RUN_OVERHEAD
        self._terms: list[np.ndarray] = []
        self._step_changes: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._terms)

    def grow(self, runs: int, solve: Callable[[Job, int], Run]) -> None:
        """With Euler steps, some runs are made again on the same paths with half as many."""
        coarse = replace(self.job, steps=self.job.steps // 2, merge=2) if self.job.steps else None
        for name in "terms", "picard":
            vars(self).pop(name, None)
        for index in range(len(self), runs):
            run = solve(self.job, index)
            if coarse and (index < PILOT or index % 4 == 0):
                self._step_changes.append(solve(coarse, index).value - run.value)
            self._terms.append(run.terms)

    @property
    def usable(self) -> bool:
        return len(self) >= 4

    @functools.cached_property
    def terms(self) -> np.ndarray:
        return np.array(self._terms)

    @functools.cached_property
    def picard(self) -> Remainder:
        return remainder(self.terms)

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self.terms.sum(axis=1).mean(axis=0))

    @property
    def increments(self) -> np.ndarray:
        return np.asarray(np.abs(self.terms.mean(axis=0)).max(axis=1)[2:])

    @property
    def spread(self) -> np.ndarray:
        return np.asarray(standard_error(self.terms.sum(axis=1)) * np.sqrt(len(self)))

    @property
    def noise(self) -> np.ndarray:
        return np.asarray(student(len(self) - 1, 0.05) * self.spread / np.sqrt(len(self)))

    @property
    def rounding(self) -> np.ndarray:
        return np.asarray(_ROUNDING[self.job.dtype] * np.abs(self.terms.mean(axis=0)).sum(axis=0))

    def _step_bias(self, errors: float) -> np.ndarray:
        """Of first order, so halving the steps changes the value by the bias itself."""
        if not self._step_changes:
            return np.zeros_like(self.value)
        changes = np.array(self._step_changes)
        return np.asarray(
            _STEP_SAFETY * np.maximum(np.abs(changes.mean(axis=0)) + errors * standard_error(changes), 0)
        )

    @property
    def evident_step_bias(self) -> np.ndarray:
        return self._step_bias(-2)

    @property
    def half_width(self) -> np.ndarray:
        return np.asarray(self.noise + self.picard.bound + self._step_bias(1) + self.rounding)

    def estimate(self, seconds: float) -> Estimate:
        return from_samples(
            self.terms.sum(axis=1),
            seconds,
            "mlp",
            details=self.job.details | {"antithetic": self.job.antithetic, "runs": len(self)},
            time_step_bias=self.job.steps is not None,
            interval=np.array([self.value - self.half_width, self.value + self.half_width]),
        )
