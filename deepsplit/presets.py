"""Budgets for deep splitting."""

import dataclasses
import math
from dataclasses import dataclass

from deepsplit.properties import NESTED, properties_of
from deepsplit.regression.derived.inputs import nodes_of
from deepsplit.regression.linear import suits
from deepsplit.traits import Traits
from semilinear import Equation
from semilinear.errors import one_of

MAX_STEPS = 4096
NETWORK, LEAST_SQUARES = "network", "least_squares"
USABLE_ITERATIONS = 40
"""Adam needs this many iterations for slopes that can be used."""


@dataclass(frozen=True)
class Preset:
    steps: int
    """Each time step has a fit. Formulas that change in t may call for more."""
    iterations: int
    """Adam takes this many for each time step."""
    order: int = 2
    """2 for Strang splitting; 1 for the published method, which uses no further setting."""
    width: int = 32
    training: int = 0
    """A time step's training sample takes this work, in coordinates drawn."""
    correction: int = 0
    """Likewise for the fresh sample that the last layer is solved on."""
    check: int = 0
    """Likewise for the paths that correct the value. Without any, the value is the scheme's own."""
    substeps: int = 8
    """A path that is not exact takes this many to a time step, and more if these are unstable."""
    accuracy: float = 2e-6
    """Each flow of f is integrated to this accuracy, relative to u."""
    least_samples: int = 1024
    regressor: str = NETWORK
    precise_fits: bool = False
    """Whether fits must be right point by point. Elsewhere a mean residual of zero removes most error."""
    pairs: int = 1
    """With dates or one direction, a residual is a mean over this many antithetic pairs, a power of 2."""
    effort: int = 1
    """A search to a tolerance spends this multiple of the least on training."""

    @property
    def training_pairs(self) -> int:
        """A fit averages over its points, so each of its targets needs fewer."""
        return max(8, 1 << (self.pairs.bit_length() - 1) // 2)

    def samples(self, work: int, d: int) -> int:
        """A sample costs its d coordinates, and about 40 more for the networks."""
        return max(work // (d + 40), self.least_samples)

    def suited_to(self, equation: Equation) -> "Preset":
        """Take the steps that the equation's parts ask for, and move work to their correction."""
        traits = properties_of(equation).traits
        if self.order == 1 or not traits.correction_share:
            return self
        return dataclasses.replace(
            self,
            steps=self.steps * traits.step_factor,
            iterations=self.iterations // 2,
            training=self.training // 2,
            correction=self.correction // 5,
            check=round(self.correction * traits.correction_share),
            precise_fits=True,
            pairs=_pairs(traits, 1),
            regressor=LEAST_SQUARES if traits.dated and suits(equation) else self.regressor,
        )

    def for_search(self, equation: Equation, steps: int) -> "Preset":
        """Set the training for `effort`. A grid with more steps than the result's shares their budget."""
        traits = properties_of(equation).traits
        costly, dated = traits.correction_share > 0, traits.dated
        pairs = _pairs(traits, self.effort) if dated else self.pairs
        points = (512 if pairs > 1 else 2048) * self.effort * (min(equation.d, 200) + 40)
        width = 32 if self.effort < 64 else 64
        twice = costly and not (self.regressor == LEAST_SQUARES and traits.uses_slope)
        sharing, least = min(steps, 16 if dated else 32) if costly else 8, 1024 if dated else 512
        if self.regressor == LEAST_SQUARES:
            width = round(32 * self.effort**0.3)
            points //= 2 if len(nodes_of(equation)) == 1 and pairs == 1 else 1  # one input takes few bumps
            width *= 2 if pairs > 1 and not dated else 1  # a lattice's points reach twice as far
            if len(nodes_of(equation)) > 2 and not dated:  # bumps must not outgrow the points
                width, least = round(32 * max(1, self.effort * sharing / steps) ** 0.3), 2048
        return dataclasses.replace(
            self,
            steps=sharing,
            iterations=round(20 * self.effort**0.75),
            width=width,
            training=points,
            correction=2 * points if twice else points,
            least_samples=least,
            precise_fits=costly,
            pairs=pairs,
        )

    def with_fewer_samples(self, share: float) -> "Preset":
        work = {name: round(share * getattr(self, name)) for name in ("training", "correction", "check")}
        return dataclasses.replace(self, **work)

    def roughened(self) -> "Preset":
        """Return a small share of this budget, for the schemes that a run is compared with."""
        return dataclasses.replace(
            self.with_fewer_samples(0.04),
            steps=self.steps // 2,
            iterations=math.ceil(0.15 * self.iterations),
            least_samples=self.least_samples // 4,
        )

    def for_comparison(self, equation: Equation) -> "Preset":
        """Return the budget of a coarser scheme, whose fits' error counts to second order alone."""
        if (traits := properties_of(equation).traits).dated:
            return self
        if not traits.nonlinear:
            return dataclasses.replace(self, iterations=1, training=0, correction=0, least_samples=256)
        if not self.precise_fits or self.regressor == LEAST_SQUARES:
            return self
        iterations, least = max(self.iterations, USABLE_ITERATIONS), max(self.least_samples, 2048)
        return dataclasses.replace(self, iterations=iterations, least_samples=least)


def _pairs(traits: Traits, effort: int) -> int:
    """Noise in an expectation biases a rule that is not linear, and only blurs one that is."""
    if not traits.dated:
        return 1
    return 16 * effort if traits.nonlinear_rules else 8 * math.isqrt(effort)


PRESETS = {
    "fast": Preset(steps=4, iterations=60, training=300_000, correction=1_000_000, substeps=4),
    "default": Preset(steps=8, iterations=150, training=1_500_000, correction=10_000_000),
    "accurate": Preset(steps=16, iterations=200, training=2_000_000, correction=12_000_000),
    "original": Preset(steps=30, iterations=500, order=1, substeps=1),
}


def chosen(name: str, equation: Equation, steps: int | None = None) -> Preset:
    """Return the preset of that name for this equation, with other steps if they are given."""
    preset = PRESETS[one_of("preset", name, PRESETS)].suited_to(equation)
    if steps is None:
        return preset
    return dataclasses.replace(preset, steps=steps + (-steps % NESTED if preset.order == 2 else 0))
