"""Whole paths, kept at the times of a grid."""

import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.splitting.training_points import TrainingPoints

_POOL_NUMBERS, _LEAST_PATHS = 20_000_000, 256


class Walk(TrainingPoints):
    """The equation's own paths at the times of a grid. An absorbed one gives way to a copy of another."""

    def __init__(self, problem: Problem, grid: np.ndarray, substeps: int, wanted: int) -> None:
        self.problem, self.grid, self.substeps = problem, grid, substeps
        self.count = min(wanted, max(_LEAST_PATHS, _POOL_NUMBERS // (len(grid) * len(problem.start))))
        self.starts: list[Tensor] = []
        self.ends: list[Tensor] = []
        """For each step: where the paths are just after its first time, and just before its last."""
        x = self._origins()
        for n, (start, end) in enumerate(itertools.pairwise(grid)):
            before = problem.past_date(start, x)
            legs = [self._leg(start, end, part) for part in self._redirected(n, before).split(problem.chunk)]
            x = torch.cat([leg.x for leg in legs])
            if chances := [leg.weight[:, 0] for leg in legs if isinstance(leg.weight, Tensor)]:
                rows = self._resampled(torch.cat(chances))
                before, x = before[rows], x[rows]
            self.starts.append(before)
            self.ends.append(x)

    def _origins(self) -> Tensor:
        return self.problem.origins(self.count)

    def _redirected(self, n: int, x: Tensor) -> Tensor:
        return x

    def _resampled(self, chances: Tensor) -> Tensor:
        reached, places = (chances + 1e-300).cumsum(0), torch.arange(self.count, device=chances.device)
        marks = (places + self.problem.uniform(1).double()) * (reached[-1] / self.count)
        return torch.searchsorted(reached, marks).clamp_(max=self.count - 1)

    def rows(self, count: int) -> Tensor:
        return torch.randint(
            self.count, (count,), generator=self.problem.generator, device=self.problem.xi.device
        )
