"""The whole motion of X: the diffusion, with the equation's walls and jumps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from deepsplit.formulas import Formulas
from deepsplit.paths.diffusion import Noise, Paths, increments, require_finite, with_mirror
from deepsplit.paths.jumps import Events, JumpSampler
from deepsplit.paths.walls import Absorbing, Leg, Reflecting
from deepsplit.presets import LEAST_JUMPS
from deepsplit.properties import Analysis, between
from semilinear.analysis.timeline import divided


@dataclass(frozen=True)
class Step:
    """Several ends of one step from each point, over which an expectation has little noise.

    They are an antithetic pair, in whose mean all that is odd in the noise cancels. With jumps there
    is a pair without any and a pair with at least one, so that even rare jumps are always seen.
    """

    ends: Leg
    """(2 or 4, count, ...)"""
    z: Tensor
    """The first end's noise, as a standard normal."""
    wall: Tensor | None
    jump_chance: float = 0.0
    jumped: Tensor | None = None
    """(count,): whether the single path that goes on has jumped."""
    likelihood: Tensor | None = None
    """(count, 1): the weight of that path, if it jumps more often than X does."""

    def mean(self, values: Tensor) -> Tensor:
        """The expectation of what has these values at the ends, and the wall's value on the wall."""
        if self.wall is not None and self.ends.survival is not None:
            values = self.wall + self.ends.survival * (values - self.wall)
        if self.jumped is None:
            return values.mean(0)
        return values[:2].mean(0).lerp(values[2:].mean(0), self.jump_chance)

    def leg(self) -> Leg:
        """Of the single path that goes on."""
        x, survival = self.ends
        return Leg(self.onward(x), None if survival is None else self.onward(survival))

    def shares(self) -> tuple[Tensor | float, Tensor | float]:
        """That path's factor on the weight of all that follows, and what a wall adds to the value instead."""
        likelihood, survival = 1.0 if self.likelihood is None else self.likelihood, self.leg().survival
        if survival is None or self.wall is None:
            return likelihood, 0.0
        return likelihood * survival, likelihood * (1 - survival) * self.wall

    def onward(self, values: Tensor) -> Tensor:
        """Of values at all the ends, those on the single path that goes on."""
        if self.jumped is None:
            return values[0]
        return torch.where(self.jumped.view(-1, *[1] * (values.dim() - 2)), values[2], values[0])


class Motion:
    def __init__(self, formulas: Formulas, analysis: Analysis, noise: Noise, paths: Paths) -> None:
        self.analysis, self.noise, self.paths = analysis, noise, paths
        box, jumps = analysis.equation.box, analysis.equation.jumps
        self.jumps = JumpSampler(formulas, jumps, noise.generator) if jumps else None
        self.walls: Absorbing | Reflecting | None = None
        self.wall: Tensor | None = None
        """(k,): u on an absorbing wall."""
        if box and box.wall is None:
            self.walls = Reflecting(formulas, paths, box, noise.generator, exact=not analysis.stepped)
        elif box:
            self.walls = Absorbing(formulas, paths, box)
            self.wall = torch.tensor(box.wall, dtype=torch.float64, device=formulas.device)

    def advance(
        self, start: float, end: float, states: Sequence[Tensor], substeps: int, paired: bool = False
    ) -> tuple[list[Leg], Tensor]:
        """As `Paths.advance`."""
        if not self.walls and not self.jumps:
            ends, z = self.paths.advance(start, end, states, substeps, paired)
            return [Leg(x) for x in ends], z
        count, timed = states[0].shape[-2], self.analysis.stepped
        events = self.jumps.draw(start, end, count, paired, timed) if self.jumps else None
        return self._through(start, end, states, substeps, paired, events)

    def step(self, start: float, end: float, x: Tensor, substeps: int) -> Step:
        if not self.jumps:
            (ends,), z = self.advance(start, end, [x], substeps, paired=True)
            return Step(ends, z, self.wall)
        events = self.jumps.draw(start, end, len(x), paired=True, timed=self.analysis.stepped, split=True)
        ((points, survival),), z = self._through(start, end, [x], substeps, True, events)
        ends = Leg(points.flatten(0, 1), None if survival is None else survival.flatten(0, 1))
        chance = self.jumps.chance(end - start)
        drawn = max(chance, -math.expm1(-LEAST_JUMPS * (end - start) / self.analysis.equation.T))
        jumped = self.jumps.uniform(len(x)) < drawn
        if drawn == chance:
            return Step(ends, z, self.wall, chance, jumped)
        ratios = x.new_tensor([(1 - chance) / (1 - drawn), chance / drawn], dtype=torch.float64)
        return Step(ends, z, self.wall, chance, jumped, ratios[jumped.long(), None])

    def _through(
        self,
        start: float,
        end: float,
        states: Sequence[Tensor],
        substeps: int,
        paired: bool,
        events: Events | None,
    ) -> tuple[list[Leg], Tensor]:
        stepped, legs = self.analysis.stepped, [Leg(x) for x in states]
        times = [start, end]
        if stepped:
            times = divided(between(self.analysis.path_times, start, end), substeps).tolist()
        total = states[0].new_zeros(())
        for level, before, after, w in increments(self.noise, times, len(legs), states[0].shape[-2]):
            total = total if level else total + w
            # A jump comes at the nearer end of its substep, which keeps the second order.
            middle = (before + after) / 2 if stepped else before
            leg = self._jumped(events, before, middle, legs[level]) if stepped else legs[level]
            free = self.paths.move(before, after, leg.x, with_mirror(w / math.sqrt(after - before), paired))
            if stepped:
                require_finite(self.analysis.equation, [free])
            leg = self.walls.meet(before, after, leg, free) if self.walls else Leg(free)
            legs[level] = self._jumped(events, middle, after, leg)
        return legs, total / math.sqrt(end - start)

    def _jumped(self, events: Events | None, start: float, end: float, leg: Leg) -> Leg:
        if events is None:
            return leg
        free = events.apply(start, end, leg.x)
        return self.walls.land(leg, free) if isinstance(self.walls, Absorbing) else Leg(free)
