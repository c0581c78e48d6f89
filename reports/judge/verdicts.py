"""Do the methods and the true value agree within their errors? docs/validation.md has the reasoning."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reports.judge.blocks import Block
from reports.judge.claims import Claim, claims
from reports.judge.scale import natural_scale
from reports.store.records import Role
from semilinear import EquationError
from semilinear.equation import from_fields

ALPHA = 1e-3
"""This is the chance of a false alarm in one verdict."""
WIDEST = 0.1
"""An allowance above this share of the value shows no agreement."""
_NEAR_ZERO = 0.01
"""A value counts as near zero below this share of the natural scale."""
_TINY = 1e-300
_NO_CLAIM = "no method here states its own error"


@dataclass(frozen=True)
class Verdict:
    word: str
    """It is agree, disagree, inconclusive or unfinished."""
    reason: str


@dataclass(frozen=True)
class _Pair:
    a: Claim
    b: Claim
    alpha: float

    @property
    def names(self) -> str:
        return f"{self.a.name} and {self.b.name}"

    @property
    def gap(self) -> np.ndarray:
        return np.asarray(np.abs(self.a.value - self.b.value))

    @property
    def allowed(self) -> np.ndarray:
        noise = np.hypot(self.a.noise(self.alpha), self.b.noise(self.alpha))
        return np.asarray(self.a.bias + self.b.bias + noise)

    def size(self, scale: np.ndarray | float = 0.0) -> np.ndarray:
        return np.asarray(np.maximum(np.maximum(np.abs(self.a.value), np.abs(self.b.value)), scale) + _TINY)

    def share(self, scale: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the allowance, relative to the value or the scale."""
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum(self.allowed / self.size(scale), 1e9))

    def conflict(self) -> str:
        gap, allowed = self.gap / self.size(), self.share()
        c = np.argmax(gap - allowed)
        return f"{self.names} differ by {gap[c]:.1e}, allowed {allowed[c]:.1e}"

    def advice(self, scale: np.ndarray) -> str:
        """Advise on the largest part of the allowance, in the component where that is widest."""
        c, parts = np.argmax(self.share(scale)), []
        for claim in self.a, self.b:
            parts.append((claim.noise(self.alpha)[c], f"the noise of {claim.name}", claim.noise_remedy))
            parts += [(b.size[c], f"the {b.cause} of {claim.name}", b.remedy) for b in claim.biases]
        _, cause, remedy = max(parts)
        return f"{cause} puts the allowance above {WIDEST:.0%}: {remedy}"


def _scale_near_zero(block: Block, bounded: list[Claim]) -> np.ndarray:
    """Return the scale for each component that is rightly near zero, and zero for the others."""
    k = len(bounded[0].value)
    if block.grid.scale is not None:
        return np.full(k, block.grid.scale)
    try:
        scale = natural_scale(from_fields(block.grid.equation))
    except EquationError:
        return np.zeros(k)
    # No claim may show the value to be clear of zero.
    least = np.max([np.abs(c.value) - c.bias - c.noise(ALPHA) for c in bounded], axis=0)
    return np.where(least <= _NEAR_ZERO * scale, scale, 0)


def _obstacles(block: Block, everyone: list[Claim]) -> Iterator[str]:
    for method, entrant in block.grid.entrants.items():
        budgets = block.playing(method, Role.MAIN)
        if entrant.claim and budgets and budgets[-1].failure:
            yield f"{entrant.title} failed"
    for claim in everyone:
        if np.isnan(claim.stderr).any():
            yield f"{claim.name} needs at least two runs"
        else:
            yield from (f"{b.trouble}: {b.remedy}" for b in claim.biases if not np.isfinite(b.size).all())


def _allowances(pairs: list[_Pair], scale: np.ndarray) -> Iterator[str]:
    for pair in pairs:
        yield f"{pair.names} within {pair.share(scale).max():.1e}"
    if scale.any():
        sizes = " and ".join(f"{size:.2g}" for size in scale[scale > 0])
        yield f"a value near zero is measured against a scale of {sizes}"


def judge(block: Block) -> Verdict:
    if block.missing:
        return Verdict("unfinished", f"{block.missing} run(s) to do")
    everyone = claims(block)
    bounded = [claim for claim in everyone if claim.bounded]
    couples = list(itertools.combinations(bounded, 2))
    pairs = [_Pair(a, b, ALPHA / len(couples) / len(a.value)) for a, b in couples]
    if conflicts := [pair.conflict() for pair in pairs if np.any(pair.gap > pair.allowed)]:
        return Verdict("disagree", "; ".join(conflicts))

    scale = np.zeros(1)
    if any(pair.share().max() > WIDEST for pair in pairs):
        scale = _scale_near_zero(block, bounded)
    obstacles = list(_obstacles(block, everyone))
    obstacles += dict.fromkeys(pair.advice(scale) for pair in pairs if pair.share(scale).max() > WIDEST)
    if not obstacles and not pairs:
        obstacles = [f"there is nothing to compare {bounded[0].name} with" if bounded else _NO_CLAIM]
    return Verdict(
        "inconclusive" if obstacles else "agree", "; ".join([*obstacles, *_allowances(pairs, scale)])
    )
