"""Compound Poisson jumps: how many a step has, when they come, and how large they are."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.formulas import Formulas
from deepsplit.paths.diffusion import Noise, with_mirror
from deepsplit.traits import LEAST_JUMPS, drawn_shares, has_rare_jumps
from semilinear import EquationError
from semilinear.parts.jumps import Jumps

_MOST_SINGLE_JUMPS = 10_000


class Branch(NamedTuple):
    """A step was drawn both without any jump and with at least one. A single path takes one of the two."""

    chance: Tensor | float
    """X jumps with this chance, times the (count, 1) likelihood of the clocks that were drawn."""
    taken: Tensor
    """(count,): whether the path jumps."""
    likelihood: Tensor | float
    """(count, 1): its weight, if it jumps more often than X does."""


class JumpSampler:
    def __init__(self, formulas: Formulas, jumps: Jumps, generator: torch.Generator) -> None:
        self.formulas, self.jumps, self.generator = formulas, jumps, generator
        self.parameters = [formulas.tensor(parameter) for parameter in jumps.parameters]
        self.drift, self.normals = formulas.tensor(jumps.drift), Noise(formulas, jumps.correlation, generator)
        shares = [1.0] if jumps.shares is None else jumps.shares
        self.shares = torch.tensor(shares, dtype=torch.float64, device=formulas.device)
        """Each clock's share of all the jumps."""
        raised = drawn_shares(jumps, formulas.equation.T)
        self.raised = None if raised is None else self.shares.new_tensor(raised)
        """The shares on a path that must jump, if some clocks are rare."""
        self.are_rare = has_rare_jumps(jumps, formulas.equation.T)

    def uniform(self, *shape: int) -> Tensor:
        """Draw in float64, which reaches far into the tails, and never draw 0."""
        draws = torch.rand(shape, generator=self.generator, dtype=torch.float64, device=self.formulas.device)
        return draws.clamp_(min=2.0**-53)

    def chance(self, h: float) -> float:
        """Return the chance of at least one jump."""
        return -math.expm1(-self.jumps.rate * h)

    def branch(self, h: float, count: int, likelihood: Tensor | None) -> Branch:
        chance = self.chance(h)
        drawn = max(chance, -math.expm1(-LEAST_JUMPS * h / self.formulas.equation.T))
        taken = self.uniform(count) < drawn
        if likelihood is not None:
            weight = torch.where(taken[:, None], likelihood * (chance / drawn), (1 - chance) / (1 - drawn))
            return Branch((chance * likelihood).to(self.formulas.dtype), taken, weight)
        if drawn == chance:
            return Branch(chance, taken, 1.0)
        ratios = taken.new_tensor([(1 - chance) / (1 - drawn), chance / drawn], dtype=torch.float64)
        return Branch(chance, taken, ratios[taken.long(), None])

    def _counts(self, h: float, count: int, at_least_one: bool) -> Tensor:
        """Return the number of jumps on each clock, (count, 1) or (count, d)."""
        mean = self.shares.new_full((count, 1), self.jumps.rate * h)
        if not at_least_one:
            return torch.poisson(mean * self.shares, self.generator)
        left_after_first = mean + (-self.chance(h) * self.uniform(count, 1)).log1p()
        shares = self.shares if self.raised is None else self.raised
        counts = torch.poisson(left_after_first.clamp_(min=0) * shares, self.generator)
        if len(self.shares) == 1:
            return 1 + counts
        first = torch.multinomial(shares, count, replacement=True, generator=self.generator)
        return counts.scatter_add_(1, first[:, None], torch.ones_like(mean))

    def _likelihood(self, counts: Tensor) -> Tensor | None:
        """Return (count, 1): how much likelier these counts are under the true shares than as drawn."""
        if self.raised is None:
            return None
        return (counts @ (self.shares / self.raised).nan_to_num(1).log()).exp()[:, None]

    def _normal_sums(self, counts: Tensor, paired: bool) -> Tensor:
        (mean, sd), counts = self.parameters, counts.to(self.formulas.dtype)
        return counts * mean + counts.sqrt() * sd * with_mirror(self.normals.draw(len(counts)), paired)

    def _sizes(self, count: int, paired: bool) -> Tensor:
        """Draw single jumps. The second of a pair takes the opposite quantile."""
        if self.jumps.law == "normal":
            return self._normal_sums(torch.ones(count, 1, device=self.formulas.device), paired)
        level = self.uniform(count, self.formulas.equation.d)
        self.formulas.counter.spend(30, level.numel())
        level = torch.where(self.uniform(count, 1) < self.jumps.correlation, level[:, :1], level)
        level = torch.stack([level, 1 - level]) if paired else level
        if self.jumps.law == "uniform":
            low, high = self.parameters
            return (low + (high - low) * level).to(low.dtype)
        p, up, down = self.parameters
        sizes = torch.where(level < 1 - p, (level / (1 - p)).log() / down, (p / (1 - level)).log() / up)
        return sizes.to(p.dtype)

    def _rounds(self, counts: Tensor, paired: bool) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the paths that have a first jump, with its sizes; then those with a second, and so on."""
        for earlier in range(max(1, int(counts.max()))):
            rings = counts > earlier
            rows = rings.any(1).nonzero()[:, 0]
            yield rows, self._sizes(len(rows), paired) * rings[rows]

    def draw(
        self, start: float, end: float, count: int, paired: bool, timed: bool, split: bool = False
    ) -> "Arrivals":
        """Unless `timed`, each path's jumps are added up. If `split`, each path has at least one."""
        equation = self.formulas.equation
        expected = float(self.shares.max()) * self.jumps.rate * equation.T
        if (timed or self.jumps.law != "normal") and expected > _MOST_SINGLE_JUMPS:
            raise EquationError(
                f"{equation.name}: jumps.rate gives {expected:.3g} jumps to a path, and "
                f"deep splitting draws at most {_MOST_SINGLE_JUMPS:,} one by one. Put their mean and "
                "variance into mu and sigma"
            )
        counts = self._counts(end - start, count, split)
        likelihood = self._likelihood(counts) if split else None
        if timed:
            rounds = list(self._rounds(counts, paired))
            rows, sizes = torch.cat([rows for rows, _ in rounds]), torch.cat([s for _, s in rounds], -2)
            times = start + (end - start) * self.uniform(len(rows), len(self.shares))
            return Arrivals(self, count, split, likelihood, sizes, rows, times)
        if self.jumps.law == "normal":
            return Arrivals(self, count, split, likelihood, self._normal_sums(counts, paired))
        total = with_mirror(self.drift.new_zeros(count, self.formulas.equation.d), paired)
        for rows, sizes in self._rounds(counts, paired):
            total.index_add_(-2, rows, sizes)
        return Arrivals(self, count, split, likelihood, total)


