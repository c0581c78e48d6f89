"""What the user asked of the kernel, and the model, precision and program that follow from it."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlp.compiler import forms
from mlp.compiler.model import Model
from mlp.compiler.precision import float32_objection
from mlp.compiler.program import Program
from mlp.kernel.state import MOST_LEVELS
from mlp.runtime.probe import Probe
from semilinear import Equation, EquationError
from semilinear.analysis.moving_walls import with_walls_at_rest
from semilinear.analysis.restatement import standard_form
from semilinear.equation import require_equation
from semilinear.errors import one_of, whole


@functools.lru_cache(maxsize=32)
def _model(equation: Equation, sampler: str, gradient: bool, coupled: bool, rate_as_weight: bool) -> Model:
    if not coupled:
        # Paths that follow the drift in f reach the places that u comes from, but they are not radial.
        return forms.build(
            with_walls_at_rest(equation) if sampler == "radial" else standard_form(equation),
            sampler,
            gradient,
        )
    if rate_as_weight:
        return forms.with_path_weight(_model(equation, sampler, gradient, True, False))
    model = _model(equation, sampler, gradient, False, False)
    return forms.along_directions(model, gradient) if (sampler, model.sampler) == ("auto", "full") else model


@functools.lru_cache(maxsize=32)
def _program(model: Model, dtype: str, gradient: bool, coupled: bool) -> Program:
    return Program(forms.confined(model) if coupled else model, dtype, mirrored=coupled, gradient=gradient)


@dataclass(frozen=True)
class Settings:
    """Make one with `Settings.create`. It pickles without its programs, which each process builds itself."""

    equation: Equation
    sampler: str
    precision: str
    """The dtype as it was asked for. With "auto", a run that overflows float32 is done again in float64."""
    least_steps: int
    gradient: bool
    """Whether ∇u(0, ξ) is wanted too."""
    coupled: bool
    """Whether the estimator is that of `mlp.kernel.coupled`, and not the paper's."""
    rate_as_weight: bool = False
    """Whether a part of f that is linear in u becomes a weight along stepped paths."""

    @classmethod
    def create(
        cls, equation: Equation, sampler: Any, dtype: Any, steps: Any, gradient: bool, coupled: bool
    ) -> Settings:
        require_equation(equation)
        dtype = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
        return cls(
            equation,
            one_of("sampler", sampler, ("auto", "full", "radial")),
            one_of("dtype", "auto" if dtype is None else dtype, ("auto", "float32", "float64")),
            whole("steps", steps, 1, 10**6),
            gradient,
            coupled,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Settings, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @functools.cached_property
    def model(self) -> Model:
        return _model(self.equation, self.sampler, self.gradient, self.coupled, self.rate_as_weight)

    @functools.cached_property
    def dtype(self) -> str:
        """The precision to compute in."""
        if self.precision == "float64":
            return "float64"
        if (objection := float32_objection(self.model, self.gradient)) and self.precision == "float32":
            raise EquationError(
                f'float32 cannot carry {self.equation.name}: {objection}. Use dtype="float64"'
            )
        return "float64" if objection else "float32"

    @functools.cached_property
    def program(self) -> Program:
        return _program(self.model, self.dtype, self.gradient, self.coupled)

    @property
    def steps(self) -> int | None:
        return self.least_steps if self.model.stepped else None

    @property
    def may_widen(self) -> bool:
        return self.precision == "auto" and self.dtype == "float32"

    def widened(self) -> Settings:
        return replace(self, precision="float64")

    @property
    def coupled_points(self) -> int:
        """The points that a thread of the coupled recursion holds. Gradients take most of them."""
        return (MOST_LEVELS + 3) * (8 if self.gradient or self.model.takes_gradient else 2)

    def probe(self, seed: int) -> Probe:
        return Probe(self.program, self.program.step_fields(self.steps), seed)
