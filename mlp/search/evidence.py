"""What the samples so far say: a value, and the parts of its 95% interval."""

import functools
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from mlp.coupled.estimator import Estimator, Stratum
from mlp.coupled.tally import Tally
from mlp.kernel.state import TERMINAL
from mlp.tails import OVERWHELMING, far_tail
from semilinear.results.iteration import geometric_tail
from semilinear.results.refinement import Remainder, step_remainder

_ROUNDING = {"float32": 5e-7, "float64": 1e-13}
_DATES_TO_A_ROUNDING = 16
"""A state can gather the same rounding error at every date."""
_CLEAR = 3.3
_GROWING = 0.9
_UNCANCELLED = 0.15
"""The share of the later levels' size that their means are allowed, however small the means so far."""
_OUTLIER = 1e-3
"""A sample counts as an outlier only if it differs from the others by this share of the value."""
_FEW_OF_MANY, _FEW = 30.0, 8.0
"""Values that carry the variance: among the hundreds of g and sum 0, and among the dozens of the others."""


class Evidence:
    """A snapshot of the tallies. Arrays are (k,) unless they say otherwise."""

    def __init__(self, estimator: Estimator, tallies: Mapping[Stratum, Tally]) -> None:
        self.estimator, self.strata = estimator, sorted(tallies)
        ordered = [tallies[stratum] for stratum in self.strata]
        self.samples = np.array([tally.samples for tally in ordered], float)
        self.means, self.errors, self.carriers = (
            np.array([getattr(tally, name) for tally in ordered]) for name in ("mean", "stderr", "effective")
        )
        self.rates = np.array([tally.rate for tally in ordered])
        self._resolution = sum(tally.rounding for tally in ordered)
        self.spreads = self.errors * np.sqrt(self.samples[:, None])
        """The standard deviations of one sample, (strata, k) like the means and their errors."""
        self._has_outliers = np.array([tally.has_outliers for tally in ordered])
        self.lanes = estimator.base + sum(tally.lanes for tally in ordered)
        self.sums = np.array([stratum.sum for stratum in self.strata])
        self.value = estimator.base + self.means.sum(axis=0)
        self.stderr = np.hypot.reduce(self.errors)
        gradients = [tally.gradient for tally in ordered if tally.gradient]
        self._gradients = [(tally.mean, tally.stderr, tally.lanes) for tally in gradients]

    @property
    def gradient(self) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
        """The gradient and its standard error, each (k, d), if it was asked for."""
        if not self._gradients:
            return None, None
        (means, errors, lanes), model = zip(*self._gradients, strict=True), self.estimator.program.model
        mean, stderr = np.sum(means, axis=0), np.hypot.reduce(errors)
        if model.directions is None or model.d == 1:
            return model.gradient_from(mean), np.abs(model.gradient_from(stderr))
        # A coordinate mixes several directions, whose errors have the correlation that the lanes show.
        deviations = np.sum(lanes, axis=0) - mean
        deviations = deviations / (np.hypot.reduce(deviations) + np.finfo(float).tiny) * stderr
        return model.gradient_from(mean), np.hypot.reduce(model.gradient_from(deviations))

    @property
    def last_level(self) -> int:
        return int(self.sums[-1])

    def halvings(self, l: int) -> int:
        return int(np.sum(self.sums == l)) - 1

    @functools.cached_property
    def effective(self) -> np.ndarray:
        """The number of values that in effect carry the variance."""
        shares = (self.errors / np.where(self.stderr > 0, self.stderr, 1)) ** 2
        return np.asarray(1 / np.maximum((shares**2 / self.carriers).sum(axis=0), 1e-6))

    @property
    def rarely_varies(self) -> np.ndarray:
        """For each stratum and component, whether g or the source had one value on all but a few paths."""
        first = np.array([l <= 0 and not halvings for l, halvings in self.strata])[:, None]
        above_rounding = self.errors * self.samples[:, None] > _OUTLIER * np.abs(self.value)
        found = first & self._has_outliers & above_rounding & (self.errors > self.stderr / 2)
        varies = self.estimator.program.model.payoff_varies
        found[0] |= (self.errors[0] <= 1e-12 * np.abs(self.means[0])) & varies
        return np.asarray(found)

    @property
    def hides_a_tail(self) -> bool:
        """Whether a few samples carry the variation of g, and it grows enough beyond them to matter."""
        rare, heavy = self.rarely_varies[0], self.carriers[0] < _FEW_OF_MANY
        if not np.any(rare | heavy):
            return False
        at_stake, size = far_tail(self.estimator.settings.model), np.abs(self.value)
        return bool(
            np.any((rare | heavy) & (at_stake > np.where(rare, _OUTLIER, OVERWHELMING) * size + self.noise))
        )

    @property
    def carried_by_few(self) -> np.ndarray:
        many = np.array(
            [stratum.sum <= 0 and stratum not in self.estimator.designs for stratum in self.strata]
        )
        few = np.where(many[self.errors.argmax(axis=0)], _FEW_OF_MANY, _FEW)
        return np.asarray((self.effective < few) & (self.stderr > 0.03 * np.abs(self.value)))

    @functools.cached_property
    def noise(self) -> np.ndarray:
        """Student's t with the effective number as its degrees of freedom, which allows for heavy tails."""
        return np.asarray(stdtrit(np.maximum(self.effective, 1), 0.975) * self.stderr)

    @functools.cached_property
    def rounding(self) -> np.ndarray:
        size = np.abs(self.estimator.guess.value) + np.abs(self.means).sum(axis=0)
        size = size * max(len(self.estimator.program.model.date_times) / _DATES_TO_A_ROUNDING, 1)
        return np.asarray(_ROUNDING[self.estimator.settings.dtype] * size + self._resolution)

    @functools.cached_property
    def increments(self) -> tuple[np.ndarray, np.ndarray]:
        """E U_{l+1} - E U_l from l = 1 on, and their standard errors. Each is (levels, k)."""
        rows = [self.sums == l for l in range(1, self.last_level + 1)]
        means = [self.means[r].sum(axis=0) for r in rows]
        return np.array(means), np.array([np.hypot.reduce(self.errors[r]) for r in rows])

    @functools.cached_property
    def _last_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The spread of one sample, and its root mean square, at the last two levels: each is (2, k)."""
        rows = [self.strata.index(Stratum(l)) for l in (self.last_level - 1, self.last_level)]
        return self.spreads[rows], np.hypot(self.means[rows], self.spreads[rows])

    @functools.cached_property
    def contraction(self) -> float:
        """The ratio of the last level's samples to those before, in spread or in size.

        It shows from few samples whether the iteration contracts, long before the means stand out.
        """
        scale = np.abs(self.value) + self.noise + np.finfo(float).tiny
        spreads, sizes = ((part / scale).max(axis=1) for part in self._last_levels)
        floor = 10 * _ROUNDING[self.estimator.settings.dtype]
        return float(max(sizes[1] / (sizes[0] + floor), spreads[1] / (spreads[0] + 0.1 * sizes[0] + floor)))

    @functools.cached_property
    def picard(self) -> Remainder:
        k = len(self.value)
        if not self.estimator.program.model.recursive:
            return Remainder(np.zeros(k), np.zeros(k), 0.0)
        if self.last_level < 3:
            return Remainder.unknown(k)
        if self.contraction > _GROWING:
            return Remainder.unknown(k, self.contraction)
        if self.estimator.guess.delays(self.last_level):
            return Remainder.unknown(k, _GROWING)
        means, errors = self.increments
        clear = np.abs(means) > _CLEAR * errors + self.rounding
        usual = min(max(1.5 * self.contraction, 0.25), 0.7)
        tail = geometric_tail(np.abs(means), errors, clear, usual)
        # Means can be small because paths cancel, which they need not do at the next level.
        uncancelled = _UNCANCELLED * self._last_levels[1][1] * self.contraction / (1 - self.contraction)
        least = uncancelled + self.estimator.program.model.unreached(self.last_level)
        return Remainder(np.maximum(tail.bound, least), np.maximum(tail.evident, least), tail.ratio)

    @functools.cached_property
    def step_biases(self) -> dict[int, Remainder]:
        """The time-step bias of each sum, where paths are stepped."""
        if self.estimator.settings.steps is None:
            return {}
        rows = {l: np.flatnonzero(self.sums == l)[1:] for l in range(TERMINAL, self.last_level + 1)}
        floor = self.rounding / len(rows)
        return {l: step_remainder(self.means[r], self.errors[r] + floor) for l, r in rows.items()}

    @functools.cached_property
    def bias(self) -> np.ndarray:
        return np.asarray(
            self.rounding + sum(part.bound for part in (self.picard, *self.step_biases.values()))
        )

    @functools.cached_property
    def evident_step_bias(self) -> np.ndarray:
        return np.asarray(0 * self.value + sum(part.evident for part in self.step_biases.values()))

    @property
    def evident_bias(self) -> np.ndarray:
        """The part of the bias that more samples would not remove."""
        return np.asarray(self.rounding + self.picard.evident + self.evident_step_bias)

    @functools.cached_property
    def half_width(self) -> np.ndarray:
        return np.asarray(self.noise + self.bias)
