"""What a learned scheme gets wrong, measured along fresh paths.

Let r be a fit's residual, and W the derivative of the value in that fit's output: the product of the
flows' Jacobians along the path so far. The sum of E[W r] over the steps is the error that the networks
cause, to first order, however poor they are. `residuals` samples that sum, and `curvature` the term of
second order. With the first order removed, schemes with other steps can be compared on the same paths,
which `changes` does.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.analysis import Analysis
from deepsplit.features import controls
from deepsplit.problem import Problem
from deepsplit.strang import Scheme
from deepsplit.tally import Tally

Tallies = dict[str, Tally]
LEVELS = 3
"""Step counts that are compared, each half the one before."""
_KEPT_NUMBERS = 20_000_000


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector.unsqueeze(-2)).sum(-1)


def _product(a: Tensor, b: Tensor) -> Tensor:
    return a * b if a.shape[-1] == 1 else a @ b


class _Visit(NamedTuple):
    """Paths at time n of the grid."""

    n: int
    x: Tensor
    before: Tensor
    after: Tensor
    """u, before the flow and after it."""
    weight: Tensor
    """Of `after` in the value."""
    jacobian: Tensor
    """Of `after` in `before`."""
    residual: Tensor
    """A sample of the error in `before` that this step adds."""


def _step(
    problem: Problem, scheme: Scheme, n: int, x: Tensor, substeps: int
) -> tuple[Tensor, tuple[Tensor, Tensor, Tensor]]:
    """A residual of fit n at x, and where the first path of its pair ends: x, and u before and after."""
    start, end = scheme.grid[n : n + 2]
    (pair,), z = problem.paths.advance(start, end, [x], substeps, paired=True)
    before = scheme.before_flow(problem, n + 1, pair)
    after = scheme.flows[n + 1](problem, pair, before)
    explained = scheme.fits[n].explain(problem, x, controls(problem, start, end, x, z))
    return after.mean(0) - explained, (pair[0], before[0], after[0])


def _identity(problem: Problem) -> Tensor:
    return torch.eye(problem.equation.k, dtype=torch.float64, device=problem.xi.device)


def _walk(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Iterator[_Visit]:
    x = problem.xi.expand(count, -1)
    before = scheme.before_flow(problem, 0, x[:1])
    before, after = (u.expand(count, -1) for u in (before, scheme.flows[0](problem, x[:1], before)))
    weight = _identity(problem).expand(count, -1, -1)
    for n in range(scheme.steps + 1):
        jacobian = scheme.flows[n].jacobian(problem, x, before, after)
        last = n == scheme.steps
        residual, onward = (
            (0 * before, (x, before, after)) if last else _step(problem, scheme, n, x, substeps)
        )
        yield _Visit(n, x, before, after, weight, jacobian, residual)
        weight, (x, before, after) = _product(weight, jacobian), onward


def residuals(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """For the first scheme, each (k,):

    value:    its value with the networks' error of first order removed;
    uneven:   the part of that error which is left when each residual has mean zero, as after training;
    plain:    the same value from single paths, without the networks' help against noise;
    flow, lag: the flows' `error` and `lag`, as they act on the value.
    """
    scheme, zero = (
        schemes[0],
        torch.zeros(count, problem.equation.k, dtype=torch.float64).to(problem.xi.device),
    )
    sums = dict.fromkeys(("value", "uneven", "plain", "flow", "lag"), zero)
    for visit in _walk(problem, scheme, substeps, count):
        onward, flow = _product(visit.weight, visit.jacobian), scheme.flows[visit.n]
        problem.meter.spend(25, onward.numel())
        terms = {
            "value": _times(onward, visit.residual) + (0 if visit.n else visit.after),
            "uneven": _times(onward - onward.mean(0), visit.residual),
            "plain": _times(visit.weight, visit.after)
            - _times(onward, visit.before) * (visit.n < scheme.steps),
            "flow": _times(visit.weight.abs(), flow.error),
            "lag": _times(visit.weight.abs(), flow.lag),
        }
        sums = {name: sums[name] + term for name, term in terms.items()}
    return {name: Tally.of(samples) for name, samples in sums.items()}


def curvature(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """The first scheme's error of second order: the sum of E[W Φ''(e, e)] / 2 over its flows Φ.

    The error e of a fit is the sum of the residuals that follow it along the path, which if anything
    overstates its size. Each is drawn twice, so that the product of the two holds no square of noise.
    """
    scheme = schemes[0]
    visits = list(_walk(problem, scheme, substeps, count))
    first = second = total = torch.zeros_like(visits[0].after)
    for visit in reversed(visits[:-1]):
        onward = visits[visit.n + 1].jacobian
        first = visit.residual + _times(onward, first)
        second = _step(problem, scheme, visit.n, visit.x, substeps)[0] + _times(onward, second)
        mean, gap = (first + second) / 2, (first - second) / 2
        # Differences over the size of the error itself see a kink in f, which a derivative would not.
        shifted = visit.before + torch.stack([mean, -mean, gap, -gap])
        images = scheme.flows[visit.n].unchecked(problem, visit.x, shifted)
        bend = (images[0] + images[1] - images[2] - images[3]) / 2
        total = total + _times(visit.weight, bend.nan_to_num(0, 0, 0))
    return {"curvature": Tally.of(total)}


class _Pathwise:
    """A scheme's value along pairs of paths, with each flow linearised about what was learned."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self.problem, self.scheme = problem, scheme
        self.weight = _identity(problem)
        self.value = torch.zeros_like(self.weight[0])
        self.visit(0, problem.xi[None])

    def visit(self, n: int, x: Tensor) -> None:
        flow, before = self.scheme.flows[n], torch.zeros_like(x[..., :1], dtype=torch.float64)
        if n == self.scheme.steps or not flow.shared:
            before = self.scheme.before_flow(self.problem, n, x)
        before = before.expand(*x.shape[:-1], self.problem.equation.k)
        after = flow(self.problem, x, before)
        self.value = self.value + _times(self.weight, after)
        if n < self.scheme.steps:
            self.weight = _product(self.weight, flow.jacobian(self.problem, x, before, after))
            self.value = self.value - _times(self.weight, before)


