"""What is worked out once for an equation: its model, its precision and its programs."""

import functools
from typing import Any

import numpy as np

from mlp.compiler import forms
from mlp.compiler.model import Model
from mlp.compiler.precision import float32_objection
from mlp.compiler.program import Program
from mlp.kernel.state import MOST_LEVELS
from semilinear import Equation, EquationError
from semilinear.errors import one_of
from semilinear.features import ABSORPTION, GRADIENT, JUMPS, NONLOCAL, REFLECTION, refuse_unhonoured

HONOURED = (GRADIENT, JUMPS), (REFLECTION, NONLOCAL), (ABSORPTION, JUMPS, NONLOCAL)
"""The features that work together."""


class Analysis:
    """`slopes` says that the gradient at ξ is wanted."""

    def __init__(self, model: Model, slopes: bool) -> None:
        self.model, self.slopes = model, slopes
        self._programs: dict[tuple[str, bool], Program] = {}

    @functools.cached_property
    def objection(self) -> str:
        return float32_objection(self.model)

    @property
    def coupled_points(self) -> int:
        """What a thread of the coupled recursion holds, in points. Twins and gradients take most of it."""
        return (MOST_LEVELS + 3) * (8 if self.slopes or self.model.takes_gradient else 2)

    def precision(self, dtype: str) -> str:
        """What to compute in, when that dtype was asked for."""
        if dtype == "float32" and self.objection:
            name = self.model.equation.name
            raise EquationError(f'float32 cannot carry {name}: {self.objection}. Use dtype="float64"')
        return "float64" if dtype == "float64" or self.objection else "float32"

    def program(self, dtype: str, coupled: bool = False) -> Program:
        """For the paper's estimator, or for that of `mlp.kernel.coupled`."""
        if (dtype, coupled) not in self._programs:
            model = forms.confined(self.model) if coupled else self.model
            self._programs[dtype, coupled] = Program(model, dtype, mirrored=coupled, slopes=self.slopes)
        return self._programs[dtype, coupled]


def analyse(equation: Equation, sampler: str, slopes: bool = False) -> Analysis:
    """Beside a user's choices, the sampler may be "ridge" or "weighted"; see `mlp.compiler.forms`."""
    return _analyse(equation, sampler, slopes)


@functools.lru_cache(maxsize=16)
def _analyse(equation: Equation, sampler: str, slopes: bool) -> Analysis:
    refuse_unhonoured(equation, "MLP", *HONOURED)
    if sampler not in ("ridge", "weighted"):
        return Analysis(forms.build(equation, sampler, slopes), slopes)
    plain = _analyse(equation, "full", slopes)
    model = (forms.along_ridge if sampler == "ridge" else forms.with_path_weight)(plain.model)
    return plain if model is plain.model else Analysis(model, slopes)


def cheapest_sampler(equation: Equation, sampler: str, slopes: bool) -> str:
    """For the coupled estimator, with which "auto" may also draw Σx alone."""
    found = analyse(equation, sampler, slopes).model.sampler
    return analyse(equation, "ridge", slopes).model.sampler if (sampler, found) == ("auto", "full") else found


def checked_sampler(sampler: Any) -> str:
    return one_of("sampler", sampler, ("auto", "full", "radial"))


def checked_dtype(dtype: Any) -> str:
    if isinstance(dtype, type | np.dtype):
        dtype = np.dtype(dtype).name
    return one_of("dtype", "auto" if dtype is None else dtype, ("auto", "float32", "float64"))
