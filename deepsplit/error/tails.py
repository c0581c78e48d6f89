"""How much of the mean of g lies beyond the reach of any sample.

A payoff such as 1 + Πx looks constant on every path that is drawn, yet half of its mean comes from far
away. Its slope still points there. So g is integrated by quadrature along that direction of the noise.
"""

from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from semilinear import Equation

REACH = 5.0
"""One path in three million goes this many standard deviations along a given direction."""
_NUMBERS = 200_000
_PLACES = np.linspace(-37, 37, 149)
_WEIGHTS = np.exp(-(_PLACES**2) / 2) / np.exp(-(_PLACES**2) / 2).sum()
_SURE_VISITS = 3
"""A place that expects this many paths gets none in one solve out of twenty."""
_SURPRISE = 10
"""Fits and their noise tell nothing of a g that is this many times the largest on the paths."""


def share_beyond_reach(sizes: np.ndarray) -> float:
    """Return the largest such share among the components of g."""
    mass = sizes * _WEIGHTS
    return float(_share(mass[:, np.abs(_PLACES) > REACH].sum(-1), mass.sum(-1)).max())


def unseen_part(sizes: np.ndarray, paths: int, value: np.ndarray) -> np.ndarray:
    """Return how much of the value (k,) comes from a surprisingly large g that so many paths may miss."""
    reach = -NormalDist().inv_cdf(min(_SURE_VISITS / paths, 0.1))
    seen = sizes[:, np.abs(_PLACES) <= reach].max(-1, keepdims=True)
    part, mean = (sizes - _SURPRISE * seen).clip(0) @ _WEIGHTS, sizes @ _WEIGHTS
    return np.minimum(part, _share(part, mean) * np.abs(value))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.asarray(part / np.where(whole > 0, whole, 1))


def sizes_along_slope(equation: Equation, counter: WorkCounter) -> np.ndarray:
    """Return |g| (k, places) along each component's slope, or 0 where X at T is not one free step."""
    sizes = np.zeros((equation.k, len(_PLACES)))
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float64, counter)
    motion, d = problem.motion, equation.d
    if not problem.properties.moves_exactly or motion.domain.room(problem.xi).isfinite().any():
        return sizes
    if problem.traits.sets_points or len(problem.start) > d:
        return sizes

    def g(normals: Tensor) -> Tensor:
        x = motion.diffusion.move(0, equation.T, problem.xi, motion.noise.mix(normals))
        columns = problem.formulas.evaluate(equation.trees.g, equation.T, x)
        return torch.cat([column.expand(*x.shape[:-1], 1) for column in columns], -1)

    normals = torch.randn(
        max(4, min(256, _NUMBERS // d)), d, generator=problem.generator, dtype=torch.float64
    )
    places = torch.tensor(_PLACES)
    starts = normals[: max(1, min(16, _NUMBERS // (len(places) * d)))]
    for c, slopes in enumerate(with_slope(g, normals)[1].unbind(-2)):
        if (steepest := slopes[slopes.abs().amax(-1).argmax()]).any():
            direction = torch.nn.functional.normalize(steepest / steepest.abs().max(), dim=0)
            lines = starts + (places[:, None] - starts @ direction)[..., None] * direction
            sizes[c] = g(lines)[..., c].abs().nan_to_num(0, 0, 0).mean(-1).nan_to_num(0, 0, 0).numpy()
    return sizes
