"""The flow of f: du/dt = -f(t, x, u), back in time, with x held."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Driver, Function
from deepsplit.operators.base import Applied, Linearised, differences, positive
from deepsplit.problem import Problem
from deepsplit.properties import between
from semilinear.process.timeline import divided

_MOST_SUBSTEPS = 256
_INSIDE = 1e-12
"""A substep takes f this share of T inside its ends, since f may switch there."""
_STIFF = 3.0


class _FlowTolerance(NamedTuple):
    accuracy: float
    """It is relative to the result."""
    decay: float = 1e-2
    """A result below this share of u is not followed further."""
    most_substeps: int = _MOST_SUBSTEPS


_SHARED = _FlowTolerance(1e-10, decay=1e-12, most_substeps=2**14)
"""A flow that is computed once for all points can afford more."""


def _runge_kutta(f: Driver, times: np.ndarray, u: Tensor, margin: float) -> Tensor:
    for end, start in reversed(list(itertools.pairwise(times.tolist()))):
        h = start - end
        inside = min(margin, h / 4)
        a = f(start - inside, u)
        b = f(start - h / 2, u.add(a, alpha=h / 2))
        c = f(start - h / 2, u.add(b, alpha=h / 2))
        u = u.add((b + c).mul_(2).add_(a).add_(f(end + inside, u.add(c, alpha=h))), alpha=h / 6)
    return u


@dataclass(frozen=True)
class Flow:
    """It runs from the last of `times` to the first. Sizes are means over the points it was made on."""

    times: np.ndarray
    """The classical Runge-Kutta method takes a substep between each two."""
    size: Tensor
    """This is the typical size of u."""
    errors: Tensor
    """See `Operator`. The second row is the lag that splitting misses where f is stiff."""
    shared: tuple[Tensor, Tensor] | None = None
    """A and b, if the flow is u -> A u + b at every point."""

    def on_values(self, problem: Problem, x: Tensor, u: Tensor, **held: Tensor) -> Tensor:
        if self.shared:
            return u @ self.shared[0].T + self.shared[1]
        problem.counter.spend(8 * len(self.times), u.numel())
        return _runge_kutta(problem.formulas.driver(x, **held), self.times, u, _INSIDE * problem.equation.T)

    def __call__(self, problem: Problem, x: Tensor, u: Tensor, **held: Tensor) -> Tensor:
        """Points that are stiffer than those it was made on overflow, and get shorter substeps."""
        result = self.on_values(problem, x, u, **held)
        if result.sum().isfinite():
            return result
        if self.shared or len(self.times) > _MOST_SUBSTEPS:
            raise problem.f_not_finite()
        failed = ~result.sum(-1).isfinite()

        def where_failed(values: Tensor) -> Tensor:
            return values.expand(*failed.shape, *values.shape[x.dim() - 1 :])[failed]

        finer = dataclasses.replace(self, times=divided(self.times, 4))
        held = {name: where_failed(values) for name, values in held.items()}
        result[failed] = finer(problem, where_failed(x), u[failed], **held)
        return result

    def jacobian(self, problem: Problem, x: Tensor, u: Tensor, result: Tensor, **held: Tensor) -> Tensor:
        """Return the Jacobian (..., k, k) in u of `result`, the flow of u."""
        if self.shared:
            return self.shared[0].expand(*u.shape, -1)
        return differences(lambda nudged: self(problem, x, nudged, **held), u, result, self.size)

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied:
        before = u(x)
        return Applied(x, before, self(problem, x, before), {})

    def linearise(self, problem: Problem, applied: Applied) -> Linearised:
        x, before, after = applied[:3]
        return Linearised(x, before, self.jacobian(problem, x, before, after))


def make_flow(
    problem: Problem, start: float, end: float, x: Tensor, u: Tensor, accuracy: float, **held: Tensor
) -> Flow:
    """Make the flow back from `start` to `end`, in as few substeps as are accurate on the sample u at x."""
    pieces = between(problem.properties.flow_times, end, start)
    if problem.properties.flow_is_shared:
        return _shared_flow(problem, pieces, u)
    flow, result = _settled(problem, pieces, x, u, _FlowTolerance(accuracy), **held)
    if len(flow.times) == len(pieces):  # one substep would not do for a stiff f
        return flow
    # Over a step of many relaxation times, u forgets what the diffusion did. In truth it lags behind
    # by one relaxation time's worth, and halving such a step hardly changes the value.
    fastest = torch.linalg.eigvals(flow.jacobian(problem, x, u, result, **held)).abs().amin(-1, keepdim=True)
    relaxations = -fastest.clamp(min=1e-10).log()
    lag = torch.where(relaxations > _STIFF, (result - u).abs() / relaxations, 0)
    return dataclasses.replace(flow, errors=torch.stack([flow.errors[0], lag.mean(0)]))


def _shared_flow(problem: Problem, pieces: np.ndarray, u: Tensor) -> Flow:
    """An affine map is known from what it makes of zero and of k multiples of the unit vectors."""
    x, zero = problem.start[None], torch.zeros_like(u[:1])
    _, offset = _settled(problem, pieces, x, zero, _SHARED)
    size = positive(u.abs().mean(0) + offset[0].abs())
    corners = torch.cat([zero, torch.diag(size)])
    flow, images = _settled(problem, pieces, x, corners, _SHARED)
    matrix = (images[1:] - images[0]).T / size
    return dataclasses.replace(flow, errors=len(corners) * flow.errors, shared=(matrix, images[0]))


def _settled(
    problem: Problem, pieces: np.ndarray, x: Tensor, u: Tensor, tolerance: _FlowTolerance, **held: Tensor
) -> tuple[Flow, Tensor]:
    """Return the first flow that twice its substeps confirm, and what it makes of u."""
    f, margin = problem.formulas.driver(x, **held), _INSIDE * problem.equation.T
    # A source may add up to nothing, and then only its rounding is left to compare.
    source = f(pieces[0] + 0.382 * (pieces[1] - pieces[0]), 0 * u).nan_to_num(0, 0, 0).abs().mean(0)
    rounding = torch.finfo(x.dtype).eps * source * (pieces[-1] - pieces[0])
    before = u.abs().mean(0)
    substeps, result = 1, _runge_kutta(f, pieces, u, margin)
    while substeps < tolerance.most_substeps:
        finer = _runge_kutta(f, divided(pieces, 2 * substeps), u, margin)
        after, error = finer.abs().mean(0), (finer - result).abs().mean(0)
        # A kink in f slows the convergence, so many substeps are held to less.
        allowed = tolerance.accuracy * max(2, substeps) * (after + tolerance.decay * before) + rounding
        if (error <= allowed).all() and after.isfinite().all():
            errors = torch.stack([error, 0 * error])
            return Flow(divided(pieces, substeps), positive(before + after), errors), result
        substeps, result = 2 * substeps, finer
    if not f(pieces[-1] - margin, u).sum().isfinite():
        raise problem.f_not_finite()
    raise problem.diverged(f"the flow of f does not settle in {substeps} substeps near t = {pieces[0]:.3g}")
