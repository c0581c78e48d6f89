"""The running statistics of one stratum."""

import numpy as np

from mlp.simd.lanes import W
from mlp.sobol.far_events import FarEvents

_HANDFUL = 6
_RESOLUTION = 2e-9
"""Times a sample's spread: the bias that the 31 bits of a Sobol coordinate may leave."""


class Tally:
    """Every array is (k,). Moments are kept in units of the largest value, so that they cannot overflow."""

    def __init__(self, k: int) -> None:
        self.samples = 0
        self.mean, self.stderr, self.effective = np.zeros(k), np.zeros(k), np.full(k, np.inf)
        """`effective` is the number of values that in effect carry the variance: 1 if one does."""
        self.rate = 1.0
        """The variance of the mean falls as the samples to this power."""
        self.rounding = np.zeros(k)
        self.gradient: Tally | None = None
        """The tally of the gradient, if the values come with one."""
        self._lanes = np.zeros((W, k))
        self._unit = np.full(k, np.finfo(float).tiny)
        self._sizes, self._squares, self._fourths = np.zeros((3, k))
        self._values = 0

    def add(self, values: np.ndarray, count: int) -> None:
        """`values` has a multiple of W rows, each an independent mean of `count` samples."""
        size, (values, gradients) = len(values), np.hsplit(values, [len(self.mean)])
        if gradients.size:
            self.gradient = self.gradient or Tally(gradients.shape[1])
            self.gradient.add(gradients, count)
        lanes = values.reshape(-1, *self._lanes.shape).sum(axis=0)
        deviations = (values - lanes.sum(axis=0) / size) * count
        unit = np.maximum(self._unit, np.abs(deviations).max(axis=0))
        squares, shrink = (deviations / unit) ** 2, (self._unit / unit) ** 2
        self._squares = self._squares * shrink + squares.sum(axis=0) * (size / (size - 1))
        self._sizes = self._sizes * (self._unit / unit) + np.sqrt(squares).sum(axis=0)
        self._values += size
        self._fourths = self._fourths * shrink**2 + (squares * squares).sum(axis=0)
        self._unit, self._lanes, self.samples = unit, self._lanes + lanes * count, self.samples + size * count
        self.mean = self._lanes.sum(axis=0) / self.samples
        self.stderr = np.sqrt(self._squares) * unit / self.samples
        self.effective = np.where(self._fourths > 0, self._squares**2 / (self._fourths + 1e-300), np.inf)

    @property
    def has_outliers(self) -> np.ndarray:
        """Whether a handful of values hold nearly all the deviation from the mean, whatever the mean is.

        (Σ|deviation|)² / Σ deviation² is 0.64 n for n normal values, and 4 m for m outliers.
        """
        return np.asarray(self._sizes**2 < min(4 * _HANDFUL, 0.1 * self._values) * self._squares)

    @property
    def lanes(self) -> np.ndarray:
        """(W, k): each lane's own mean."""
        return self._lanes * (W / self.samples)

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of one sample."""
        return np.asarray(self.stderr * np.sqrt(self.samples))


class ScrambleTally(Tally):
    """The tally of a stratum with Sobol points. Its independent values are the scrambles' means so far.

    They can agree by accident: across a jump of g, each has only two possible values. So the standard
    error falls no faster than 1 / samples, the rate of a jump: from the spread of one plain sample, and
    from a third of each earlier standard error. It also counts the far events that all may have missed,
    up to the error of as many plain samples.
    """

    def __init__(self, plain_spread: np.ndarray, far_events: FarEvents | None = None) -> None:
        super().__init__(len(plain_spread))
        self._far_events = far_events
        self._plain_spread = self._least = plain_spread
        self._means: np.ndarray | float = 0.0
        self._count = 0

    def add(self, values: np.ndarray, count: int) -> None:
        """`values` has a row for each scramble, with its mean over `count` further samples."""
        k = len(self.mean)
        (values, gradients), gradient = np.hsplit(values, [k]), self.gradient
        self._count += count
        self._means = means = self._means + (values - self._means) * (count / self._count)
        super().__init__(k)
        super().add(means, self._count)
        shown, hidden = self.stderr, self._least / self.samples
        if self._far_events:
            plain = self._plain_spread / np.sqrt(self.samples)
            hidden = np.maximum(hidden, np.minimum(self._far_events.error(self.samples), plain))
        self.stderr = np.hypot(shown, hidden)
        self._least = np.maximum(self._least, shown * self.samples / 3)
        self.rounding = _RESOLUTION * self._plain_spread
        if np.any(varies := self._plain_spread > 0):
            gain = np.min(self._plain_spread[varies] / self.spread[varies]) ** 2
            self.rate = float(np.clip(1 + np.log(gain) / np.log(max(self._count, 2)), 1, 2))
        if gradients.size:
            self.gradient = gradient or ScrambleTally(np.zeros(gradients.shape[1]))
            self.gradient.add(gradients, count)
