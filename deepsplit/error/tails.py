"""How much of the mean of g lies beyond the reach of any sample.

A payoff such as 1 + Πx looks constant on every path that is drawn, yet half of its mean comes from far
away. Its slope still points there. So g is integrated by quadrature along that direction of the noise.
"""

import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.parallel.work import WorkCounter
from deepsplit.problem import Problem
from semilinear import Equation

REACH = 5.0
"""One path in three million goes this many standard deviations along a given direction."""
_NUMBERS = 200_000


def share_beyond_reach(equation: Equation, counter: WorkCounter) -> float:
    """Return the largest such share among the components of g, or 0 where X at T is not one free step."""
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float64, counter)
    motion, d = problem.motion, equation.d
    if not problem.properties.moves_exactly or motion.domain.room(problem.xi).isfinite().any():
        return 0.0
    if problem.traits.sets_points or len(problem.start) > d:
        return 0.0

    def g(normals: Tensor) -> Tensor:
        x = motion.diffusion.move(0, equation.T, problem.xi, motion.noise.mix(normals))
        columns = problem.formulas.evaluate(equation.trees.g, equation.T, x)
        return torch.cat([column.expand(*x.shape[:-1], 1) for column in columns], -1)

    normals = torch.randn(
        max(4, min(256, _NUMBERS // d)), d, generator=problem.generator, dtype=torch.float64
    )
    places, shares = torch.linspace(-37, 37, 149, dtype=torch.float64), [0.0]
    density, starts = (-places.square() / 2).exp(), normals[: max(1, min(16, _NUMBERS // (len(places) * d)))]
    for c, slopes in enumerate(with_slope(g, normals)[1].unbind(-2)):
        if (steepest := slopes[slopes.abs().amax(-1).argmax()]).any():
            direction = torch.nn.functional.normalize(steepest / steepest.abs().max(), dim=0)
            lines = starts + (places[:, None] - starts @ direction)[..., None] * direction
            mass = g(lines)[..., c].abs().nan_to_num(0, 0, 0).mean(-1) * density
            shares.append(float((mass[places.abs() > REACH].sum() / mass.sum()).nan_to_num(0)))
    return max(shares)
