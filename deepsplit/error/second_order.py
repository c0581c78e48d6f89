"""The fits' error of second order: the sum of E[W Φ''(e, e)] / 2 over the operators Φ.

The error e of a fit is the sum of the residuals that follow it. It is drawn twice, so that the product
of the two holds no square of noise. Differences over the size of the error itself see a kink in f, which
a derivative would not.
"""

import functools
import itertools
from typing import cast

import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.operators.base import Moving, Pointwise, around, bend, matvec
from deepsplit.problem import Problem
from deepsplit.properties import between, middles
from deepsplit.splitting.forward import ForwardPass, residual_step, scaled
from deepsplit.splitting.scheme import Scheme
from semilinear.formula.derivatives import is_continuous


def along_one_path(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For pointwise operators, both draws of e follow one path, which if anything overstates its size."""
    visits = list(ForwardPass(problem, scheme, problem.origins(count)).visits(substeps))
    first = second = total = torch.zeros_like(visits[0].residual)
    later = visits[-1].operator.jacobian  # it multiplies the error of g, which is zero
    for visit in reversed(visits):
        onward, (x, before, later) = scaled(later, visit.leg.weight), visit.operator
        first = visit.residual + matvec(onward, first)
        second = residual_step(problem, scheme, visit.n, x, substeps)[0] + matvec(onward, second)
        share = problem.motion.domain.safe_share(before, first.abs() + second.abs())
        operator = cast(Pointwise, scheme.operators[visit.n])
        images = operator.on_values(problem, x, around(before, share * first, share * second))
        total = total + matvec(visit.weight, bend(images, share))
    return total


def on_forked_paths(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For operators that move points, paths fork at a few times, each of which stands for a span."""
    spans, total = _spans(scheme), torch.zeros(())
    for visit in ForwardPass(problem, scheme, problem.origins(count)).visits(substeps):
        if (n := visit.n) in spans:
            draw = functools.partial(_error_draws, problem, scheme, substeps, n)
            u, span = scheme.before_operator(problem, n), between(problem.properties.flow_times, *spans[n])
            term = cast(Moving, scheme.operators[n]).second_order(problem, u, visit.x, draw, span)
            total = total + matvec(visit.weight, term)
    return total


def _spans(scheme: Scheme) -> dict[int, tuple[float, float]]:
    """The forks are close together near T, where u is roughest."""
    steps = scheme.steps
    forks = sorted({min(1, steps - 1), *(steps - 2**j for j in range(steps.bit_length()) if 2**j < steps)})
    edges = [0.0, *(t for t, _ in middles(scheme.grid[forks])), float(scheme.grid[-1])]
    return dict(zip(forks, itertools.pairwise(edges), strict=True))


def _residual_slope(problem: Problem, scheme: Scheme, substeps: int, n: int, x: Tensor) -> Tensor:
    def residual(x: Tensor) -> Tensor:
        step = problem.motion.transition(scheme.grid[n], scheme.grid[n + 1], x, substeps)
        return step.mean(scheme.apply(problem, n + 1, step.ends.x).after) - scheme.fits[n](problem, x)

    if n == scheme.steps - 1 and not is_continuous(problem.equation.trees.g):
        return x.new_zeros(len(x), problem.equation.k, x.shape[-1])  # autograd would miss the jump
    problem.counter.spend(200, len(x) * (x.shape[-1] + 60) // 4)
    return with_slope(residual, x)[1]


def _error_draws(
    problem: Problem, scheme: Scheme, substeps: int, n: int, x: Tensor, slopes: bool
) -> tuple[Tensor, Tensor]:
    """See `ErrorDraws`. The gradient leaves out how the later path depends on x, which changes it little."""
    x, residual_slope = x.repeat(2, 1), functools.partial(_residual_slope, problem, scheme, substeps)
    value, leg, _ = residual_step(problem, scheme, n, x, substeps)
    slope = residual_slope(n, x) if slopes else value
    forward = ForwardPass(problem, scheme, x)
    forward.move(leg)
    for visit in forward.visits(substeps, n + 1):
        value = value + matvec(visit.onward, visit.residual)
        if slopes:
            slope = slope + visit.onward.to(x.dtype) @ residual_slope(visit.n, visit.operator.source)
    return value.unflatten(0, (2, -1)), slope.unflatten(0, (2, -1))
