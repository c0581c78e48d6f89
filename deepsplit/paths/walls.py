"""Walls: what becomes of a free step that may have met one, and what tells a network that one is near."""

import dataclasses
import functools
import math

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Formulas
from deepsplit.paths.diffusion import Paths, require_finite
from deepsplit.paths.leg import Leg
from deepsplit.properties import Properties
from semilinear.analysis.walls import repelled_from_zero, starts_absorbed
from semilinear.parts.box import Box

_LEAST_EXPONENT = -60.0
"""Below this, exp gives denormal numbers in float32, which are slow."""
_FAR_GAP, _FAR = 1e15, 30.0
"""A missing wall is taken at this distance, and at most this many spreads away, so that slopes are finite."""
_HOPELESS = 3.0
"""A variance of this many squared widths leaves a chance of survival under 1e-6."""


def safe_exp(exponent: Tensor) -> Tensor:
    return exponent.clamp(min=_LEAST_EXPONENT).exp_()


def _totals(vectors: list[Tensor]) -> Tensor:
    return torch.cat([vector.sum(-1, keepdim=True) for vector in vectors], -1).double()


class Domain:
    """The whole space. A subclass has walls, and overrides what they change."""

    def meet(self, start: float, end: float, leg: Leg, free: Tensor) -> Leg:
        """Extend the leg by a step of the diffusion that would end at `free` in the whole space."""
        return leg._replace(x=free)

    def land(self, leg: Leg, free: Tensor) -> Leg:
        """Extend the leg by a jump, which meets nothing on its way."""
        return leg._replace(x=free)

    def inputs(self, t: float, x: Tensor) -> Tensor:
        """Return (..., any) inputs that tell a regressor how near the boundary is."""
        return x[..., :0].double()

    def envelope(self, t: float, x: Tensor) -> tuple[Tensor, Tensor] | None:
        """Return u on the boundary and a factor that vanishes there, if the boundary fixes u."""
        return None

    def folded(self, x: Tensor) -> Tensor:
        """Mirror the points at any reflecting walls, until they lie inside."""
        return x

    def confined(self, x: Tensor) -> Tensor:
        """Return the nearest points of the domain."""
        return x

    def room(self, x: Tensor) -> Tensor:
        """Return how far each coordinate can move either way and stay inside."""
        return torch.full_like(x, math.inf)

    def safe_share(self, u: Tensor, error: Tensor) -> Tensor:
        """Return the share (..., 1) of an error by which u can move to values that f is meant for."""
        return torch.ones_like(u[..., :1])


