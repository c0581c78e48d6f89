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

from deepsplit.formulas import raw_slope, with_slope
from deepsplit.moments import Moments
from deepsplit.operators.transport import velocities
from deepsplit.problem import Problem
from deepsplit.splitting.forward import corrected
from deepsplit.splitting.pilots import probe
from deepsplit.splitting.scheme import Scheme
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import uses

_ONE_BY_ONE = 8
"""More coordinates than this are moved all together, each up or down at random."""
_SHORT, _LONG = 0.02, 0.07
"""Differences reach this many standard deviations of X at T. Few short ones would cross a jump."""
_WITHOUT_SPREAD = 1e-4
"""A coordinate without noise is moved by this share of its size."""
_MISSED_SHARE = 0.02
"""Tangents may miss this share of their own spread."""
_LEAST_SAMPLES = 64
_KEPT_NUMBERS = 3_000_000


class _Undefined(Exception):
    """Autograd met a NaN, as in the unused branch of a `where`."""


def _is_continuous(problem: Problem) -> bool:
    trees, properties = problem.equation.trees, problem.properties
    roots = *trees.g, *properties.flow_roots, *properties.path_roots, *properties.date_roots
    positive = ["x"] if problem.motion.diffusion.logarithmic else []
    return (
        not problem.traits.discontinuous
        and is_continuous(roots, positive=positive)
        and is_continuous(roots, "state")
        and is_continuous((*trees.f, *properties.date_roots), "u")
    )


def _is_smooth(problem: Problem) -> bool:
    equation = problem.equation
    if problem.traits.rough or not _is_continuous(problem):
        return False
    if not problem.traits.uses_slope:
        return True
    slopes = *velocities(equation), *(gradient(root, equation.d) for root in equation.trees.g)
    return all(is_continuous(slopes, name) for name in ("x", "u", "grad"))


def _by_autograd(
    problem: Problem, scheme: Scheme, substeps: int, count: int, known: Moments | None
) -> Tensor:
    before = problem.counter.work
    _, slopes = raw_slope(functools.partial(corrected, problem, scheme, substeps), problem.origins(count))
    problem.counter.work += problem.equation.k * (problem.counter.work - before)
    if not slopes.isfinite().all():
        raise _Undefined
    return slopes[..., : problem.equation.d].double()


def _reach(problem: Problem, scheme: Scheme, substeps: int) -> Tensor:
    """Return how far each coordinate is moved, judged by the first eighth of the time.

    The spread that counts is that at T, or at the first date whose rule sees x.
    """
    equation, mixing = problem.equation, problem.properties.dynamics.mixing
    rules = ((t, problem.properties.rule_at(t)) for t in scheme.grid[1:].tolist())
    horizon = next((t for t, rule in rules if rule and uses((*rule.u, *rule.state), "x")), equation.T)
    times = scheme.grid[: np.searchsorted(scheme.grid, horizon / 8) + 1]
    x = problem.sample(times, 64, substeps)[:, : equation.d]
    low, high = x.quantile(x.new_tensor([0.16, 0.84]), dim=0)
    spread = (high - low) / 2 * math.sqrt(horizon / times[-1])
    # Correlation leaves directions in which X spreads less, and u is less smooth.
    least = np.linalg.norm(mixing, -2) if isinstance(mixing, np.ndarray) else math.sqrt(1 - max(mixing, 0))
    reach = spread * max(float(least), 0.1) * (_SHORT if _is_continuous(problem) else _LONG)
    size = torch.maximum(problem.xi.abs(), x.abs().mean(0))
    reach = torch.where(reach > 1e-9 * size, reach, _WITHOUT_SPREAD * torch.where(size > 0, size, 1))
    return torch.minimum(reach, problem.motion.domain.room(problem.xi) / 2)