def changes(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Tallies:
    """What each doubling adds to the value, the coarsest first, each (2, k):

    splitting: of the time steps, if the schemes with a half and a quarter of them are given;
    paths:     of the substeps, if paths are stepped.
    """
    grid = schemes[0].grid
    by_steps = [_Pathwise(problem, scheme) for scheme in schemes]
    coarser_paths = LEVELS - 1 if problem.analysis.stepped else 0
    by_substeps = [by_steps[0]] + [_Pathwise(problem, schemes[0]) for _ in range(coarser_paths)]
    states = [problem.xi.expand(2, count, -1)] * len(by_substeps)
    for n in range(1, len(grid)):
        states, _ = problem.paths.advance(grid[n - 1], grid[n], states, substeps, paired=True)
        for pathwise, x in zip(by_substeps, states, strict=True):
            pathwise.visit(n, x)
        for level, pathwise in enumerate(by_steps[1:], 1):
            if n % 2**level == 0:
                pathwise.visit(n // 2**level, states[0])
    return {
        name: Tally.of(torch.stack([p.value.mean(0) for p in reversed(levels)], 1).diff(dim=1))
        for name, levels in (("splitting", by_steps), ("paths", by_substeps))
        if len(levels) == LEVELS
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
    if kind is curvature:  # it keeps whole paths
        most = min(most, max(4, _KEPT_NUMBERS // (schemes[0].steps * (problem.equation.d + 10))))
    batches = math.ceil(count / most)
    results = (kind(problem, schemes, substeps, math.ceil(count / batches)) for _ in range(batches))
    return functools.reduce(merged, results)
