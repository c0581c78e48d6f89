"""The mean and the spread of samples that come in batches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from semilinear.sensitivities.rerun import REPLICATES


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray
    norm: np.ndarray
    """The root of the summed squares of the deviations, which may be too small or large to square."""
    deviation: np.ndarray
    """The summed sizes of the deviations, each from the mean of its own batch."""
    groups: np.ndarray
    """(REPLICATES, ...): the sums of the samples, dealt out to so many groups in turn."""
    sizes: np.ndarray
    """(REPLICATES,): the samples in each group."""

    @classmethod
    def of(cls, samples: Tensor) -> Moments:
        """Summarise the samples along the first axis."""
        mean = samples.mean(0)
        sizes = (samples - mean).abs()
        largest = sizes.amax(0).clamp(min=torch.finfo(sizes.dtype).tiny)
        norm = (sizes / largest).square().sum(0).sqrt() * largest
        places = torch.arange(len(samples), device=samples.device) % REPLICATES
        groups = samples.new_zeros(REPLICATES, *samples.shape[1:]).index_add_(0, places, samples)
        parts = mean, norm, sizes.sum(0), groups, places.bincount(minlength=REPLICATES)
        return cls(len(samples), *(part.cpu().numpy() for part in parts))

    def __add__(self, other: Moments) -> Moments:
        count, gap = self.count + other.count, other.mean - self.mean
        norm = np.hypot(np.hypot(self.norm, other.norm), gap * np.sqrt(self.count * other.count / count))
        mean, deviation = self.mean + gap * (other.count / count), self.deviation + other.deviation
        groups, sizes = (np.roll(part, self.count, axis=0) for part in (other.groups, other.sizes))
        return Moments(count, mean, norm, deviation, self.groups + groups, self.sizes + sizes)

    @property
    def replicates(self) -> np.ndarray:
        """Return the groups' means, which are independent. It needs a sample in each."""
        return np.asarray((self.groups.T / self.sizes).T)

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
