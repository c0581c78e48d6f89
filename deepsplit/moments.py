"""The mean and the spread of samples that come in batches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray
    norm: np.ndarray
    """The root of the summed squares of the deviations, which may be too small or large to square."""
    deviation: np.ndarray
    """The summed sizes of the deviations, each from the mean of its own batch."""

    @classmethod
    def of(cls, samples: Tensor) -> Moments:
        """Summarise the samples along the first axis."""
        mean = samples.mean(0)
        sizes = (samples - mean).abs()
        largest = sizes.amax(0).clamp(min=torch.finfo(sizes.dtype).tiny)
        norm = (sizes / largest).square().sum(0).sqrt() * largest
        return cls(len(samples), *(part.cpu().numpy() for part in (mean, norm, sizes.sum(0))))

    def __add__(self, other: Moments) -> Moments:
        count, gap = self.count + other.count, other.mean - self.mean
        norm = np.hypot(np.hypot(self.norm, other.norm), gap * np.sqrt(self.count * other.count / count))
        return Moments(count, self.mean + gap * (other.count / count), norm, self.deviation + other.deviation)

    @property
    def stderr(self) -> np.ndarray:
        return np.asarray(self.norm / np.sqrt(self.count * (self.count - 1.0)))

    @property
    def flat(self) -> np.ndarray:
        """Whether the samples are equal but for rounding."""
        return np.asarray(self.deviation <= 1e-12 * self.count * np.abs(self.mean))

    @property
    def effective_count(self) -> np.ndarray:
        """Count the samples that in effect differ from the rest: 0.64 of normal ones, 4 for a rare event."""
        return np.divide(self.deviation, self.norm, out=np.zeros_like(self.norm), where=self.norm > 0) ** 2
