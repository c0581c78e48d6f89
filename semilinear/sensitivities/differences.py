"""The derivative along one line of equations, by differences within each replicate.

A bump h and a bump 2h give two quotients. Their gap measures the bump's bias, and Richardson's
extrapolation removes its leading term. The bump grows while a larger one has clearly less noise, and
then shrinks until its bias is below the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semilinear.results.estimate import standard_error
from semilinear.sensitivities.bias import BUMP, Finding, findings, worst
from semilinear.sensitivities.rerun import Replicates

DRAWS = 4
"""A derivative takes this many draws beside the centre, if its first bump is good."""
_MOST_DOUBLINGS, _MOST_HALVINGS, _MOST_LEAPS = 6, 14, 12
_LEAP = 8
_WORTH_DOUBLING = 0.8
"""Across a jump, twice the bump has 0.71 times the noise. Without one it has the same."""
_UNEVEN = 0.65
"""The median deviation is 0.85 of the mean one, unless only a few replicates have crossed a jump."""
_PRECISE = 0.003
"""A relative error below this needs no larger bump."""
_OF_NOISE, _OF_SIZE = 0.5, 0.002
"""A bump must change a replicate by these shares of its noise and of its size."""
_STALLED = 0.6
_HIDING = 3
"""A bias may hide within this many standard errors of its check."""


class Stencil(NamedTuple):
    """Each row weighs the values at `offsets` times the bump, and is then divided by the bump."""

    offsets: tuple[int, ...]
    near: np.ndarray
    far: np.ndarray
    """The quotient of second order with the bump, and with twice the bump."""
    bend: np.ndarray
    """This vanishes for a smooth u. It sees a kink or a peak at the centre, which both quotients miss."""
    share: float
    """This share of the gap between the quotients counts as bias. With one side, it is the whole gap."""


_CENTRAL = Stencil(
    (-2, -1, 0, 1, 2),
    np.array([0, -1, 0, 1, 0]) / 2,
    np.array([-1, 0, 0, 0, 1]) / 4,
    np.array([1, -4, 6, -4, 1]) / 24,
    1 / 3,
)
_FORWARD = Stencil((0, 1, 2, 4), np.array([-3, 4, -1, 0]) / 2, np.array([-3, 0, 4, -1]) / 4, np.zeros(4), 1)
_BACKWARD = Stencil((0, -1, -2, -4), -_FORWARD.near, -_FORWARD.far, _FORWARD.bend, _FORWARD.share)


@dataclass(frozen=True)
class Difference:
    stencil: Stencil
    bump: float
    draws: list[Replicates]
    position: float
    """The size of the number that is bumped, whose rounding changes the bump."""

    def _quotient(self, weights: np.ndarray, cause: str = "") -> np.ndarray:
        rows = np.array(
            [draw.biases.get(cause, 0 * draw.values) if cause else draw.values for draw in self.draws]
        )
        return np.asarray(np.tensordot(weights, rows - rows[0], 1) / self.bump)

    @property
    def _weights(self) -> np.ndarray:
        return (4 * self.stencil.near - self.stencil.far) / 3

    @property
    def centre(self) -> Replicates:
        return self.draws[self.stencil.offsets.index(0)]

    @cached_property
    def replicates(self) -> np.ndarray:
        return self._quotient(self._weights)

    @cached_property
    def value(self) -> np.ndarray:
        return np.asarray(self.replicates.mean(axis=0))

    @cached_property
    def rounding(self) -> np.ndarray:
        size = self.centre.rounding + self.centre.precision * self.position * np.abs(self.value)
        return np.asarray(size * np.linalg.norm(self._weights) / self.bump)

    @cached_property
    def noise(self) -> np.ndarray:
        return np.asarray(np.hypot(standard_error(self.replicates), self.rounding))

    @cached_property
    def _biases(self) -> dict[str, np.ndarray]:
        return {cause: self._quotient(self._weights, cause) for cause in self.centre.biases}

    @cached_property
    def stderr(self) -> np.ndarray:
        """It is no less than the error with which a bias was measured, since that much could hide."""
        return np.asarray(np.max([self.noise, *map(standard_error, self._biases.values())], axis=0))

    @cached_property
    def _checks(self) -> list[np.ndarray]:
        gap = self.stencil.share * (self.stencil.far - self.stencil.near)
        return [self._quotient(row) for row in (gap, self.stencil.bend)]

    @cached_property
    def bump_bias(self) -> list[Finding]:
        return worst(
            found for check in self._checks for found in findings({BUMP: check}, self.value, self.stderr)
        )

    @property
    def hidden_bias(self) -> float:
        """This is the largest bias that the noise of the checks allows."""
        return max(float(np.max(np.abs(c.mean(axis=0)) + _HIDING * standard_error(c))) for c in self._checks)

    def departs_from(self, other: "Difference") -> bool:
        """A kink within reach of the bump moves the result by far more than the checks show."""
        return bool(findings({BUMP: self.replicates - other.replicates}, self.value, self.stderr))

    @property
    def findings(self) -> list[Finding]:
        return self.bump_bias + findings(self._biases, self.value, self.stderr)

    @property
    def is_faint(self) -> bool:
        """Whether the bump changes so little that no path may have crossed a jump, or rounding prevails."""
        change = np.ptp([draw.values for draw in self.draws], axis=0).mean(axis=0)
        noise = standard_error(self.centre.values) * np.sqrt(len(self.centre.values))
        return bool(np.all(change <= _OF_NOISE * noise + _OF_SIZE * np.abs(self.centre.values.mean(axis=0))))

    @property
    def gains_by_doubling(self) -> bool:
        near, far = (standard_error(self._quotient(row)) for row in (self.stencil.near, self.stencil.far))
        near, far = np.hypot(near, self.rounding), np.hypot(far, self.rounding / 2)
        largest = np.abs(self.value).max(axis=tuple(range(1, self.value.ndim)), keepdims=True)
        rough = self.noise > _PRECISE * largest
        if not rough.any():
            return False
        sizes = np.abs(self.replicates - self.value)[:, rough] / self.noise[rough]
        few_cross = np.median(np.median(sizes, axis=0) / (sizes.mean(axis=0) + 1e-9)) < _UNEVEN
        return bool(few_cross or np.mean(far[rough] / near[rough]) < _WORTH_DOUBLING)


class Line:
    """`draw` takes the offset from the centre, and raises ValueError where there is no such equation."""

    def __init__(self, draw: Callable[[float], Replicates], centre: Replicates, position: float) -> None:
        self._draw, self._position = draw, position
        self._known: dict[float, Replicates | ValueError] = {0: centre}

    def _at(self, offset: float) -> Replicates:
        if offset not in self._known:
            try:
                self._known[offset] = self._draw(offset)
            except ValueError as error:
                self._known[offset] = error
        if isinstance(known := self._known[offset], ValueError):
            raise known
        return known

    def _difference(self, bump: float, *stencils: Stencil) -> Difference | None:
        """Take the first stencil whose equations all exist. Beside a wall or a bound, it has one side."""
        for stencil in stencils or (_CENTRAL, _FORWARD, _BACKWARD):
            try:
                draws = [self._at(offset * bump) for offset in stencil.offsets]
            except ValueError:
                continue
            return Difference(stencil, bump, draws, self._position)
        return None

    def _first(self, bump: float) -> Difference:
        for leaps in range(4):
            if found := self._difference(bump / _LEAP**leaps):
                return found
        raise next(known for known in self._known.values() if isinstance(known, ValueError))

    def _grown(self, found: Difference, longest: float) -> Difference:
        """A bump passes the distance to a bound only while it is faint, since u may change on that scale."""
        stencil = found.stencil
        for _ in range(_MOST_LEAPS):
            if found.bump_bias or not found.is_faint or _LEAP * found.bump > longest:
                break
            if not (larger := self._difference(_LEAP * found.bump)):
                break
            found = larger
        for _ in range(_MOST_DOUBLINGS if found.stencil is stencil else 0):
            if found.bump_bias or not found.gains_by_doubling or 2 * found.bump > longest:
                break
            if not (larger := self._difference(2 * found.bump, found.stencil)) or larger.bump_bias:
                break
            found = larger
        return found

    def derivative(self, bump: float, longest: float) -> Difference:
        """Begin with this bump. If none is free of bias, the result has the least for its size."""
        tried = [self._grown(self._first(bump), longest)]
        for _ in range(_MOST_HALVINGS):
            is_doubtful = tried[-1].bump_bias or (len(tried) > 1 and tried[-1].departs_from(tried[-2]))
            if not is_doubtful or not (smaller := self._difference(tried[-1].bump / 2)):
                break
            tried.append(smaller)
        biased = [found for found in tried if found.bump_bias]
        sizes = [found.bump_bias[0].bias for found in biased]
        # A bias that never fell, and only vanished in the growing noise of tiny bumps, is still there.
        stalled = len(sizes) >= 4 and sizes[-1] > _STALLED * sizes[-3]
        drowned = stalled and all(
            found.hidden_bias > _STALLED * sizes[-1] for found in tried if found.bump < biased[-1].bump
        )
        if not (tried[-1].bump_bias or drowned):
            return tried[-1]
        return max(biased, key=lambda found: abs(found.bump_bias[0].value) / found.bump_bias[0].bias)
