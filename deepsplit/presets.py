"""Budgets for deep splitting."""

import dataclasses
from dataclasses import dataclass

from semilinear import Equation
from semilinear.errors import one_of
from semilinear.features import ABSORPTION, GRADIENT, NONLOCAL, features

MAX_STEPS = 4096
NESTED = 4
"""Step counts are multiples of this, so that a half and a quarter of the steps are grids too."""
LEAST_JUMPS = 0.3
"""To a path. Where they are rarer, paths jump this often all the same, and are weighted."""


def has_rare_jumps(equation: Equation) -> bool:
    return equation.jumps is not None and equation.jumps.rate * equation.T < LEAST_JUMPS


def needs_correction(equation: Equation) -> bool:
    """Whether a mean residual of zero on each fit's own sample leaves much of the networks' error."""
    return bool({GRADIENT, NONLOCAL, ABSORPTION} & set(features(equation))) or has_rare_jumps(equation)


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
    check: int = 0
    """Likewise for the paths that correct the value, where it `needs_correction`."""
    substeps: int = 8
    """Of a path that cannot be sampled exactly, to a time step. More are taken if these are unstable."""
    accuracy: float = 2e-6
    """Of each flow of f, relative to u."""
    least_samples: int = 1024

    def samples(self, work: int, d: int) -> int:
        """A sample costs its d coordinates, and about 40 more for the networks."""
        return max(work // (d + 40), self.least_samples)

    def suited_to(self, equation: Equation) -> "Preset":
        """A gradient, a non-local term and absorption need more steps. Work goes to a correction."""
        used = features(equation)
        if self.order == 1 or not needs_correction(equation):
            return self
        return dataclasses.replace(
            self,
            steps=self.steps
            * (4 if GRADIENT in used else 2 if NONLOCAL in used or ABSORPTION in used else 1),
            iterations=self.iterations // 2,
            training=self.training // 2,
            correction=self.correction // 5,
            check=self.correction if ABSORPTION in used else self.correction // 2,
        )


PRESETS = {
    "fast": Preset(steps=4, iterations=60, training=300_000, correction=1_000_000, substeps=4),
    "default": Preset(steps=8, iterations=150, training=1_500_000, correction=10_000_000),
    "accurate": Preset(steps=16, iterations=200, training=2_000_000, correction=12_000_000),
    "original": Preset(steps=30, iterations=500, order=1, substeps=1),
}


def chosen(name: str, equation: Equation, steps: int | None = None) -> Preset:
    """The preset of that name for this equation, with other steps if they are given."""
    preset = PRESETS[one_of("preset", name, PRESETS)].suited_to(equation)
    if steps is None:
        return preset
    return dataclasses.replace(preset, steps=steps + (-steps % NESTED if preset.order == 2 else 0))
