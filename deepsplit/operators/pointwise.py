"""The flow of f: du/dt = -f(t, x, u), back in time, with x held."""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Driver, Function, Unstable
from deepsplit.problem import Problem
from deepsplit.properties import between
from semilinear.analysis.timeline import divided
from semilinear.equation import not_finite

_MOST_SUBSTEPS = 256
_INSIDE = 1e-12
"""Of T. A substep takes f this far inside its ends, since f may switch there."""
_NUDGE = 1e-6
_STIFF = 3.0


class _Demand(NamedTuple):
    accuracy: float
    """Relative to the result."""
    decay: float = 1e-2
    """A result below this share of u is not followed further."""
    most_substeps: int = _MOST_SUBSTEPS


_SHARED = _Demand(1e-10, decay=1e-12, most_substeps=2**14)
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


class Crossing(NamedTuple):
    """A flow at some points. All tensors have the same leading axes."""

    source: Tensor
    """The points whose u the flow starts from."""
    before: Tensor
    after: Tensor
    held: dict[str, Tensor]
    """What else the flow needs for its derivative."""

    def chosen(self, choose: Callable[[Tensor], Tensor]) -> "Crossing":
        held = {name: choose(values) for name, values in self.held.items()}
        return Crossing(choose(self.source), choose(self.before), choose(self.after), held)


class Response(NamedTuple):
    """On average a change in u moves `after` by `jacobian` (..., k, k) times the change at `source`."""

    source: Tensor
    before: Tensor
    jacobian: Tensor


class AnyFlow(Protocol):
    """What f does to the function u between two times."""

    @property
    def error(self) -> Tensor: ...

    @property
    def lag(self) -> Tensor: ...

    def cross(self, problem: Problem, u: Function, x: Tensor) -> Crossing: ...

    def response(self, problem: Problem, crossing: Crossing) -> Response: ...


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector.unsqueeze(-2)).sum(-1)


def differences(function: Function, u: Tensor, result: Tensor, size: Tensor) -> Tensor:
    """(..., k, k): the Jacobian at u of a function that gives `result` there."""
    nudges = _NUDGE * (u.abs() + size)
    nudged = u + torch.diag_embed(nudges).movedim(-1, 0)
    return (function(nudged) - result).movedim(0, -1) / nudges.unsqueeze(-2)


@dataclass(frozen=True)
class Flow:
    """From the last of `times` to the first. Tensors are (k,), and means over the points it was made on."""

    times: np.ndarray
    """Of the substeps of the classical Runge-Kutta method."""
    size: Tensor
    """Of u."""
    error: Tensor
    """Of the substeps."""
    lag: Tensor
    """What splitting misses where f is stiff, and shorter steps would not at once reveal."""
    shared: tuple[Tensor, Tensor] | None = None
    """A and b, if the flow is u -> A u + b at every point."""

    def unchecked(self, problem: Problem, x: Tensor, u: Tensor, **held: Tensor) -> Tensor:
        if self.shared:
            return u @ self.shared[0].T + self.shared[1]
        problem.meter.spend(8 * len(self.times), u.numel())
        return _runge_kutta(problem.formulas.driver(x, **held), self.times, u, _INSIDE * problem.equation.T)

    def __call__(self, problem: Problem, x: Tensor, u: Tensor, **held: Tensor) -> Tensor:
        """Points that are stiffer than those it was made on overflow, and get shorter substeps."""
        result = self.unchecked(problem, x, u, **held)
        if result.sum().isfinite():
            return result
        if self.shared or len(self.times) > _MOST_SUBSTEPS:
            raise Unstable(str(not_finite(problem.equation, "f")))
        failed = ~result.sum(-1).isfinite()

        def where_failed(values: Tensor) -> Tensor:
            return values.expand(*failed.shape, *values.shape[x.dim() - 1 :])[failed]

        finer = dataclasses.replace(self, times=divided(self.times, 4))
        held = {name: where_failed(values) for name, values in held.items()}
        result[failed] = finer(problem, where_failed(x), u[failed], **held)
        return result

    def jacobian(self, problem: Problem, x: Tensor, u: Tensor, result: Tensor, **held: Tensor) -> Tensor:
        """(..., k, k): of `result`, the flow of u, in u."""
        if self.shared:
            return self.shared[0].expand(*u.shape, -1)
        return differences(lambda nudged: self(problem, x, nudged, **held), u, result, self.size)

    def cross(self, problem: Problem, u: Function, x: Tensor) -> Crossing:
        before = u(x)
        return Crossing(x, before, self(problem, x, before), {})

    def response(self, problem: Problem, crossing: Crossing) -> Response:
        x, before, after, _ = crossing
        return Response(x, before, self.jacobian(problem, x, before, after))


