"""A known shape that a fit's output is multiplied by, where u must be right in relative terms.

Where u vanishes on the boundary, a small error would change its sign. A non-local f may divide
u(y) by the density of y, which magnifies any error in the tails.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.operators.second_point import focus
from deepsplit.problem import Problem

_LEAST = 1e-100


class Envelope(NamedTuple):
    """u = base + factor × what is learned."""

    base: Tensor | float
    factor: Tensor

    def strip(self, u: Tensor) -> Tensor:
        return (u - self.base) / self.factor

    def dress(self, learned: Tensor) -> Tensor:
        return self.base + self.factor * learned


def envelope(problem: Problem, t: float, x: Tensor) -> Envelope:
    """Return the domain's own envelope, or else g."""
    base, factor = problem.motion.domain.envelope(t, x) or (0.0, problem.g(x))
    return Envelope(base, factor.clamp(min=_LEAST))


def helps(problem: Problem, t: float, x: Tensor, targets: Tensor) -> bool:
    """Whether it lowers the targets' spread. g must halve it, in logarithms, so that a zero rules it out."""
    if problem.motion.domain.envelope(t, x[:1]):
        shape = envelope(problem, t, x)
        return bool(_relative_spread(shape.strip(targets)) < _relative_spread(targets - shape.base))
    if problem.equation.y is None:
        return False
    if focus(problem.equation):
        return True
    logs, of_g = targets.log(), problem.g(x).log()
    return bool(((logs - of_g).std(0) < logs.std(0) / 2).all())


def _relative_spread(values: Tensor) -> Tensor:
    return torch.nansum((values - values.mean(0)).abs().mean(0) / values.abs().mean(0))
