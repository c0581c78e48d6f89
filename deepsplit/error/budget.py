"""The measurements of a scheme, read as sizes of errors. Every array is (k,)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from deepsplit.error.measure import Measurements
from deepsplit.moments import Moments
from deepsplit.properties import Properties
from semilinear.analysis.exercise import only_chooses
from semilinear.formula.tree import COMPARISONS, Node, uses, walk
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.refinement import step_remainder

_FEW_SAMPLES = 100
_ROUNDING = {torch.float32: 2e-6, torch.float64: 1e-13}
_CURVATURE_SAFETY = 2.0
_STALLED_SAFETY = 5.0
_SLOWEST, _CONTINUATION_SAFETY = 0.8, 1.25
_UNSEEN_SHARE, _UNSEEN_SHARE_NEAR, _NEAR_OBSTACLE = 0.05, 0.2, 2.0
"""These are multiples of the last change that halving an obstacle's steps made."""
_FLAT = (*COMPARISONS, "minimum", "maximum", "floor", "interp")
"""Operations whose result can be constant over all the paths that were drawn, and differ elsewhere."""


@dataclass(frozen=True)
class Bias:
    bound: np.ndarray
    likely: np.ndarray
    """Its size, without the margins that an interval needs."""
    evident: np.ndarray
    """The part of the bound that more paths would not remove."""

    @classmethod
    def sure(cls, size: np.ndarray) -> "Bias":
        return cls(size, size, size)

    @classmethod
    def sampled(cls, moments: Moments, safety: float = 1) -> "Bias":
        size = np.abs(moments.mean)
        return cls(*(safety * (size + errors * moments.stderr).clip(0) for errors in (1, -1, -2)))

    def __add__(self, other: "Bias") -> "Bias":
        return Bias(self.bound + other.bound, self.likely + other.likely, self.evident + other.evident)


def _noise(moments: Moments) -> np.ndarray:
    """Return half a 95% interval, widened where few samples carry the mean and leave it skewed."""
    return np.asarray((1.96 + 6 / np.sqrt(moments.effective_count.clip(1))) * moments.stderr)


