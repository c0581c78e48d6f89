"""Reflecting walls; see `mlp.kernel.walls`."""

from dataclasses import replace

import numpy as np

from mlp.compiler.codegen import Module, Unit
from mlp.compiler.model import Model, Part, stepped
from mlp.compiler.vector_code import VectorModule
from semilinear.analysis.walls import wall_time
from semilinear.formula.tree import apply, const
from semilinear.parts.box import Box
from semilinear.parts.dates import Rule

_STEPS_A_WALL_TIME = 2


class ReflectionPart(Part):
    """It has those sides of the box that reflect."""

    unit_name = "reflect"
    acts_on_paths = True
    keeps_scores = False

    def __init__(self, box: Box) -> None:
        self.low = box.low if box.sides[0].value is None else np.full_like(box.low, -np.inf)
        self.high = box.high if box.sides[1].value is None else np.full_like(box.high, np.inf)
        self._is_alone = not box.is_mixed

    def _drifts(self, model: Model, sides: int) -> bool:
        """Whether exact paths drift in a coordinate that has this many walls."""
        count = np.isfinite([self.low, self.high]).sum(axis=0)
        return bool(np.any(np.broadcast_to(model.dynamics.a, model.d)[count == sides]))

    def _within_walls(self, rule: Rule) -> Rule:
        """A rule that moves x beyond a wall leaves it on the wall."""
        if rule.x is None:
            return rule
        return replace(rule, x=apply("minimum", apply("maximum", rule.x, const(self.low)), const(self.high)))

    def adapt(self, model: Model) -> Model:
        plain = model.dynamics.noise is None and model.brownian and model.dynamics.independent
        if not (plain and self._is_alone) or self._drifts(model, sides=2):
            model = stepped(model)
        return replace(model, dates=model.dates and model.dates.with_rules(self._within_walls))

    def unit(self, model: Model, dtype: str) -> Unit:
        module = Module(dtype)
        module.flags(LOW=np.isfinite(self.low).any(), HIGH=np.isfinite(self.high).any())
        module.flags(DRIFTING=not model.stepped and self._drifts(model, sides=1))
        with np.errstate(divide="ignore"):
            precision = 1 / np.square(model.dynamics.s, dtype=float)
        module.for_each_coordinate("walls", [self.low, self.high, precision, 1])
        return module.unit("walls")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(WALLED=True, REFLECTING=True)

    def point_work(self, d: int) -> int:
        return 2 * d

    def least_steps(self, model: Model) -> float:
        """A fold does not allow for the drift towards a wall."""
        return _STEPS_A_WALL_TIME * model.equation.T / wall_time(model.equation)
