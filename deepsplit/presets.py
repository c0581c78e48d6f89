"""Budgets for deep splitting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preset:
    steps: int
    """In time, with a network each. Formulas that change in t may call for more."""
    iterations: int
    """Of Adam, for each time step."""
    order: int = 2
    """2 for Strang splitting; 1 for the published method, which uses no further setting."""
    width: int = 32
    training: int = 0
    """Work, in coordinates drawn, for a time step's training sample."""
    correction: int = 0
    """Likewise for the fresh sample that the last layer is solved on."""
    substeps: int = 8
    """Of a path that cannot be sampled exactly, to a time step. More are taken if these are unstable."""
    accuracy: float = 2e-6
    """Of each flow of f, relative to u."""
    least_samples: int = 1024

    def samples(self, work: int, d: int) -> int:
        """A sample costs its d coordinates, and about 40 more for the networks."""
        return max(work // (d + 40), self.least_samples)


PRESETS = {
    "fast": Preset(steps=4, iterations=60, training=300_000, correction=1_000_000, substeps=4),
    "default": Preset(steps=8, iterations=150, training=1_500_000, correction=10_000_000),
    "accurate": Preset(steps=16, iterations=200, training=2_000_000, correction=12_000_000),
    "original": Preset(steps=30, iterations=500, order=1, substeps=1),
}