class _Walls(Domain):
    """Distances are measured where the noise is additive: in log x for geometric paths."""

    def __init__(
        self, box: Box, formulas: Formulas, paths: Paths, generator: torch.Generator, properties: Properties
    ) -> None:
        self.stated, self.formulas, self.paths, self.generator = box, formulas, paths, generator
        self.stepped, self.dynamics = properties.traits.stepped, properties.dynamics
        self.box = formulas.tensor(box.low), formulas.tensor(box.high)
        with np.errstate(divide="ignore"):
            low, high = (np.log(side.clip(0)) if paths.logarithmic else side for side in (box.low, box.high))
        self.low, self.high, self.width = map(formulas.tensor, (low, high, np.minimum(high - low, _FAR_GAP)))
        self.two_sided = bool(np.isfinite(box.high - box.low).any())
        self.tiny = torch.finfo(formulas.dtype).tiny

    def confined(self, x: Tensor) -> Tensor:
        return x.clamp(*self.box)

    def room(self, x: Tensor) -> Tensor:
        return torch.minimum(x - self.box[0], self.box[1] - x)

    def _level(self, x: Tensor) -> Tensor:
        return x.clamp(min=self.tiny).log() if self.paths.logarithmic else x

    def _gaps(self, level: Tensor) -> tuple[Tensor, Tensor]:
        return (level - self.low).clamp(max=_FAR_GAP), (self.high - level).clamp(max=_FAR_GAP)

    def _variance(self, start: float, end: float, x: Tensor) -> Tensor:
        return self.paths.variance(start, end, x).clamp(min=math.sqrt(self.tiny))

    def _distances(self, t: float, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the distances to each side, in units of the spread that is still to come."""
        self.formulas.counter.spend(14, x.numel())
        level, scale = self._level(x), (2 * self._variance(t, self.formulas.equation.T, x)).rsqrt()
        below, above = ((gap * scale).clamp(max=_FAR) for gap in self._gaps(level))
        return below, above

    def inputs(self, t: float, x: Tensor) -> Tensor:
        """Count the coordinates that are near each side."""
        return _totals([safe_exp(-distance.square()) for distance in self._distances(t, x)])


class Absorbing(_Walls):
    """The end is drawn freely, and weighed by the chance that a Brownian bridge to it stays inside."""

    def __init__(
        self, box: Box, formulas: Formulas, paths: Paths, generator: torch.Generator, properties: Properties
    ) -> None:
        """A step would touch a wall at 0 that the true paths never reach. Such a wall only holds them."""
        unreached = (box.low == 0) & repelled_from_zero(formulas.equation)
        reached = dataclasses.replace(box, low=np.where(unreached, -np.inf, box.low))
        super().__init__(reached, formulas, paths, generator, properties)
        self.box = formulas.tensor(box.low), self.box[1]
        self.floor = formulas.tensor(np.where(unreached, 0, -np.inf)) if unreached.any() else None

    @functools.cached_property
    def _starts_absorbed(self) -> bool:
        return starts_absorbed(self.formulas.equation)

    @functools.cached_property
    def values(self) -> Tensor:
        """(any, k): the values of u on the walls."""
        values = np.array([self.stated.wall])
        return torch.tensor(values, dtype=torch.float64, device=self.formulas.device)

    def meet(self, start: float, end: float, leg: Leg, free: Tensor) -> Leg:
        if self.stepped:  # clamping would hide an overflow
            require_finite(self.formulas.equation, free)
        free = free if self.floor is None else free.clamp(min=self.floor)
        inside = free.clamp(*self.box)
        variance = self._variance(start, end, leg.x)
        chance = self._bridge(self._level(leg.x), self._level(inside), variance)
        if start == 0 and not self._starts_absorbed:  # without noise, a path can leave the wall that it is on
            chance = torch.where(variance <= math.sqrt(self.tiny), 1, chance)
        paid = self._paid_on_the_way(leg.x, free, variance)
        return self._weighed(leg, inside, chance * (inside == free), paid)

    def land(self, leg: Leg, free: Tensor) -> Leg:
        inside = free.clamp(*self.box)
        return self._weighed(leg, inside, inside == free, self._paid_on_landing(free))

    def _paid_on_the_way(self, x: Tensor, free: Tensor, variance: Tensor) -> Tensor:
        """Return what a step is paid on average, if it is absorbed."""
        return self.values[0]

    def _paid_on_landing(self, free: Tensor) -> Tensor:
        return self.values[0]

    def _weighed(self, leg: Leg, x: Tensor, chances: Tensor, paid: Tensor) -> Leg:
        survival = chances.prod(-1, keepdim=True, dtype=torch.float64)
        return Leg(x, leg.weight * survival, leg.payment + leg.weight * (1 - survival) * paid)

    def _images(self, variance: Tensor) -> int:
        """Return how many images a bridge needs. Those left out add up to under 1e-10."""
        crowding = (variance / self.width.square()).max().detach()
        return math.ceil(math.sqrt(12 * min(float(crowding), _HOPELESS))) if self.two_sided else 0

    def _bridge(self, a: Tensor, b: Tensor, variance: Tensor) -> Tensor:
        """Return each coordinate's chance by the method of images."""
        rate, crowding = -2 / variance, variance / self.width.square()
        gaps = list(zip(self._gaps(a), self._gaps(b), strict=True))
        chance = 1 - safe_exp(gaps[0][0] * rate * gaps[0][1]) - safe_exp(gaps[1][0] * rate * gaps[1][1])
        images = self._images(variance)
        self.formulas.counter.spend(16 + 12 * images, b.numel())
        for j in range(1, images + 1):
            far, change = j * self.width, b - a
            chance += safe_exp((far + change) * (far * rate)) + safe_exp((far - change) * (far * rate))
            for first, second in gaps if j < images else ():
                chance -= safe_exp((first + far) * rate * (second + far))
        return chance.clamp_(0, 1) * (crowding < _HOPELESS)

    def outlook(self, t: float, x: Tensor) -> Tensor:
        """Return roughly the chance of surviving to T."""
        below, above = self._distances(t, x)
        return (below.erf() * above.erf()).prod(-1, keepdim=True, dtype=torch.float64)

    def inputs(self, t: float, x: Tensor) -> Tensor:
        return torch.cat([super().inputs(t, x), self.outlook(t, x)], -1)

    def envelope(self, t: float, x: Tensor) -> tuple[Tensor, Tensor] | None:
        return self.values[0], self.outlook(t, x)

    def safe_share(self, u: Tensor, error: Tensor) -> Tensor:
        """Absorption makes draws of an error large. Past the wall's value, f may be steep or undefined."""
        room = (u.unsqueeze(-2) - self.values).abs().amin(-2)
        return torch.where(room > 0, room / error, 1).amin(-1, keepdim=True).clamp(max=1)


class Reflecting(_Walls):
    """Folding is exact for Brownian motion without drift or correlation.

    Other paths are pushed back by as much as a Brownian bridge would have crossed the nearer wall
    (Lépingle's scheme), which is exact at one wall for constant coefficients.
    """

    def meet(self, start: float, end: float, leg: Leg, free: Tensor) -> Leg:
        pushes = self.stepped or np.any(self.dynamics.a)
        self.formulas.counter.spend(28 if pushes else 8, free.numel())
        if not pushes:
            return leg._replace(x=self.folded(free))
        require_finite(self.formulas.equation, free)  # clamping would hide an overflow
        a, b = self._level(leg.x), self._level(free)
        chance = torch.rand(b.shape[-2:], generator=self.generator, dtype=b.dtype, device=b.device)
        reach = ((b - a).square() - 2 * self._variance(start, end, leg.x) * (-chance).log1p()).sqrt() / 2
        below, above = (a + b) / 2 - self.low, self.high - (a + b) / 2
        push = torch.where(below < above, (reach - below).clamp(min=0), (above - reach).clamp(max=0))
        return leg._replace(x=self.folded(free * push.exp() if self.paths.logarithmic else free + push))

    def folded(self, x: Tensor) -> Tensor:
        low, high = self.box
        x = 2 * x.clamp(low, high) - x
        if self.two_sided and ((x < low) | (x > high)).any():
            width = high - low
            x = torch.where(width.isfinite(), high - ((x - low).remainder(2 * width) - width).abs(), x)
        return x.clamp(low, high)

    def inputs(self, t: float, x: Tensor) -> Tensor:
        """Add the slowest modes between two walls."""
        if not self.two_sided:
            return super().inputs(t, x)
        angle = self._gaps(self._level(x))[0] * torch.where(self.width < _FAR_GAP, math.pi / self.width, 0)
        return torch.cat([super().inputs(t, x), _totals([angle.cos(), (2 * angle).cos()])], -1)