@dataclass(frozen=True)
class Arrivals:
    """The jumps of one step on `count` paths."""

    sampler: JumpSampler
    count: int
    split: bool
    """Whether results get a first axis: the paths without these jumps, and with them."""
    likelihood: Tensor | None
    """(count, 1): the weight of each path's jumps, if rare clocks were drawn more often than they ring."""
    sizes: Tensor
    rows: Tensor | None = None
    times: Tensor | None = None
    """The path of each size, and its time on each clock. Without them, there is one size for each path."""

    def apply(self, start: float, end: float, x: Tensor) -> Tensor:
        """Return x after the jumps between these times, and after their compensation."""
        total = self.sizes
        if self.rows is not None and self.times is not None:
            now = (start < self.times) & (self.times <= end)
            total = total.new_zeros(*total.shape[:-2], self.count, total.shape[-1])
            some = now.any(1)
            total.index_add_(-2, self.rows[some], self.sizes[..., some, :] * now[some])
        total = torch.stack([torch.zeros_like(total), total]) if self.split else total
        total = total.add(self.sampler.drift, alpha=end - start)
        self.sampler.formulas.counter.spend(6, total.numel())
        total = self.sampler.formulas.padded(total)
        return x * total.exp_() if self.sampler.jumps.multiplicative else x + total
