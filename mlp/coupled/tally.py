"""The running statistics of one stratum."""

import numpy as np

from mlp.simd.lanes import W

_HANDFUL = 6


class Tally:
    """Every array is (k,). Moments are kept in units of the largest value, so that they cannot overflow."""

    def __init__(self, k: int) -> None:
        self.samples = 0
        self.mean, self.stderr, self.effective = np.zeros(k), np.zeros(k), np.full(k, np.inf)
        """`effective` is the number of values that in effect carry the variance: 1 if one does."""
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
