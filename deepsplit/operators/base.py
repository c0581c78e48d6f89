"""What every operator offers, and the arithmetic that they share."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Driver, Function
from deepsplit.problem import Problem
from deepsplit.properties import middles

_NUDGE = 1e-6
_LEAST_SHARE = 1e-4


class Applied(NamedTuple):
    """An operator at some points. All tensors have the same leading axes."""

    source: Tensor
    """The points whose u the operator starts from."""
    before: Tensor
    after: Tensor
    held: dict[str, Tensor]
    """What else the operator needs for its derivative."""
    parts: tuple["Applied", ...] = ()
    """Those of the operators that it is made of."""

    def chosen(self, choose: Callable[[Tensor], Tensor]) -> "Applied":
        held = {name: choose(values) for name, values in self.held.items()}
        parts = tuple(part.chosen(choose) for part in self.parts)
        return Applied(choose(self.source), choose(self.before), choose(self.after), held, parts)


class Linearised(NamedTuple):
    """On average a change in u moves `after` by `jacobian` (..., k, k) times the change at `source`."""

    source: Tensor
    before: Tensor
    jacobian: Tensor


class Operator(Protocol):
    """A map from one function u to another, such as what f does to u between two times."""

    def apply(self, problem: Problem, u: Function, x: Tensor) -> Applied: ...

    def linearise(self, problem: Problem, applied: Applied) -> Linearised: ...

    @property
    def errors(self) -> Tensor:
        """(2, k): the error of its own substeps, and a splitting error that halved steps would not show."""


class Pointwise(Operator, Protocol):
    """An operator whose result at x depends on u at x alone."""

    def on_values(self, problem: Problem, x: Tensor, u: Tensor) -> Tensor:
        """Apply it to values with any further leading axes. The result need not be finite."""


ErrorDraws = Callable[[Tensor, bool], tuple[Tensor, Tensor]]
"""(x, with slopes) -> two draws of a fit's error, (2, count, k), and of its gradient, (2, count, k, d)."""


class Moving(Operator, Protocol):
    """An operator that takes u from other points."""

    def second_order(
        self, problem: Problem, u: Function, x: Tensor, draw: ErrorDraws, span: np.ndarray
    ) -> Tensor:
        """Sample the term of second order in the error of u, for operators like this over a span of time."""


def matvec(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector.unsqueeze(-2)).sum(-1)


def differences(function: Function, u: Tensor, result: Tensor, size: Tensor) -> Tensor:
    """Return the Jacobian (..., k, k) at u of a function that gives `result` there."""
    nudges = _NUDGE * (u.abs() + size)
    nudged = u + torch.diag_embed(nudges).movedim(-1, 0)
    return (function(nudged) - result).movedim(0, -1) / nudges.unsqueeze(-2)


def positive(size: Tensor) -> Tensor:
    """Return a size for each component, where one that is zero borrows another's."""
    return torch.where(size > 0, size, size.max() if size.any() else 1)


def around(centre: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return four points whose values give a mixed second difference in the two directions."""
    mean, gap = (first + second) / 2, (first - second) / 2
    return centre + torch.stack([mean, -mean, gap, -gap])


def bend(images: Tensor, share: Tensor | None = None) -> Tensor:
    """Return half that difference from values at `around`, where each direction may be cut to a share."""
    half = ((images[0] + images[1] - images[2] - images[3]) / 2).nan_to_num(0, 0, 0)
    return half if share is None else torch.where(share > _LEAST_SHARE, half / share**2, 0)


def integral(f: Driver, pieces: np.ndarray, u: Tensor) -> Tensor:
    return torch.stack([f(t, u) * length for t, length in middles(pieces)]).sum(0)
