"""A box whose two sides may differ, in kind or in value."""

import dataclasses
import functools

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Formulas
from deepsplit.paths.diffusion import Paths
from deepsplit.paths.leg import Leg
from deepsplit.paths.walls import Absorbing, Domain, Reflecting, safe_exp
from deepsplit.properties import Properties
from semilinear.parts.box import Box


def domain_of(formulas: Formulas, properties: Properties, paths: Paths, generator: torch.Generator) -> Domain:
    if (box := properties.equation.box) is None:
        return Domain()
    parts = formulas, paths, generator, properties
    if not box.is_mixed:
        return (Reflecting if box.wall is None else Absorbing)(box, *parts)
    low, high = _low_side(box), _high_side(box)
    if low.wall is not None and high.wall is not None:
        return TwoValues(box, *parts)
    reflecting, absorbing = (low, high) if low.wall is None else (high, low)
    return TwoKinds(Reflecting(reflecting, *parts), Absorbing(absorbing, *parts))


def _low_side(box: Box) -> Box:
    return dataclasses.replace(box, high=np.full_like(box.high, np.inf), wall=box.sides[0].value)


def _high_side(box: Box) -> Box:
    return dataclasses.replace(box, low=np.full_like(box.low, -np.inf), wall=box.sides[1].value)


class TwoValues(Absorbing):
    """Both sides absorb, and a path is paid the value of the side that it meets first.

    The chances are exact for one coordinate. Several share them out as if no two met a wall in one step.
    """

    @functools.cached_property
    def values(self) -> Tensor:
        """(2, k): u on the low walls and on the high ones."""
        values = np.array([side.value for side in self.stated.sides])
        return torch.tensor(values, dtype=torch.float64, device=self.formulas.device)

    def _paid_on_the_way(self, x: Tensor, free: Tensor, variance: Tensor) -> Tensor:
        a, b = self._level(x), self._level(free)
        starts, ends = self._gaps(a), self._gaps(b)
        low = self._meets_first(starts, ends[0].abs(), b - a, variance)
        high = self._meets_first(starts[::-1], ends[1].abs(), b - a, variance)
        return self._shared_out(low, high)

    def _meets_first(self, starts: tuple[Tensor, ...], end: Tensor, move: Tensor, variance: Tensor) -> Tensor:
        """Return each coordinate's chance that its bridge meets one side before the other, by images.

        The bridge `starts` at these distances from that side and the other, and ends at `end` from that side.
        """
        chance = torch.zeros_like(move)
        for crossings in range(2 * self._images(variance) + 1):
            self.formulas.counter.spend(12, move.numel())
            length = starts[crossings % 2] + crossings * self.width + end
            exponent = (move.square() - length.square()) / (2 * variance)
            chance = chance + (-1) ** crossings * safe_exp(exponent.clamp(max=0))
        return chance.clamp(min=0)

    def _paid_on_landing(self, free: Tensor) -> Tensor:
        return self._shared_out(free < self.box[0], free > self.box[1])

    def _shared_out(self, low: Tensor, high: Tensor) -> Tensor:
        low, high = (side.sum(-1, keepdim=True, dtype=torch.float64) for side in (low, high))
        return self.values[0].lerp(self.values[1], high / (low + high).clamp(min=1e-100))

    def inputs(self, t: float, x: Tensor) -> Tensor:
        """Add roughly the chance of meeting each side."""
        spared = [side.erf().prod(-1, keepdim=True, dtype=torch.float64) for side in self._distances(t, x)]
        return torch.cat([super().inputs(t, x), *spared], -1)

    def envelope(self, t: float, x: Tensor) -> None:
        return None


class TwoKinds(Domain):
    """One side reflects, and the other absorbs. A step meets them in turn.

    That misses the paths that meet both in one step, which are few once the steps resolve the box.
    """

    def __init__(self, reflecting: Reflecting, absorbing: Absorbing) -> None:
        self.reflecting, self.absorbing = reflecting, absorbing

    def meet(self, start: float, end: float, leg: Leg, free: Tensor) -> Leg:
        return self.absorbing.meet(start, end, leg, self.reflecting.meet(start, end, leg, free).x)

    def inputs(self, t: float, x: Tensor) -> Tensor:
        return torch.cat([self.reflecting.inputs(t, x), self.absorbing.inputs(t, x)], -1)

    def envelope(self, t: float, x: Tensor) -> tuple[Tensor, Tensor] | None:
        return self.absorbing.envelope(t, x)

    def folded(self, x: Tensor) -> Tensor:
        return self.reflecting.folded(x)

    def confined(self, x: Tensor) -> Tensor:
        return self.absorbing.confined(self.reflecting.confined(x))

    def room(self, x: Tensor) -> Tensor:
        return torch.minimum(self.reflecting.room(x), self.absorbing.room(x))

    def safe_share(self, u: Tensor, error: Tensor) -> Tensor:
        return self.absorbing.safe_share(u, error)
