"""What a few trial paths decide before anything is learned: their substeps, and the precision."""

import contextlib
import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Unstable, with_slope
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.formula.tree import Node

_MOST_DOUBLINGS = 10
_STABLE_SPREAD = 1.3


def _pilot(equation: Equation, dtype: torch.dtype, counter: WorkCounter | None) -> tuple[Problem, Tensor]:
    problem = Problem(equation, torch.Generator().manual_seed(0), dtype, counter)
    return problem, problem.start.expand(max(4, min(256, 200_000 // equation.d)), -1)


def stable_substeps(
    equation: Equation, grid: np.ndarray, least: int, counter: WorkCounter | None = None
) -> int:
    """Double the substeps from `least` until a quarter of them already give paths of the right size."""
    if properties_of(equation).moves_exactly:
        return least
    problem, start = _pilot(equation, torch.float64, counter)

    def agree(substeps: int) -> bool:
        states = [start, start]
        sizes = torch.zeros(2, equation.d, dtype=torch.float64)
        for before, after in itertools.pairwise(grid):
            states = [problem.past_date(before, x) for x in states]
            states = [leg.x for leg in problem.motion.advance(before, after, states, substeps // 2)]
            sizes += (torch.stack(states) - start)[..., : equation.d].abs().mean(1)
        fine, coarse = sizes + 1e-9 * sizes[0].max()
        return bool((coarse <= _STABLE_SPREAD * fine).all() and (fine <= _STABLE_SPREAD * coarse).all())

    for doublings in range(_MOST_DOUBLINGS):
        with contextlib.suppress(Unstable):
            if agree(least << doublings):
                return least << doublings
    agree(least << _MOST_DOUBLINGS)  # raises if the paths still overflow
    return least << _MOST_DOUBLINGS


def probe(problem: Problem, root: Node, x: Tensor, u: Tensor) -> Tensor:
    """Evaluate a formula at these points, with stand-ins of the right size for what else f may see."""
    leaves = {"u": u, "uy": u.flip(0), "y": x.flip(0)}
    if "grad" in root.uses:
        leaves["grad"] = with_slope(problem.g, x)[1][..., : problem.equation.d]
    return problem.formulas.evaluate([root], problem.equation.T / 2, x, **leaves)[0]


def precision(
    equation: Equation, grid: np.ndarray, substeps: int, counter: WorkCounter | None = None
) -> torch.dtype:
    """Return float32 if it gives the same f, g and rules as float64 on a few paths."""
    (wide, start), (narrow, _) = (
        _pilot(equation, dtype, counter) for dtype in (torch.float64, torch.float32)
    )
    points = wide.sample(grid, len(start), substeps)
    x = points[:, : equation.d]
    if ((x - wide.xi).abs().mean(0) < 1e-3 * wide.xi.abs()).any() or not 1e-15 < x.abs().max() < 1e15:
        return torch.float64
    if wide.traits.stepped and (x.std(0) < 1e-2 * x.abs().mean(0)).any():
        return torch.float64  # without noise, every path rounds alike at each of its steps
    u = wide.g(points)
    for root in (*equation.trees.g, *equation.trees.f, *wide.properties.date_roots):
        true, rounded = (probe(p, root, points.to(p.xi.dtype), u) for p in (wide, narrow))
        size = true.abs().mean()
        if not (rounded - true).abs().mean() <= 3e-6 * size < 1e15 or 0 < size < 1e-25:
            return torch.float64
    return torch.float32
