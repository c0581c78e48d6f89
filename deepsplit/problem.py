"""An equation with all that one task needs to compute on it: formulas, paths and random numbers."""

import hashlib
import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Formulas, Unstable
from deepsplit.parallel.work import WorkCounter
from deepsplit.paths.motion import Motion
from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.errors import not_finite

_CHUNK = 400_000


class Problem:
    """Points are (..., d + s) in `dtype`, with any state last. Values of u are (..., k) in float64."""

    def __init__(
        self,
        equation: Equation,
        generator: torch.Generator,
        dtype: torch.dtype,
        counter: WorkCounter | None = None,
        region: np.ndarray | None = None,
    ) -> None:
        self.generator, self.counter = generator, counter or WorkCounter()
        self.properties = properties = properties_of(equation)
        self.equation = equation = properties.equation
        self.traits = properties.traits
        self.formulas = Formulas(equation, dtype, generator.device, self.counter)
        self.g = self.formulas.g
        self.motion = Motion(self.formulas, properties, generator)
        self.xi = self.formulas.tensor(equation.xi)
        self.start = self.formulas.tensor(
            np.append(equation.xi, equation.dates.start if equation.dates else [])
        )
        """This is ξ with the first state."""
        self.region = None if region is None else self.formulas.tensor(region)
        """(2, d): the corners of a region over which paths start, in place of ξ."""
        self.chunk = max(16, _CHUNK // (equation.d + 40))
        """Points that fit the processor's cache."""

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, dtype=self.xi.dtype, device=self.xi.device)

    def origins(self, count: int) -> Tensor:
        """Draw X at time 0."""
        if self.region is None:
            return self.start.expand(count, -1)
        x = self.region[0].lerp(self.region[1], self.uniform(count, self.equation.d))
        return self.formulas.with_x(self.start, x)

    def past_date(self, t: float, x: Tensor) -> Tensor:
        """Return the points just after any date at time t."""
        rule = self.properties.rule_at(t)
        return self.formulas.moved(rule, t, x) if rule else x

    def sample(self, grid: np.ndarray, count: int, substeps: int = 1) -> Tensor:
        """Draw X at the last time of the grid, just after any date there, without the paths' weights."""
        x, stops = self.past_date(0.0, self.origins(count)), self.traits.stepped or self.traits.sets_points
        for start, end in itertools.pairwise(grid if stops else np.unique(grid[[0, -1]])):
            x = self.past_date(end, self.motion.advance(start, end, [x], substeps)[0].x)
        return x

    def f_not_finite(self) -> Unstable:
        advice = (
            "Either it is not defined wherever the paths go (log, sqrt, division), or the learned u that it "
            "was given has diverged. For that, give more steps or a larger preset"
        )
        return Unstable(str(not_finite(self.equation, "f", advice=advice)))

    def diverged(self, what: str) -> Unstable:
        return Unstable(
            f"{self.equation.name}: deep splitting diverged: {what}. The solution may blow up, or f may "
            f"change too fast for the time step: give more steps, or a shorter T. "
            f"{instead_of('deepsplit', self.equation)}"
        )


def seeded(device: str | torch.device, *labels: object) -> torch.Generator:
    """Return a stream of its own for each list of labels."""
    key = hashlib.blake2b(" ".join(map(str, ("ds", *labels))).encode(), digest_size=7)
    return torch.Generator(device).manual_seed(int(key.hexdigest(), 16))
