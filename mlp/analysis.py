"""What is worked out once for an equation: its model, its precision and its programs."""

import functools
from typing import Any

import numpy as np

from mlp.compiler import model as models
from mlp.compiler.model import Model
from mlp.compiler.precision import float32_objection
from mlp.compiler.program import Program
from semilinear import Equation, EquationError
from semilinear.errors import one_of
from semilinear.features import refuse_unhonoured


class Analysis:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._programs: dict[tuple[str, bool], Program] = {}

    @functools.cached_property
    def objection(self) -> str:
        return float32_objection(self.model)

    def precision(self, dtype: str) -> str:
        """What to compute in, when that dtype was asked for."""
        if dtype == "float32" and self.objection:
            name = self.model.equation.name
            raise EquationError(f'float32 cannot carry {name}: {self.objection}. Use dtype="float64"')
        return "float64" if dtype == "float64" or self.objection else "float32"

    def program(self, dtype: str, coupled: bool = False) -> Program:
        """For the paper's estimator, or for that of `mlp.kernel.coupled`."""
        if (dtype, coupled) not in self._programs:
            model = models.confined(self.model) if coupled else self.model
            self._programs[dtype, coupled] = Program(model, dtype, mirrored=coupled)
        return self._programs[dtype, coupled]


@functools.lru_cache(maxsize=16)
def analyse(equation: Equation, sampler: str) -> Analysis:
    """Beside a user's choices, the sampler may be "ridge" or "weighted"; see `mlp.compiler.model`."""
    refuse_unhonoured(equation, "MLP")
    if sampler == "ridge":
        return Analysis(models.along_ridge(analyse(equation, "full").model))
    if sampler == "weighted":
        plain = analyse(equation, "full")
        weighted = models.with_path_weight(plain.model)
        return plain if weighted is None else Analysis(weighted)
    return Analysis(models.build(equation, sampler))


def checked_sampler(sampler: Any) -> str:
    return one_of("sampler", sampler, ("auto", "full", "radial"))


def checked_dtype(dtype: Any) -> str:
    if isinstance(dtype, type | np.dtype):
        dtype = np.dtype(dtype).name
    return one_of("dtype", "auto" if dtype is None else dtype, ("auto", "float32", "float64"))
