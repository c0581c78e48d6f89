"""A scheme's value with fewer time steps, and with fewer path steps, each free of the fits' error.

The functions return samples (count, k) for each scheme, and for each count of substeps, the finest first.
"""

import itertools
import operator
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from deepsplit.operators.base import matvec
from deepsplit.paths.leg import Leg
from deepsplit.problem import Problem
from deepsplit.splitting.forward import ForwardPass, corrected
from deepsplit.splitting.scheme import Scheme
from deepsplit.traits import moves_freely

LEVELS = 3
"""This many step counts are compared, each half the one before."""


def _meet(forward: ForwardPass, n: int) -> None:
    """Affine operators can be linearised about zero, which spares the fits."""
    problem, scheme = forward.problem, forward.scheme

    def zero(x: Tensor) -> Tensor:
        return x.new_zeros(*x.shape[:-1], problem.equation.k, dtype=torch.float64)

    u = scheme.before_operator(problem, n) if problem.traits.nonlinear or n == scheme.steps else zero
    forward.meet(n, scheme.operators[n].apply(problem, u, forward.x))


def _reversed_pairs(problem: Problem, count: int) -> Iterator[Tensor]:
    """Yield each step's noise (2, count, d) for two paths that take a longest step's parts in opposite order.

    Schemes differ most by what a path does between the times that they share, and that cancels in such a
    pair (Giles and Szpruch, 2014). Their difference then has noise of order 3/2 in the step, and not 1.
    """
    while True:
        parts = [problem.motion.noise.draw(count) for _ in range(2 ** (LEVELS - 1))]
        yield from map(torch.stack, zip(parts, reversed(parts), strict=True))


def on_shared_noise(
    problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> tuple[list[Tensor], list[Tensor]]:
    grid, origins = schemes[0].grid, problem.origins(count)
    by_steps = [ForwardPass(problem, scheme, origins) for scheme in schemes]
    by_substeps = [
        ForwardPass(problem, schemes[0], origins) for _ in range(1, LEVELS) if problem.traits.stepped
    ]
    for forward in by_steps + by_substeps:
        _meet(forward, 0)
        forward.x = forward.x.expand(2, -1, -1)  # antithetic pairs
    apart = problem.traits.moves_points  # each scheme then carries the paths in its own way
    noises = _reversed_pairs(problem, count)
    for n in range(1, len(grid)):
        finest = torch.stack([forward.x for forward in by_steps]) if apart else by_steps[0].x
        states = [finest, *(forward.x for forward in by_substeps)]
        if moves_freely(problem.equation, problem.traits):
            leg, others = Leg(problem.motion.diffusion.move(grid[n - 1], grid[n], finest, next(noises))), []
        else:
            leg, *others = problem.motion.advance(grid[n - 1], grid[n], states, substeps, paired=True)
        for level, forward in enumerate(by_steps):
            forward.move(leg.chosen(operator.itemgetter(level)) if apart else leg)
            if n % 2**level == 0:
                _meet(forward, n // 2**level)
        for forward, other in zip(by_substeps, others, strict=True):
            forward.move(other)
            _meet(forward, n)
    values = [forward.plain.mean(0) for forward in by_steps]
    return values, values[:1] + [forward.plain.mean(0) for forward in by_substeps]


def independently(
    problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> tuple[list[Tensor], list[Tensor]]:
    """The fits take out the noise, where random operators part the paths or each step has many ends."""
    origins = problem.origins(count)
    values = [
        corrected(problem, scheme, substeps * 2**level, origins) for level, scheme in enumerate(schemes)
    ]
    fewer = [substeps >> level for level in range(1, LEVELS) if problem.traits.stepped]
    return values, values[:1] + [corrected(problem, schemes[0], own, origins) for own in fewer]


def through_dates(
    problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> tuple[list[Tensor], list[Tensor]]:
    """A rule parts paths that differ only a little, so whole paths on shared noise would gain nothing.

    Schemes are compared by their corrected values, and substeps by what they change in each step alone.
    """
    origins, scheme = problem.origins(count), schemes[0]
    compared = schemes if len(schemes) > 1 else []
    values = [corrected(problem, own, substeps * 2**level, origins) for level, own in enumerate(compared)]
    if not problem.traits.stepped:
        return values, []
    forward, totals = ForwardPass(problem, scheme, origins), torch.zeros(())
    for n, (start, end) in enumerate(itertools.pairwise(scheme.grid)):
        forward.meet(n, scheme.apply(problem, n, forward.x))
        legs = problem.motion.advance(start, end, [forward.x] * LEVELS, substeps, paired=True)
        worths = [leg.worth(scheme.apply(problem, n + 1, leg.x).after).mean(0) for leg in legs]
        totals = totals + matvec(forward.weight, torch.stack(worths) - worths[0])
        forward.move(legs[0].chosen(operator.itemgetter(0)))
    return values, list(totals)
