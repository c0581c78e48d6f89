"""The networks' error of second order: the sum of E[W Φ''(e, e)] / 2 over the flows Φ.

The error e of a fit is the sum of the residuals that follow it. It is drawn twice, so that the product
of the two holds no square of noise. Differences over the size of the error itself see a kink in f, which
a derivative would not.
"""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from deepsplit.operators.nonlocal_term import draw_y
from deepsplit.operators.pointwise import Flow, times
from deepsplit.operators.transport import displacement, has_one_velocity
from deepsplit.problem import Problem
from deepsplit.properties import between, middles
from deepsplit.slopes import with_slope
from deepsplit.splitting.forward import Visit, scaled, step_from, walk
from deepsplit.splitting.scheme import Scheme
from semilinear.formula.derivatives import is_continuous

_LEAST_SHARE = 1e-4


def _around(centre: Tensor, first: Tensor, second: Tensor) -> Tensor:
    mean, gap = (first + second) / 2, (first - second) / 2
    return centre + torch.stack([mean, -mean, gap, -gap])


def _bend(images: Tensor, share: Tensor | None = None) -> Tensor:
    """From a function's values at the four points of `_around`, which may be for a share of each error."""
    bend = ((images[0] + images[1] - images[2] - images[3]) / 2).nan_to_num(0, 0, 0)
    return bend if share is None else torch.where(share > _LEAST_SHARE, bend / share**2, 0)


def along_one_path(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For a pointwise f. Both draws of e follow the same path, which if anything overstates its size."""
    visits = list(walk(problem, scheme, substeps, problem.origins(count)))
    first = second = total = torch.zeros_like(visits[0].after)
    for visit in reversed(visits[:-1]):
        onward, flow = scaled(visits[visit.n + 1].jacobian, visit.kept), scheme.flows[visit.n]
        assert isinstance(flow, Flow)
        first = visit.residual + times(onward, first)
        second = step_from(problem, scheme, visit.n, visit.x, substeps)[0] + times(onward, second)
        share = _share_short_of_wall(problem, visit.before, first.abs() + second.abs())
        images = flow.unchecked(problem, visit.x, _around(visit.before, share * first, share * second))
        total = total + times(visit.weight, _bend(images, share))
    return total


def _share_short_of_wall(problem: Problem, u: Tensor, error: Tensor) -> Tensor:
    """Absorption makes draws of e far larger than e. Past the wall's value, f may be steep or undefined."""
    if problem.motion.wall is None:
        return torch.ones_like(u[..., :1])
    room = (u - problem.motion.wall).abs()
    return torch.where(room > 0, room / error, 1).amin(-1, keepdim=True).clamp(max=1)


def on_forked_paths(problem: Problem, scheme: Scheme, substeps: int, count: int) -> Tensor:
    """For an f that sees more than u at x. Paths fork at a few times, each of which stands for a span."""
    spans, total = _spans(scheme), torch.zeros(())
    term = _with_gradient if problem.analysis.has_gradient else _with_y
    for visit in itertools.islice(walk(problem, scheme, substeps, problem.origins(count)), max(spans) + 1):
        if visit.n in spans:
            pieces = between(problem.analysis.flow_times, *spans[visit.n])
            total = total + times(
                visit.weight, term(_Fork(problem, scheme, substeps, visit.n), visit, pieces)
            )
    return total


def _spans(scheme: Scheme) -> dict[int, tuple[float, float]]:
    """The forks are close together near T, where u is roughest."""
    steps = scheme.steps
    forks = sorted({min(1, steps - 1), *(steps - 2**j for j in range(steps.bit_length()) if 2**j < steps)})
    edges = [0.0, *(t for t, _ in middles(scheme.grid[forks])), float(scheme.grid[-1])]
    return dict(zip(forks, itertools.pairwise(edges), strict=True))


class _Fork:
    def __init__(self, problem: Problem, scheme: Scheme, substeps: int, n: int) -> None:
        self.problem, self.scheme, self.substeps, self.n = problem, scheme, substeps, n
        self.u = scheme.before_flow(problem, n)

    def _residual_slope(self, n: int, x: Tensor) -> Tensor:
        problem, scheme = self.problem, self.scheme

        def residual(x: Tensor) -> Tensor:
            step = problem.motion.step(scheme.grid[n], scheme.grid[n + 1], x, self.substeps)
            return step.mean(scheme.cross(problem, n + 1, step.ends.x).after) - scheme.fits[n](problem, x)

        if n == scheme.steps - 1 and not is_continuous(problem.equation.trees.g):
            return x.new_zeros(len(x), problem.equation.k, x.shape[-1])  # autograd would miss the jump
        problem.meter.spend(200, len(x) * (x.shape[-1] + 60) // 4)
        return with_slope(residual, x)[1]

    def errors(self, x: Tensor, slopes: bool = False) -> tuple[Tensor, Tensor]:
        """Two draws of e at x, (2, count, k), and if asked of its gradient, (2, count, k, d).

        The gradient leaves out how the later path depends on x, which changes its size little.
        """
        problem, scheme = self.problem, self.scheme
        x = x.repeat(2, 1)
        value, step, _ = step_from(problem, scheme, self.n, x, self.substeps)
        slope = self._residual_slope(self.n, x) if slopes else value
        kept, _ = step.shares()
        for visit in walk(problem, scheme, self.substeps, step.leg().x, self.n + 1):
            if visit.n < scheme.steps:
                weight = scaled(visit.onward, kept)
                value = value + times(weight, visit.residual)
                if slopes:
                    slope = slope + weight.to(x.dtype) @ self._residual_slope(visit.n, visit.source)
        return value.unflatten(0, (2, -1)), slope.unflatten(0, (2, -1))


def _integral(f: Callable[[float, Tensor], Tensor], pieces: np.ndarray, u: Tensor) -> Tensor:
    return torch.stack([f(t, u) * length for t, length in middles(pieces)]).sum(0)


def _with_gradient(fork: _Fork, visit: Visit, pieces: np.ndarray) -> Tensor:
    problem, x = fork.problem, visit.x
    (u, grad), (errors, slopes) = with_slope(fork.u, x), fork.errors(x, slopes=True)
    f = problem.formulas.driver(x, grad=_around(grad, *slopes))
    bend = _bend(_integral(f, pieces, _around(u, *errors)))
    if has_one_velocity(problem.equation):
        return bend
    # The paths follow one velocity. What the gradients do beyond it is an error of first order.
    images = _integral(f, pieces, u.expand(4, -1, -1))
    followed = times(slopes.mean(0), displacement(problem, pieces, x, u, grad))
    return bend + ((images[0] - images[1]) / 2 - followed).nan_to_num(0, 0, 0)


def _with_y(fork: _Fork, visit: Visit, pieces: np.ndarray) -> Tensor:
    problem, x = fork.problem, visit.x
    y = draw_y(problem, float(pieces.mean()), x)
    at_x, at_y = fork.errors(torch.cat([x, y]))[0].chunk(2, dim=1)
    u, uy = fork.u(x), fork.u(y)
    share = torch.minimum(
        *(_share_short_of_wall(problem, v, e.abs().sum(0)) for v, e in ((u, at_x), (uy, at_y)))
    )
    f = problem.formulas.driver(x, y=y, uy=_around(uy, *share * at_y))
    return _bend(_integral(f, pieces, _around(u, *share * at_x)), share)