def make_flow(
    problem: Problem, start: float, end: float, x: Tensor, u: Tensor, accuracy: float, **held: Tensor
) -> Flow:
    """Back from `start` to `end`, in as few substeps as are accurate on the sample u at x."""
    pieces = between(problem.analysis.flow_times, end, start)
    if problem.analysis.splits_exactly:
        return _shared_flow(problem, pieces, u)
    flow, result = _settled(problem, pieces, x, u, _Demand(accuracy), **held)
    if len(flow.times) == len(pieces):  # one substep would not do for a stiff f
        return flow
    # Over a step of many relaxation times, u forgets what the diffusion did. In truth it lags behind
    # by one relaxation time's worth, and halving such a step hardly changes the value.
    fastest = torch.linalg.eigvals(flow.jacobian(problem, x, u, result, **held)).abs().amin(-1, keepdim=True)
    relaxations = -fastest.clamp(min=1e-10).log()
    lag = torch.where(relaxations > _STIFF, (result - u).abs() / relaxations, 0)
    return dataclasses.replace(flow, lag=lag.mean(0))


def _shared_flow(problem: Problem, pieces: np.ndarray, u: Tensor) -> Flow:
    """An affine map is known from what it makes of zero and of k multiples of the unit vectors."""
    x, zero = problem.xi[None], torch.zeros_like(u[:1])
    _, offset = _settled(problem, pieces, x, zero, _SHARED)
    size = positive(u.abs().mean(0) + offset[0].abs())
    corners = torch.cat([zero, torch.diag(size)])
    flow, images = _settled(problem, pieces, x, corners, _SHARED)
    matrix = (images[1:] - images[0]).T / size
    return dataclasses.replace(flow, error=len(corners) * flow.error, shared=(matrix, images[0]))


def positive(size: Tensor) -> Tensor:
    """A size for each component, where one that is zero borrows another's."""
    return torch.where(size > 0, size, size.max() if size.any() else 1)


def _settled(
    problem: Problem, pieces: np.ndarray, x: Tensor, u: Tensor, demand: _Demand, **held: Tensor
) -> tuple[Flow, Tensor]:
    """The first flow that twice its substeps confirm, and what it makes of u."""
    f, margin = problem.formulas.driver(x, **held), _INSIDE * problem.equation.T
    # A source may add up to nothing, and then only its rounding is left to compare.
    source = f(pieces[0] + 0.382 * (pieces[1] - pieces[0]), 0 * u).nan_to_num(0, 0, 0).abs().mean(0)
    rounding = torch.finfo(x.dtype).eps * source * (pieces[-1] - pieces[0])
    before = u.abs().mean(0)
    substeps, result = 1, _runge_kutta(f, pieces, u, margin)
    while substeps < demand.most_substeps:
        finer = _runge_kutta(f, divided(pieces, 2 * substeps), u, margin)
        after, error = finer.abs().mean(0), (finer - result).abs().mean(0)
        # A kink in f slows the convergence, so many substeps are held to less.
        allowed = demand.accuracy * max(2, substeps) * (after + demand.decay * before) + rounding
        if (error <= allowed).all() and after.isfinite().all():
            return Flow(divided(pieces, substeps), positive(before + after), error, 0 * error), result
        substeps, result = 2 * substeps, finer
    if not f(pieces[-1] - margin, u).sum().isfinite():
        raise Unstable(str(not_finite(problem.equation, "f")))
    raise problem.diverged(f"the flow of f does not settle in {substeps} substeps near t = {pieces[0]:.3g}")
