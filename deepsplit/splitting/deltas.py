"""The gradient of u(0, ·) in ξ, from a learned scheme.

A sample of the corrected value is right on average from any starting point, whatever the networks know
of it. So its derivative in that point is a sample of the gradient. Where the sample is smooth, autograd
gives all d coordinates at once. Elsewhere, central differences on the same random numbers do.
"""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from deepsplit.moments import Tally
from deepsplit.operators.transport import velocities
from deepsplit.problem import Problem
from deepsplit.slopes import raw_slope
from deepsplit.splitting.forward import corrected
from deepsplit.splitting.scheme import Scheme
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import uses

_ONE_BY_ONE = 8
"""More coordinates than this are moved all together, each up or down at random."""
_SHORT, _LONG = 0.02, 0.07
"""Differences, in standard deviations of X at T. Across a jump, few paths would feel a short one."""
_WITHOUT_SPREAD = 1e-4
"""Of the size of a coordinate that has no noise."""
_LEAST_SAMPLES = 64
_KEPT_NUMBERS = 3_000_000


class _Undefined(Exception):
    """Autograd met a NaN, as in the unused branch of a `where`."""


def _is_continuous(problem: Problem) -> bool:
    equation = problem.equation
    roots = *equation.trees.g, *problem.analysis.flow_roots, *problem.analysis.path_roots
    jumps_past_walls = equation.jumps and equation.box
    return is_continuous(roots) and is_continuous(equation.trees.f, "u") and not jumps_past_walls


def _is_smooth(problem: Problem) -> bool:
    """A volatility that is stepped may have a square root, whose derivative has no variance."""
    analysis, equation = problem.analysis, problem.equation
    has_rough_noise = not analysis.moves_exactly and uses(analysis.path_roots[1:], "x")
    if equation.box or equation.y or has_rough_noise or not _is_continuous(problem):
        return False
    if not analysis.has_gradient:
        return True
    slopes = *velocities(equation), *(gradient(root, equation.d) for root in equation.trees.g)
    return all(is_continuous(slopes, name) for name in ("x", "u", "grad"))


def _by_autograd(problem: Problem, scheme: Scheme, substeps: int, count: int, known: Tally | None) -> Tensor:
    before = problem.meter.work
    _, slopes = raw_slope(functools.partial(corrected, problem, scheme, substeps), problem.origins(count))
    problem.meter.work += problem.equation.k * (problem.meter.work - before)
    if not slopes.isfinite().all():
        raise _Undefined
    return slopes.double()


def _reach(problem: Problem, scheme: Scheme, substeps: int) -> Tensor:
    """(d,): how far each coordinate is moved, judged by the first eighth of the time."""
    equation, mixing = problem.equation, problem.analysis.dynamics.mixing
    times = scheme.grid[: np.searchsorted(scheme.grid, equation.T / 8) + 1]
    x = problem.along(times, problem.origins(64), substeps)
    low, high = x.quantile(x.new_tensor([0.16, 0.84]), dim=0)
    spread = (high - low) / 2 * math.sqrt(equation.T / times[-1])
    # Correlation leaves directions in which X spreads less, and u is less smooth.
    least = np.linalg.norm(mixing, -2) if isinstance(mixing, np.ndarray) else math.sqrt(1 - max(mixing, 0))
    reach = spread * max(float(least), 0.1) * (_SHORT if _is_continuous(problem) else _LONG)
    size = torch.maximum(problem.xi.abs(), x.abs().mean(0))
    reach = torch.where(reach > 1e-9 * size, reach, _WITHOUT_SPREAD * torch.where(size > 0, size, 1))
    if problem.motion.walls:
        low, high = problem.motion.walls.box
        reach = torch.minimum(reach, torch.minimum(problem.xi - low, high - problem.xi) / 2)
    return reach


def _groups(d: int) -> int:
    return d if d <= _ONE_BY_ONE else 1


def _by_differences(
    problem: Problem, scheme: Scheme, substeps: int, reach: Tensor, count: int, known: Tally | None
) -> Tensor:
    """What is `known` is taken out first, so that coordinates that move together disturb each other less."""
    d, k, groups = problem.equation.d, problem.equation.k, _groups(problem.equation.d)
    members = (
        torch.arange(d, device=reach.device) % groups == torch.arange(groups, device=reach.device)[:, None]
    )
    moves = torch.where(problem.uniform(count, 1, d) < 0.5, reach, -reach) * members
    state, ends = problem.generator.get_state(), []
    for x in problem.xi + moves, problem.xi - moves:
        problem.generator.set_state(state)
        ends.append(corrected(problem, scheme, substeps, x.flatten(0, 1)).view(count, groups, k))
    guess = reach.new_zeros(k, d)
    if known:
        guess = reach.new_tensor(known.mean * (np.abs(known.mean) > known.stderr))
    unexplained = (ends[0] - ends[1]) / 2 - moves @ guess.T
    # On a reflecting wall the reach is zero, and so is the slope.
    return guess + unexplained.mT @ torch.where(moves != 0, 1 / moves, 0)


def _tally(problem: Problem, draw: Callable[[int, Tally | None], Tensor], batch: int, work: float) -> Tally:
    end = problem.meter.work + work
    tally = Tally.of(draw(batch, None))
    while problem.meter.work < end or tally.count < _LEAST_SAMPLES:
        tally += Tally.of(draw(batch, tally))
    return tally


def sample_gradient(problem: Problem, scheme: Scheme, substeps: int, work: float) -> Tally:
    """(k, d), from as many paths as that work pays for."""
    equation = problem.equation
    if _is_smooth(problem):
        steps = problem.analysis.path_steps(scheme.grid, substeps) or scheme.steps
        kept = (
            (steps * equation.d + 100 * scheme.steps) * equation.k * (1 if problem.analysis.pointwise else 3)
        )
        batch = min(problem.chunk, max(4, _KEPT_NUMBERS // kept))
        with contextlib.suppress(_Undefined):
            return _tally(problem, functools.partial(_by_autograd, problem, scheme, substeps), batch, work)
    wide = Problem(equation, problem.generator, torch.float64, problem.meter)
    draw = functools.partial(_by_differences, wide, scheme, substeps, _reach(wide, scheme, substeps))
    return _tally(wide, draw, max(2, wide.chunk // _groups(equation.d)), work)
