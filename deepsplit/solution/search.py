"""Levels of a whole solution, each checked against the one before, until one is good enough."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import LEAST_SQUARES, MAX_STEPS, NETWORK
from deepsplit.problem import Problem, seeded
from deepsplit.properties import NESTED, properties_of
from deepsplit.regression.linear import suits
from deepsplit.solution.accuracy import Accuracy, measure
from deepsplit.solution.learning import budget, cloud_for, first_grid, steps_of, train
from deepsplit.solution.snapshots import Snapshots
from deepsplit.solution.walk import Walk
from deepsplit.splitting.pilots import precision, stable_substeps
from semilinear import Equation, EquationError
from semilinear.process.timeline import divided

LARGE_ERROR = 0.01
_LAST_LEVEL = 7
_PROGRESS = 0.8
"""A search goes on while two levels together cut the error to this share."""
_FINE = 1e-4
_PLAIN_PATHS = 512


class Found(NamedTuple):
    snapshots: Snapshots
    accuracy: Accuracy
    dtype: torch.dtype
    path_steps: int | None
    witnesses: np.ndarray
    """There is one point that the paths reach halfway through each step."""

    @property
    def error(self) -> float:
        return float(np.nan_to_num(self.accuracy.error.max(), nan=np.inf))


@dataclass(frozen=True)
class Search:
    equation: Equation
    region: np.ndarray | None
    level: int
    """This is the first level to offer, and without `tol` the only one."""
    steps: int | None
    tol: float | None
    seed: int
    device: torch.device

    def results(self, counter: WorkCounter) -> Iterator[Found]:
        """Yield each level. A network takes over if the inputs of least squares do not determine u."""
        for regressor in [LEAST_SQUARES, NETWORK] if suits(self.equation) else [NETWORK]:
            errors = [np.inf, np.inf]
            for found in self._in_enough_digits(regressor, counter):
                yield found
                accuracy, errors = found.accuracy, [*errors, found.error]
                lacks_inputs = np.any(
                    accuracy.evident_residual > np.maximum(2 * accuracy.change, self.tol or LARGE_ERROR)
                )
                if lacks_inputs and regressor == LEAST_SQUARES:
                    break
                if not self.tol or found.error <= self.tol or found.error > _PROGRESS * errors[-3]:
                    return
            else:
                return

    def _in_enough_digits(self, regressor: str, counter: WorkCounter) -> Iterator[Found]:
        """The pilot for float32 follows the paths from ξ alone, and a formula may overflow further out."""
        equation, properties = self.equation, properties_of(self.equation)
        grid = first_grid(
            equation, (self.steps + 1) // 2 if self.steps else steps_of(equation, self.level - 1)
        )
        substeps = stable_substeps(equation, grid, properties.resolving_substeps(grid, NESTED), counter)
        if (self.tol or 1) > _FINE and precision(equation, grid, substeps, counter) == torch.float32:
            try:
                yield from self._levels(regressor, grid, substeps, torch.float32, counter)
                return
            except EquationError:
                pass
        yield from self._levels(regressor, grid, substeps, torch.float64, counter)

    def _levels(
        self, regressor: str, grid: np.ndarray, substeps: int, dtype: torch.dtype, counter: WorkCounter
    ) -> Iterator[Found]:
        problem = Problem(self.equation, seeded(self.device, "fit", self.seed), dtype, counter, self.region)
        plain, coarser = Walk(problem, grid, substeps, _PLAIN_PATHS), None
        for level in range(self.level - 1, _LAST_LEVEL + 1):
            preset = budget(self.equation, level, regressor, substeps)
            preset = dataclasses.replace(preset, accuracy=min(preset.accuracy, (self.tol or 1) / 100))
            trained = train(
                cloud_for(plain, grid, preset, coarser), preset, counter.report if coarser else None
            )
            if coarser:
                walk = Walk(problem, divided(grid, 2), substeps, 2)
                witnesses = torch.stack([x[0] for x in walk.ends[::2]]).cpu().numpy()
                accuracy, path_steps = (
                    measure(problem, trained, coarser),
                    problem.properties.path_steps(grid, substeps),
                )
                yield Found(trained.snapshots, accuracy, dtype, path_steps, witnesses)
            if coarser and len(grid) > MAX_STEPS:
                return
            coarser, grid = trained.snapshots, divided(grid, 2)