def _is_steep(problem: Problem, scheme: Scheme, substeps: int, reach: Tensor) -> bool:
    """Whether a formula is continuous, but jumps at the scale of the samples, where autograd would miss it.

    Across a kink, the secant lies between the tangents at its ends and its middle. Across a jump it does not.
    """
    trees, count = problem.equation.trees, max(64, min(4096, _KEPT_NUMBERS // (8 * problem.equation.d)))
    x = problem.sample(scheme.grid, count, substeps)
    reach = torch.cat([reach, _SHORT * x.std(0)[len(reach) :]])
    move = torch.where(problem.uniform(*x.shape) < 0.5, reach, -reach)
    roots = [*trees.g, *trees.f, trees.mu, *problem.properties.date_roots]
    roots = [root for root in roots if root.uses - {"t"}]

    def formulas(x: Tensor) -> Tensor:
        return torch.cat([probe(problem, root, x, problem.g(x)).sum(-1, keepdim=True) for root in roots], -1)

    if not roots:
        return False
    values, slopes = zip(*(with_slope(formulas, x + side * move) for side in (-1, 0, 1)), strict=True)
    secants, tangents = (values[2] - values[0]) / 2, (torch.stack(slopes) * move[:, None]).sum(-1)
    missed = (secants - secants.clamp(tangents.amin(0), tangents.amax(0))).abs().nanmean(0)
    noise = (tangents[1].abs() - tangents[1].abs().mean(0)).abs().mean(0)
    return bool((missed > _MISSED_SHARE * noise + 1e-13 * values[1].abs().nanmean(0)).any())


def _groups(d: int) -> int:
    return d if d <= _ONE_BY_ONE else 1


def _by_differences(
    problem: Problem, scheme: Scheme, substeps: int, reach: Tensor, count: int, known: Moments | None
) -> Tensor:
    """What is `known` is taken out first, so that coordinates that move together disturb each other less."""
    d, k, groups = problem.equation.d, problem.equation.k, _groups(problem.equation.d)
    members = (
        torch.arange(d, device=reach.device) % groups == torch.arange(groups, device=reach.device)[:, None]
    )
    moves = torch.where(problem.uniform(count, 1, d) < 0.5, reach, -reach) * members
    state, ends = problem.generator.get_state(), []
    for x in (problem.start + side * problem.formulas.padded(moves) for side in (1, -1)):
        problem.generator.set_state(state)
        ends.append(corrected(problem, scheme, substeps, x.flatten(0, 1)).view(count, groups, k))
    guess = reach.new_zeros(k, d)
    if known:
        guess = reach.new_tensor(known.mean * (np.abs(known.mean) > known.stderr))
    unexplained = (ends[0] - ends[1]) / 2 - moves @ guess.T
    # On the boundary the reach is zero, and so is the slope.
    return guess + unexplained.mT @ torch.where(moves != 0, 1 / moves, 0)


def _sampled(
    problem: Problem, draw: Callable[[int, Moments | None], Tensor], batch: int, work: float
) -> Moments:
    end = problem.counter.work + work
    moments = Moments.of(draw(batch, None))
    while problem.counter.work < end or moments.count < _LEAST_SAMPLES:
        moments += Moments.of(draw(batch, moments))
    return moments


def sample_gradient(
    problem: Problem, scheme: Scheme, substeps: int, work: float, share: float = 1
) -> Moments:
    """Sample the gradient (k, d) for that work. Differences reach that share of their usual distance."""
    equation = problem.equation
    wide = Problem(equation, problem.generator, torch.float64, problem.counter)
    reach = _reach(wide, scheme, substeps)
    if _is_smooth(problem) and not _is_steep(wide, scheme, substeps, reach):
        steps = problem.properties.path_steps(scheme.grid, substeps) or scheme.steps
        kept = (
            (steps * equation.d + 100 * scheme.steps) * equation.k * (3 if problem.traits.moves_points else 1)
        )
        batch = min(problem.chunk, max(4, _KEPT_NUMBERS // (kept * scheme.pairs)))
        with contextlib.suppress(_Undefined):
            return _sampled(problem, functools.partial(_by_autograd, problem, scheme, substeps), batch, work)
    draw = functools.partial(_by_differences, wide, scheme, substeps, share * reach)
    return _sampled(wide, draw, max(2, wide.chunk // (_groups(equation.d) * scheme.pairs)), work)
