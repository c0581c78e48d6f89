"""The whole motion of X: the diffusion, within the equation's domain and with its jumps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.formulas import Formulas
from deepsplit.paths.diffusion import ExactPaths, Noise, Paths, SteppedPaths, require_finite, with_mirror
from deepsplit.paths.jumps import Arrivals, Branch, JumpSampler
from deepsplit.paths.leg import Leg
from deepsplit.paths.sides import domain_of
from deepsplit.properties import Properties, between
from semilinear.process.timeline import divided


class Transition(NamedTuple):
    """Several ends of one step from each point, over which an expectation has little noise.

    They are an antithetic pair, in whose mean all that is odd in the noise cancels. With jumps there
    is a pair without any and a pair with at least one, so that even rare jumps are always seen.
    """

    ends: Leg
    """(2 or 4, count, ...)"""
    z: Tensor
    """The first end's noise, as a standard normal."""
    branch: Branch | None = None

    def mean(self, u: Tensor) -> Tensor:
        """Return the expected worth of the step, given u at its ends."""
        values = self.ends.worth(u)
        if not self.branch:
            return values.mean(0)
        without = values[:2].mean(0)
        return without + self.branch.chance * (values[2:].mean(0) - without)

    def onward(self, values: Tensor) -> Tensor:
        """From values at all the ends, select those on the single path that goes on."""
        if not self.branch:
            return values[0]
        return torch.where(self.branch.taken.view(-1, *[1] * (values.dim() - 2)), values[2], values[0])

    def leg(self) -> Leg:
        """Return the single path that goes on, weighted so that it is right on average."""
        return self.ends.chosen(self.onward).scaled(self.branch.likelihood if self.branch else 1.0)


class Motion:
    def __init__(self, formulas: Formulas, properties: Properties, generator: torch.Generator) -> None:
        self.properties, self.stepped, jumps = (
            properties,
            properties.traits.stepped,
            properties.equation.jumps,
        )
        self.noise = Noise(formulas, properties.dynamics.mixing, generator)
        kind = ExactPaths if properties.moves_exactly else SteppedPaths
        self.diffusion: Paths = kind(formulas, properties, self.noise)
        self.domain = domain_of(formulas, properties, self.diffusion, generator)
        self.jumps = JumpSampler(formulas, jumps, generator) if jumps else None

    def advance(
        self, start: float, end: float, states: Sequence[Tensor], substeps: int, paired: bool = False
    ) -> list[Leg]:
        """Move each state to `end` on the same fresh noise, each in half the substeps of the one before.

        If `paired`, the results are (2, count, ...), with the noise negated in the second half.
        """
        count = states[0].shape[-2]
        arrivals = self.jumps.draw(start, end, count, paired, self.stepped) if self.jumps else None
        return self._through(start, end, states, substeps, paired, arrivals)[0]

    def transition(
        self, start: float, end: float, x: Tensor, substeps: int, noise: Tensor | None = None
    ) -> Transition:
        """If the step's total `noise` is given, its substeps follow a Brownian bridge to that."""
        jumps = self.jumps
        arrivals = jumps.draw(start, end, len(x), True, self.stepped, split=True) if jumps else None
        (ends,), z = self._through(start, end, [x], substeps, True, arrivals, noise)
        if not jumps or not arrivals:
            return Transition(ends, z)
        branch = jumps.branch(end - start, len(x), arrivals.likelihood)
        return Transition(ends.chosen(lambda part: part.flatten(0, 1)), z, branch)

    def _through(
        self,
        start: float,
        end: float,
        states: Sequence[Tensor],
        substeps: int,
        paired: bool,
        arrivals: Arrivals | None,
        noise: Tensor | None = None,
    ) -> tuple[list[Leg], Tensor]:
        """Return the legs, and the total of their noise as a standard normal."""
        legs, times, total = [Leg(x) for x in states], [start, end], None
        if self.stepped:
            times = divided(between(self.properties.path_times, start, end), substeps).tolist()
        for level, before, after, z in self._normals(times, len(legs), states[0].shape[-2], noise):
            legs[level] = self._substep(before, after, legs[level], with_mirror(z, paired), arrivals)
            if level == 0:
                share = math.sqrt((after - before) / (end - start))
                total = (z * share if self.stepped else z) if total is None else total.add(z, alpha=share)
        for leg in legs if self.stepped else ():
            require_finite(self.properties.equation, leg.x)
        assert total is not None
        return legs, total

    def _normals(
        self, times: list[float], levels: int, count: int, rest: Tensor | None
    ) -> Iterator[tuple[int, float, float, Tensor]]:
        """Yield each substep's level, start, end and noise. Two of one level make one of the next."""
        pending: list[Tensor | None] = [None] * levels
        for i, after in enumerate(times[1:], 1):
            z, rest = self._bridged(count, rest, (after - times[i - 1]) / (times[-1] - times[i - 1]))
            for level in range(levels):
                yield level, times[i - 2**level], after, z
                first = pending[level]
                pending[level] = z if first is None else None
                if first is None or level == levels - 1:
                    break
                z = (first + z).div_(math.sqrt(2))

    def _bridged(self, count: int, total: Tensor | None, share: float) -> tuple[Tensor, Tensor | None]:
        """Return the noise of a first share of some time and of the rest, given any of the total."""
        if total is None:
            return self.noise.draw(count), None
        if share == 1:
            return total, None
        fresh, first, rest = self.noise.draw(count), math.sqrt(share), math.sqrt(1 - share)
        return first * total + rest * fresh, rest * total - first * fresh

    def _substep(self, start: float, end: float, leg: Leg, z: Tensor, arrivals: Arrivals | None) -> Leg:
        """A jump comes at the nearer end of its substep, which keeps the second order."""
        middle = (start + end) / 2 if self.stepped else start
        if arrivals and self.stepped:
            leg = self.domain.land(leg, arrivals.apply(start, middle, leg.x))
        leg = self.domain.meet(start, end, leg, self.diffusion.move(start, end, leg.x, z))
        return self.domain.land(leg, arrivals.apply(middle, end, leg.x)) if arrivals else leg
