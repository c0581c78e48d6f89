"""The expectation of one step, from many ends that are spread evenly.

A date leaves kinks and jumps in u, where controls of second order do little against noise. And a choice
between a noisy expectation and a payoff is biased, so each point needs an expectation that is nearly exact.
"""

import functools

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import REDUCTIONS, Node, walk


@functools.lru_cache(maxsize=4)
def _main_slope(equation: Equation) -> Node | None:
    """Return the gradient of the first number through which the rules or g see x, if there is a choice."""
    nodes = walk([*properties_of(equation).date_roots, *equation.trees.g])
    numbers = [node for node in nodes if node.op in (*REDUCTIONS, "at") and node.uses - {"t"} == {"x"}]
    if not numbers or equation.d == 1 or numbers[0].op in ("max", "min"):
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


def expectation(problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int, pairs: int) -> Tensor:
    """Sample what fit n stands for at the points x, as a mean over that many antithetic pairs."""
    start, end, means = scheme.grid[n], scheme.grid[n + 1], []
    for part in x.split(max(1, problem.chunk // pairs)):
        noise = problem.motion.noise.draw_evenly(len(part), pairs, _direction(problem, start, end, part))
        step = problem.motion.transition(start, end, part.repeat_interleave(pairs, 0), substeps, noise)
        values = step.mean(scheme.apply(problem, n + 1, step.ends.x).after)
        means.append(values.view(len(part), pairs, -1).mean(1))
    return torch.cat(means)
