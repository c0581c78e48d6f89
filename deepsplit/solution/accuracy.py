"""The error of a whole solution, at fresh points along the paths.

A coarser solution, learned on other random numbers, shows the error of the steps, of the interpolation and
of the samples. Paths that correct the value show what both miss, as when their inputs do not determine u.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.moments import Moments
from deepsplit.problem import Problem
from deepsplit.solution.learning import Trained, points_of
from deepsplit.solution.snapshots import Snapshots
from deepsplit.solution.walk import Walk
from deepsplit.splitting.forward import ForwardPass
from semilinear.process.timeline import divided

_PATHS, _POINTS, _LEAST_POINTS = 4096, 8192, 32
_TIMES, _REPEATS, _MOST_PAIRS = 6, 16, 4
_SECOND_ORDER = 3.0
"""At second order, halving the steps changes u by this multiple of the error that is left."""


class Accuracy(NamedTuple):
    """Relative L² errors, each (k,)."""

    change: np.ndarray
    """The distance from the coarser solution."""
    residual: np.ndarray
    """The distance from the corrected values, or the least distance that their noise would let show."""
    evident_residual: np.ndarray
    gradient: np.ndarray
    """The distance from the coarser solution's gradient."""

    @property
    def error(self) -> np.ndarray:
        return np.asarray(np.hypot(self.change, self.residual))

    @property
    def evident(self) -> np.ndarray:
        return np.asarray(np.maximum(self.change / _SECOND_ORDER, self.evident_residual))


def _squares(problem: Problem, pair: tuple[Snapshots, Snapshots], x: Tensor, t: float) -> np.ndarray:
    """Return (4, k) mean squares: of u, of its change, and the same for its gradient."""
    (u, slope), (other, other_slope) = (
        with_slope(functools.partial(own, problem, t=np.full(len(x), t)), x) for own in pair
    )
    slopes = torch.stack([slope, slope - other_slope])[..., : problem.equation.d].double()
    return torch.cat([torch.stack([u, u - other]).square(), slopes.square().sum(-1)]).mean(1).cpu().numpy()


def _squared_errors(problem: Problem, trained: Trained, n: int, x: Tensor) -> Tensor:
    """Products of independent corrections at a point have its squared error as their mean."""
    scheme, errors = trained.scheme, []
    operators = scheme.operators | {n: trained.flows[n]}
    scheme = dataclasses.replace(scheme, operators=operators, pairs=min(scheme.pairs, _MOST_PAIRS))
    for part in x.split(max(1, problem.chunk // _REPEATS)):
        forward = ForwardPass(problem, scheme, part.repeat(_REPEATS, 1))
        for _ in forward.visits(trained.preset.substeps, n):
            pass
        errors.append(
            forward.corrected.unflatten(0, (_REPEATS, -1)) - trained.snapshots.fits[n](problem, part)
        )
    draws = torch.cat(errors, 1)
    return (draws.sum(0).square() - draws.square().sum(0)) / (_REPEATS * (_REPEATS - 1))


def _relative(squares: np.ndarray, errors: Tensor) -> Accuracy:
    residual, (size, slope) = Moments.of(errors), squares[::2].clip(1e-300)
    likely = residual.mean.clip(0) + residual.stderr
    evident = (residual.mean - 3 * residual.stderr).clip(0)
    return Accuracy(*np.sqrt([squares[1] / size, likely / size, evident / size, squares[3] / slope]))


def measure(problem: Problem, trained: Trained, coarser: Snapshots) -> Accuracy:
    """Take all times alike. Over a region, the error at t = 0 counts instead where it is larger."""
    pair, grid, T = (trained.snapshots, coarser), trained.scheme.grid, problem.equation.T
    walk, steps = Walk(problem, divided(grid, 2), trained.preset.substeps, _PATHS), len(grid) - 1
    count = min(max(_LEAST_POINTS, _POINTS // steps), problem.chunk)
    squares = [
        _squares(problem, pair, walk.starts[i][walk.rows(count)], walk.grid[i])
        for i in range(1, 2 * steps, 2)
    ]
    checked = max(16, points_of(trained.preset, steps, problem.equation.d) // (8 * _REPEATS))
    errors = [
        _squared_errors(problem, trained, n, walk.starts[2 * n][walk.rows(checked)])
        for n in trained.snapshots.step_of((np.arange(_TIMES) + 0.5) / _TIMES * T).tolist()
    ]
    along_paths = _relative(np.average(squares, 0, np.diff(grid)), torch.cat(errors))
    if problem.region is None:
        return along_paths
    at_start = _relative(
        _squares(problem, pair, problem.origins(problem.chunk), 0.0),
        _squared_errors(problem, trained, 0, problem.past_date(0.0, problem.origins(3 * checked))),
    )
    return Accuracy(*np.maximum(along_paths, at_start))
