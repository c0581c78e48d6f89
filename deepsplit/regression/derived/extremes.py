"""Inputs from the largest or smallest entry of a vector."""

import math

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression import pullback
from deepsplit.regression.derived.outlook import Change, Outlook, Step, total
from deepsplit.regression.derived.sums import AtTheMean

LEADERS = 5
_CHANCES = (0.4, 0.05, 0.85)
"""The levels of the quantiles. The first is the main input."""
_NEWTON_STEPS = 2
_FAR = 6.0
"""An entry that lies this many standard deviations from a level is taken to lie no farther."""


class Leaders(AtTheMean):
    """The extreme entry at the mean of X, with the runners-up, which may yet overtake it."""

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        (entries,) = problem.formulas.evaluate(self.node.args, self.outlook.t, self.outlook.mean(x))
        problem.counter.spend(4, entries.numel())
        return entries.topk(min(LEADERS, x.shape[-1]), largest=self.node.op == "max").values


class Quantiles:
    """A few quantiles that the extreme entry would have at the horizon, if the entries were independent.

    They count each entry by its chance of leading, so a volatile one that lies behind has its due weight.
    Entry i is `scale[i] · centre[i] + shift[i]`, signed so that the extreme is the largest.
    """

    def __init__(self, outlook: Outlook, scale: Tensor, shift: Tensor) -> None:
        self.outlook, self.scale, self.shift = outlook, scale, shift
        self.inverse = (outlook.variance * scale.square()).rsqrt()

    def _entries(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.shift, self.outlook.centre(x), self.scale)

    def _solve(self, entries: Tensor, chance: float, level: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Take a step of Newton's method on log(-log F), which is nearly linear in the level.

        Return the new level, its gradient in the entries, and the rate at which each part of that grows.
        """
        distance = ((level - entries) * self.inverse).clamp(-_FAR, _FAR)
        below = torch.erfc(distance * -math.sqrt(0.5)) / 2
        ratio = (
            torch.exp(
                torch.addcmul(level.new_tensor(-math.log(math.tau) / 2), distance, distance, value=-0.5)
            )
            / below
        )
        density = ratio * self.inverse
        hazard, rate = (-total(below.log())).clamp(min=1e-6), total(density)
        level = level + (hazard / -math.log(chance)).log() * hazard / rate
        return level, density / rate, distance + ratio

    def _main(self, entries: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        level = (entries + 0.5 / self.inverse).amax(-1, keepdim=True)
        for _ in range(_NEWTON_STEPS):
            level = self._solve(entries, _CHANCES[0], level)[0]
        return self._solve(entries, _CHANCES[0], level)

    def _inputs(self, entries: Tensor) -> tuple[Tensor, pullback.Pullback]:
        main, weights, growth = self._main(entries)
        found = [(main, weights)]
        width = 1 / total(weights * growth * self.inverse)
        for chance in _CHANCES[1:]:
            level = main - width * math.log(math.log(chance) / math.log(_CHANCES[0]))
            level = self._solve(entries, chance, level)[0]
            found.append(self._solve(entries, chance, level)[:2])

        def pull(amounts: Tensor) -> Tensor:
            return sum(
                (weights * amounts[:, i : i + 1] for i, (_, weights) in enumerate(found)),
                entries.new_zeros(()),
            )

        return torch.cat([level for level, _ in found], -1), pull

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        problem.counter.spend(100, x.numel() // 4)
        return pullback.call(self._inputs, self._entries(x))

    def change(self, step: Step) -> Change:
        """With gradient w and rates r, the Hessian is diag(r w) - r w wᵀ - w (r w)ᵀ + (Σ r w) w wᵀ."""
        step.problem.counter.spend(60, step.x.numel() // 4)
        _, weights, growth = self._main(self._entries(step.x))
        spread, bent = step.spread * self.scale, weights * growth * self.inverse
        slope = weights * spread
        other = torch.addcmul(bent * spread, slope, total(bent), value=-0.5)
        noise = step.problem.motion.noise
        product = total(slope * step.z) * total(other * step.z) - total(
            noise.loadings(slope) * noise.loadings(other)
        )
        return Change(slope, total(bent * (spread.square() / 2) * step.excess) - product)