@dataclass(frozen=True)
class ErrorBudget:
    """An error that applies to the equation and has not been measured is infinite."""

    properties: Properties
    dtype: torch.dtype
    measured: Measurements
    negligible: np.ndarray
    """A change of this size need not shrink with the steps to be trusted."""

    def _steadier(self, read: Callable[[Moments], np.ndarray]) -> np.ndarray:
        """Two estimates have the same mean. Where tails are heavy, the networks can add noise to theirs."""
        value, plain = self.measured["value"], self.measured["plain"]
        return np.where(2 * plain.stderr < value.stderr, read(plain), read(value))

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self.sides.mean(0))

    @property
    def sides(self) -> np.ndarray:
        """(2, k): the lower and the upper estimate where rules only choose, and elsewhere the value twice."""
        centre = self._steadier(lambda moments: moments.mean) + self.continuation
        gaps = self.measured["gaps"].mean if only_chooses(self.properties.equation) else np.zeros((2, 1))
        return self.properties.within_obstacle(centre + gaps)

    @property
    def continuation(self) -> np.ndarray:
        """This takes an obstacle from the times of the grid to all times, at first order."""
        changes = self.measured.get("splitting") if self.properties.traits.obstacle else None
        return changes.mean[-1] if changes else np.zeros_like(self.measured["value"].mean)

    @property
    def stderr(self) -> np.ndarray:
        return self._steadier(lambda moments: moments.stderr)

    @property
    def noise(self) -> np.ndarray:
        return self._steadier(_noise)

    @property
    def scarce_count(self) -> float | None:
        """See the function of that name. No path matters if a rule at time 0 settles the value."""
        if self.properties.traits.dated and not self.measured["reach"].mean.any():
            return None
        return scarce_count(self.properties, self.measured["plain"], self.negligible)

    @property
    def rounding(self) -> Bias:
        """This includes the error of the operators' own substeps."""
        plain = self.measured["plain"]
        size = np.abs(plain.mean) + plain.deviation / plain.count
        return Bias.sure(_ROUNDING[self.dtype] * size + self.measured["operators"].mean[0])

    @property
    def splitting(self) -> Bias:
        if not self.properties.traits.splitting_bias:
            return self._all(0)
        steps = (
            self._continued() if self.properties.traits.obstacle else self._remainder("splitting", order=2)
        )
        return steps + Bias.sure(self.measured["operators"].mean[1])

    @property
    def paths(self) -> Bias:
        if not self.properties.traits.stepped:
            return self._all(0)
        return self._remainder("paths", order=1 if self.properties.traits.first_order_paths else 2)

    @property
    def fits(self) -> Bias:
        """This is of second order in the fits' error; `value` is free of the first."""
        if not self.properties.traits.nonlinear:
            return self.rules
        if (moments := self.measured.get("curvature")) is None:
            return self._all(np.inf)
        return Bias.sampled(moments, _CURVATURE_SAFETY) + self.rules

    @property
    def rules(self) -> Bias:
        """This part of `fits` acts through rules. Where they only choose, it is half the sides' gap."""
        if (gaps := self.measured.get("gaps")) is None:
            return self._all(0)
        if not only_chooses(self.properties.equation):
            both = Bias.sampled(gaps, _CURVATURE_SAFETY)
            return Bias(both.bound[0], both.likely[0], both.evident[0])
        half = np.abs(gaps.mean[1] - gaps.mean[0]) / 2
        return Bias(half + _noise(gaps).max(0), half, (half - gaps.stderr.max(0)).clip(0))

    @property
    def bias(self) -> Bias:
        return self.rounding + self.splitting + self.paths + self.fits

    @property
    def half_width(self) -> np.ndarray:
        return np.asarray(self.noise + self.bias.bound)

    def _all(self, size: float) -> Bias:
        return Bias.sure(np.full_like(self.value, size))

    def _continued(self) -> Bias:
        """If changes shrink by r and not by 1/2, `continuation` misses (2 last - first) r / (1 - r)."""
        if (changes := self.measured.get("splitting")) is None:
            return self._all(np.inf)
        errors, (first, last) = changes.stderr + self.rounding.bound / 4, changes.mean
        ratio = step_remainder(changes.mean, errors, 1).ratio
        if ratio > _SLOWEST:
            return self._remainder("splitting", order=1) + Bias.sure(np.abs(last))
        # The two changes share a scheme's noise with opposite signs, so their errors add up.
        miss, noise = np.abs(2 * last - first), 2 * errors[1] + errors[0]
        # Within a step's spread of the exercise boundary, the changes can halve by accident.
        around = self.value + _NEAR_OBSTACLE * np.array([last, -last])
        is_near = np.any(self.properties.within_obstacle(around) != around, axis=0)
        floor = np.where(is_near, _UNSEEN_SHARE_NEAR, _UNSEEN_SHARE) * np.abs(last)
        factor = _CONTINUATION_SAFETY * ratio / (1 - ratio)
        return Bias(*(floor + factor * (miss + count * noise).clip(0) for count in (1, 0, -2)))

    def _remainder(self, name: str, order: int) -> Bias:
        if (changes := self.measured.get(name)) is None:
            return self._all(np.inf)
        remainder = step_remainder(changes.mean, changes.stderr + self.rounding.bound / 4, order)
        largest = np.abs(changes.mean).max(axis=0)
        stalled = np.where(largest < self.negligible, _STALLED_SAFETY * largest, np.inf)
        verified = np.isfinite(remainder.bound)
        # At first order the bias is as large as the last change, and at second order a third of it.
        ratio = min(remainder.ratio, 0.5)
        continued = (np.abs(changes.mean[-1]) + changes.stderr[-1]) * ratio / (1 - ratio)
        likely = np.clip(continued, remainder.evident, remainder.bound)
        parts = remainder.bound, likely, remainder.evident
        return Bias(*(np.where(verified, part, stalled) for part in parts))


def scarce_count(properties: Properties, samples: Moments, negligible: np.ndarray) -> float | None:
    """Return how many samples carry the spread of a component, if they are too few for it to be trusted."""
    spread = samples.deviation / samples.count
    if samples.flat.all():
        return 0 if _may_hide_an_event(properties, samples.mean) else None
    few = (
        (samples.effective_count < min(_FEW_SAMPLES, samples.count / 10))
        & (spread > negligible)
        & ~samples.flat
    )
    return float(samples.effective_count[few].min()) if few.any() else None


def few_samples(properties: Properties, samples: Moments, negligible: np.ndarray) -> list[Diagnostic]:
    count = scarce_count(properties, samples, negligible)
    return [] if count is None else [diagnostics.few_samples(count, samples.count)]


def _may_hide_an_event(properties: Properties, value: np.ndarray) -> bool:
    trees = properties.equation.trees
    volatilities = (trees.sigma,) if isinstance(trees.sigma, Node) else trees.sigma
    roots = trees.g + trees.f + properties.date_roots
    if not uses(roots, "x") or all(s.op == "const" and not np.any(s.value) for s in volatilities):
        return False
    return not value.any() or any(node.op in _FLAT and node.uses & {"x", "state"} for node in walk(roots))
