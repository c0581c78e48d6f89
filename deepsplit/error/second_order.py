"""The fits' error of second order: the sum of E[W Φ''(e, e)] / 2 over the operators Φ.

The error e of a fit is the sum of the residuals that follow it. It is drawn twice, so that the product
of the two holds no square of noise. Differences over the size of the error itself see a kink in f, which
a derivative would not.
"""

import functools
import itertools
import math
from typing import cast

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.operators.base import Moving, Pointwise, around, bend, matvec
from deepsplit.problem import Problem
from deepsplit.properties import between, middles
from deepsplit.regression.linear import LinearFit
from deepsplit.splitting.forward import ForwardPass, residual_step, scaled
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation
from semilinear.formula.derivatives import derivative, is_continuous
from semilinear.formula.tree import apply, leaf, uses
from semilinear.process.dynamics import variances

_PROBES, _FORKS = 8, 4


def _error_on_a_fresh_path(problem: Problem, scheme: Scheme, substeps: int, n: int, x: Tensor) -> Tensor:
    value, leg, _ = residual_step(problem, scheme, n, x, substeps)
    forward = ForwardPass(problem, scheme, x)
    forward.move(leg)
    return sum((matvec(visit.onward, visit.residual) for visit in forward.visits(substeps, n + 1)), value)


def along_one_path(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For pointwise operators, both draws of e follow one path as far as the next of a few forks.

    What they share of a path, if anything, overstates the size of e.
    """
    stride = max(2, scheme.steps // _FORKS)
    visits = list(ForwardPass(problem, scheme, problem.origins(count)).visits(substeps))
    first = second = total = torch.zeros_like(visits[0].residual)
    later = visits[-1].operator.jacobian  # it multiplies the error of g, which is zero
    for visit in reversed(visits):
        onward, (x, before, later) = scaled(later, visit.leg.weight), visit.operator
        first = visit.residual + matvec(onward, first)
        if visit.n and visit.n % stride == 0:
            second = _error_on_a_fresh_path(problem, scheme, substeps, visit.n, x)
        else:
            second = residual_step(problem, scheme, visit.n, x, substeps)[0] + matvec(onward, second)
        share = problem.motion.domain.safe_share(before, first.abs() + second.abs())
        fit = scheme.fits[visit.n]
        if isinstance(fit, LinearFit) and fit.is_positive:  # its true error cannot change the sign of u
            room = (before / (first.abs() + second.abs())).nan_to_num(1).amin(-1, keepdim=True)
            share = torch.minimum(share, room)
        operator = cast(Pointwise, scheme.operators[visit.n])
        images = operator.on_values(problem, x, around(before, share * first, share * second))
        total = total + matvec(visit.weight, bend(images, share))
    return total


@functools.lru_cache(maxsize=4)
def quadratic_cost(equation: Equation) -> float | None:
    """Return c if f is c·|z|² plus terms that are affine in the gradient, and free of u."""
    f = equation.trees.f
    if equation.k > 1 or equation.jumps or equation.dates or not uses(f, "grad") or uses(f, "u"):
        return None
    velocity = derivative(f[0], leaf("grad", 0), equation.d)
    curvature = derivative(apply("sum", apply("mul", leaf("w"), velocity)), leaf("grad", 0), equation.d)
    if "grad" in curvature.uses or not is_continuous([f[0], velocity], "grad"):
        return None
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float64)
    if not problem.properties.moves_exactly or problem.traits.weighs_paths:
        return None
    x, costs = problem.sample(np.array([0, equation.T]), _PROBES), []
    for t in equation.T * problem.uniform(_PROBES).numpy():
        w, (rates,) = problem.uniform(*x.shape) - 0.5, problem.formulas.evaluate([variances(equation)], t, x)
        (bent,) = problem.formulas.evaluate([curvature], t, x, w=w)
        costs.append((bent * w).sum(-1, keepdim=True) / (2 * problem.motion.noise.variance(w * rates.sqrt())))
    low, high = map(float, torch.cat(costs).aminmax())
    return high if high - low <= 1e-9 * abs(high) and math.isfinite(high) else None


def from_variance(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For a `quadratic_cost` c, the term is c E ∫ |σᵀ∇e|² dt, which needs neither forks nor slopes.

    By Itô's isometry the integral is the variance, from path to path, of the sum of the mean residuals.
    """
    sums = torch.zeros(2 * count, 1, dtype=torch.float64, device=problem.xi.device)
    for visit in ForwardPass(problem, scheme, problem.origins(count)).visits(substeps):
        if visit.n:
            sums += residual_step(problem, scheme, visit.n, visit.operator.source.repeat(2, 1), substeps)[0]
    first, second = (sums - sums.mean()).chunk(2)
    return cast(float, quadratic_cost(problem.equation)) * first * second * count / (count - 1)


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
        return residual_step(problem, scheme, n, x, substeps)[0]

    rule, is_last = problem.properties.rule_at(scheme.grid[n + 1]), n == scheme.steps - 1
    if not is_continuous([*problem.equation.trees.g * is_last, *((*rule.u, *rule.state) if rule else ())]):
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
