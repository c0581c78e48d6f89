"""What a learned scheme gets wrong, measured along fresh paths.

`residuals` samples the networks' error of first order, and `curvature` the term of second order. With
the first order removed, schemes with other steps can be compared, which `changes` does.
"""

import functools
import math
from collections.abc import Callable, Sequence

import torch

from deepsplit.error import step_halving
from deepsplit.error.second_order import along_one_path, on_forked_paths
from deepsplit.error.step_halving import LEVELS as LEVELS
from deepsplit.moments import Tally
from deepsplit.operators.pointwise import times
from deepsplit.problem import Problem
from deepsplit.properties import Analysis
from deepsplit.splitting.forward import walk
from deepsplit.splitting.scheme import Scheme

Tallies = dict[str, Tally]
_KEPT_NUMBERS = 20_000_000


def residuals(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """For the first scheme, each (k,):

    value:    its value with the networks' error of first order removed;
    uneven:   the part of that error which is left when each residual has mean zero, as after training;
    plain:    the same value from single paths, without the networks' help against noise;
    flow, lag: the flows' `error` and `lag`, as they act on the value.
    """
    scheme = schemes[0]
    zero = problem.xi.new_zeros(count, problem.equation.k, dtype=torch.float64)
    sums = dict.fromkeys(("value", "uneven", "plain", "flow", "lag"), zero)
    for visit in walk(problem, scheme, substeps, problem.origins(count)):
        onward, flow = visit.onward, scheme.flows[visit.n]
        problem.meter.spend(25, onward.numel())
        terms = {
            "value": times(onward, visit.residual) + (0 if visit.n else visit.after),
            "uneven": times(onward - onward.mean(0), visit.residual),
            "plain": times(visit.weight, visit.after)
            + times(onward, visit.absorbed - visit.before) * (visit.n < scheme.steps),
            "flow": times(visit.weight.abs(), flow.error),
            "lag": times(visit.weight.abs(), flow.lag),
        }
        sums = {name: sums[name] + term for name, term in terms.items()}
    return {name: Tally.of(samples) for name, samples in sums.items()}


def curvature(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """The first scheme's error of second order."""
    draw = along_one_path if problem.analysis.pointwise else on_forked_paths
    return {"curvature": Tally.of(draw(problem, schemes[0], substeps, count))}


def changes(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """What each doubling adds to the value, the coarsest first, each (2, k):

    splitting: of the time steps, if the schemes with a half and a quarter of them are given;
    paths:     of the substeps, if paths are stepped.
    """
    draw = step_halving.independently if problem.equation.y else step_halving.on_shared_noise
    return {
        name: Tally.of(torch.stack(values[::-1], 1).diff(dim=1))
        for name, values in zip(("splitting", "paths"), draw(problem, schemes, substeps, count), strict=True)
        if len(values) == LEVELS
    }


Pass = Callable[[Problem, Sequence[Scheme], int, int], Tallies]


def passes(analysis: Analysis) -> list[Pass]:
    """Those that have something to find in this equation."""
    needed: dict[Pass, bool] = {
        residuals: True,
        curvature: not analysis.linear,
        changes: analysis.stepped or not analysis.splits_exactly,
    }
    return [kind for kind in needed if needed[kind]]


def merged(a: Tallies, b: Tallies) -> Tallies:
    return a | {name: a[name] + tally if name in a else tally for name, tally in b.items()}


def sample(kind: Pass, problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """A pass over at least `count` paths, in batches."""
    most = problem.chunk
    if kind is curvature and problem.analysis.pointwise:  # it keeps whole paths
        most = min(most, max(4, _KEPT_NUMBERS // (schemes[0].steps * (problem.equation.d + 10))))
    batches = math.ceil(count / most)
    results = (kind(problem, schemes, substeps, math.ceil(count / batches)) for _ in range(batches))
    return functools.reduce(merged, results)
