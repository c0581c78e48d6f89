"""A stretch of some paths."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor


class Leg(NamedTuple):
    """Paths that end at x (..., d), and are worth `payment` (..., k) + `weight` (..., 1) · u(x)."""

    x: Tensor
    weight: Tensor | float = 1.0
    payment: Tensor | float = 0.0

    def worth(self, u: Tensor) -> Tensor:
        return self.payment + self.weight * u if isinstance(self.weight, Tensor) else u

    def chosen(self, choose: Callable[[Tensor], Tensor]) -> "Leg":
        """Select along the leading axes."""
        return Leg._make(choose(part) if isinstance(part, Tensor) else part for part in self)

    def scaled(self, factor: Tensor | float) -> "Leg":
        return Leg(self.x, factor * self.weight, factor * self.payment)
