"""The expectation of one step, from many ends that are spread evenly.

A date leaves kinks and jumps in u, where controls of second order do little against noise. And a choice
between a noisy expectation and a payoff is biased, so each point needs an expectation that is nearly exact.
"""

import functools
import math

import torch
from torch import Tensor

from deepsplit.paths.even_normals import along, even_normals
from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import REDUCTIONS, Node, const, walk

_REACH = 7.2
"""A lattice spans this many standard deviations to either side, which leaves out a chance of 6e-13."""


@functools.lru_cache(maxsize=4)
def _main_slope(equation: Equation) -> Node | None:
    """Return the gradient of the first number through which the rules or g see x."""
    nodes = walk([*properties_of(equation).date_roots, *equation.trees.g])
    numbers = [node for node in nodes if node.op in (*REDUCTIONS, "at") and node.uses - {"t"} == {"x"}]
    if equation.d == 1:
        return const(1)
    if not numbers or numbers[0].op in ("max", "min"):
        return None  # an extreme follows single coordinates, and each of those is even already
    return gradient(numbers[0], equation.d)


def _direction(problem: Problem, start: float, end: float, points: Tensor) -> Tensor | None:
    """Return the direction of the independent normals in which that number moves, (count, d)."""
    if (root := _main_slope(problem.equation)) is None:
        return None
    paths, x = problem.motion.diffusion, problem.formulas.leaves(points.detach())["x"]
    spread = paths.variance(start, end, points.detach()).sqrt() * (
        x if paths.logarithmic else torch.ones_like(x)
    )
    slope = problem.formulas.evaluate([root], end, x)[0]
    return problem.motion.noise.loadings((slope * spread).nan_to_num(0, 0, 0))


def _mean(problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int, pairs: int) -> Tensor:
    start, end, shape = scheme.grid[n], scheme.grid[n + 1], (len(x), pairs, problem.equation.d)
    problem.counter.spend(16, math.prod(shape))
    z, weights = even_normals(shape, problem.generator, x.dtype), None
    if (direction := _direction(problem, start, end, x)) is not None:
        z, weights = along(z, direction)
    noise = problem.motion.noise.mix(z.flatten(0, 1))
    step = problem.motion.transition(start, end, x.repeat_interleave(pairs, 0), substeps, noise)
    values = step.mean(scheme.apply(problem, n + 1, step.ends.x).after).view(len(x), pairs, -1)
    if weights is None:
        return values.mean(1)
    # The weights' mean is 1 only on average, so they act on what differs from u at x itself.
    base = scheme.apply(problem, n + 1, x).after
    return base + (weights * (values - base[:, None])).mean(1)


def _on_a_lattice(problem: Problem, scheme: Scheme, n: int, x: Tensor, count: int) -> Tensor:
    """The trapezoidal rule, shifted at random: right on average, and exact to rounding where u is smooth."""
    gap = 2 * _REACH / count
    z = (torch.arange(count, device=x.device)[:, None, None] + problem.uniform(len(x), 1)) * gap - _REACH
    ends = problem.motion.diffusion.move(scheme.grid[n], scheme.grid[n + 1], x, z)
    weights = (-z.double().square() / 2).exp()
    return (weights * scheme.apply(problem, n + 1, ends).after).sum(0) / weights.sum(0)


def expectation(problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int, pairs: int) -> Tensor:
    """Sample what fit n stands for at the points x, as a mean over that many antithetic pairs.

    Without dates, the paths must be exact and free, in one dimension.
    """
    parts = x.split(max(1, 2 * problem.chunk // pairs))
    if not problem.traits.dated:
        return torch.cat([_on_a_lattice(problem, scheme, n, part, 2 * pairs) for part in parts])
    return torch.cat([_mean(problem, scheme, n, part, substeps, pairs) for part in parts])
