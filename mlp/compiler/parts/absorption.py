"""Absorbing walls; see `mlp.kernel.walls`."""

import math
from dataclasses import replace

import numpy as np

from mlp.compiler.codegen import Module, Unit
from mlp.compiler.model import Model, Part, stepped
from mlp.compiler.vector_code import VectorModule
from mlp.kernel.state import MOST_VARIANCE_FOR_IMAGES
from semilinear import EquationError
from semilinear.analysis.walls import repelled_from_zero, starts_absorbed
from semilinear.features import Unhonoured
from semilinear.formula.tree import apply, const, evaluate, leaf, substitute, walk
from semilinear.parts.box import Box
from semilinear.parts.dates import Rule
from semilinear.process.dynamics import variances

_STEPS_A_CROSSING = 4
_IMAGE_EXPONENT = 17.0
"""An image of a wall counts if the paths reach it with a chance of over exp(-17), which is 4e-8."""


class AbsorptionPart(Part):
    """It has those sides of the box that absorb.

    The model is for u less its value on them, so that a path's weight does all. If the two sides differ
    in value, it is for u itself, and a path is paid that of the side where it ends, as a rebate.
    """

    unit_name = "absorb"
    acts_on_paths = weights_paths = True
    keeps_scores = False

    def __init__(self, box: Box) -> None:
        self.low = np.full_like(box.low, -np.inf) if box.sides[0].value is None else box.low
        self.high = np.full_like(box.high, np.inf) if box.sides[1].value is None else box.high
        values = [side.value for side in box.sides if side.value is not None]
        self.pays = not np.array_equal(values[0], values[-1])
        self.value = values[0] * (not self.pays)
        self.rebates = np.column_stack([values[0], values[-1]]) - self.value[:, None]

    def _positions(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the walls in the coordinates in which exact paths are Brownian: x, or log(x / ξ)."""
        if not model.geometric:
            return self.low, self.high
        with np.errstate(divide="ignore"):
            return np.log(self.low.clip(0) / model.start), np.log(self.high / model.start)

    def _crossing_rates(self, model: Model) -> np.ndarray:
        """Return each coordinate's variance per unit of time over the box's squared width, at ξ."""
        (low, high), equation = self._positions(model), model.equation
        if not model.stepped:
            return np.asarray(np.square(model.dynamics.s / (high - low)))
        times = np.linspace(0, equation.T, 9)[:, None]
        (variance,) = evaluate([variances(equation)], {"t": times} | model.leaves(equation.xi))
        return np.asarray(np.nan_to_num(np.atleast_2d(variance)).max(axis=0) / (high - low) ** 2)

    def _are_exact(self, model: Model) -> bool:
        """A rebate needs the time at which a path ends, and a rule that moves x may turn it negative."""
        dynamics, walled = model.dynamics, np.isfinite(self.low) | np.isfinite(self.high)
        if dynamics.noise is not None or model.equation.jumps or self.pays:
            return False
        is_moved = model.dates and any(rule.x for rule in model.dates.rules)
        if not (model.brownian or (model.geometric and np.all(model.start > 0) and not is_moved)):
            return False
        return bool(dynamics.independent or walled.sum() == 1)

    def _within_walls(self, rule: Rule) -> Rule:
        """Restate the rule for the model's u, and let the walls stop an x that it moves."""
        x, k = rule.x, len(self.value)
        after = [leaf("u", c) for c in range(k)]
        if x is not None:
            above = apply("max", apply("ge", x, const(self.high)))
            outside = apply("maximum", above, apply("max", apply("le", x, const(self.low))))
            rebates = (apply("where", above, const(high), const(low)) for low, high in self.rebates)
            after = [apply("where", outside, *pair) for pair in zip(rebates, after, strict=True)]
            x = apply("where", outside, leaf("x"), x)
        u = substitute(rule.u, {leaf("u", c): apply("add", after[c], const(self.value[c])) for c in range(k)})
        return Rule(x, rule.state, tuple(apply("sub", u[c], const(self.value[c])) for c in range(k)))

    def adapt(self, model: Model) -> Model:
        model, wall = model if self._are_exact(model) else stepped(model), self.value
        if model.stepped and model.volatility is None:
            raise Unhonoured(
                f"{model.equation.name}: MLP cannot solve an equation with absorbing walls (box) together "
                "with a matrix sigma whose rows turn with t or x. Write sigma for each coordinate, with a "
                "correlation"
            )
        model = replace(model, dates=model.dates and model.dates.with_rules(self._within_walls))
        if not wall.any():
            return model
        values = [node for node in walk(model.f) if node.op in ("u", "uy")]
        f = substitute(model.f, {u: apply("add", u, const(wall[u.value])) for u in values})
        g = tuple(apply("sub", root, const(value)) for root, value in zip(model.g, wall, strict=True))
        return replace(model, f=f, g=g, offset=wall)

    def unit(self, model: Model, dtype: str) -> Unit:
        module, (low, high) = Module(dtype), self._positions(model)
        if model.stepped:
            # A bridge with the volatility of a step's start would touch a wall that the paths never reach.
            low = np.where((low == 0) & repelled_from_zero(model.equation), -np.inf, low)
        else:
            variance = self._crossing_rates(model).max() * model.equation.T
            module.indices[0] = int(math.sqrt(2 * _IMAGE_EXPONENT * min(variance, MOST_VARIANCE_FOR_IMAGES)))
            module.flags(NARROW=variance > MOST_VARIANCE_FOR_IMAGES)
        module.flags(LOW=np.isfinite(low).any(), HIGH=np.isfinite(high).any())
        module.flags(STEPPED=model.stepped, LOGARITHMIC=model.geometric, PAYS=self.pays)
        on_a_wall = np.any((model.start <= self.low) | (model.start >= self.high))
        module.flags(LEAVES_WALL=on_a_wall and not starts_absorbed(model.equation))
        with np.errstate(divide="ignore"):
            precision = 1 / np.square(model.dynamics.s, dtype=float)
        module.for_each_coordinate("walls", [low, high, precision, 1 / model.start if model.geometric else 1])
        if self.pays:
            module.function("rebate(p, c, side)", [], f"p.constants[{len(module.constants)} + 2 * c + side]")
            module.constants += self.rebates.ravel().tolist()
        return module.unit("walls")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(WALLED=True, ABSORBING=True, STEPPED=model.stepped, PAYS=self.pays)
        if model.stepped and model.volatility:
            module.into("volatility_into(p, t, x, volatility)", {"volatility": model.volatility})

    def point_work(self, d: int) -> int:
        return 2 * d

    def least_steps(self, model: Model) -> float:
        return float(_STEPS_A_CROSSING * self._crossing_rates(model).max() * model.equation.T)

    def decay_rate(self, model: Model) -> float:
        """It is the box's first eigenvalue, as for independent Brownian paths."""
        return float(math.pi**2 / 2 * self._crossing_rates(model).sum())

    def limit_bumps(self, model: Model, bumps: np.ndarray) -> np.ndarray:
        room = np.minimum(model.start - self.low, self.high - model.start)
        if not room.all():
            raise EquationError(f"{model.equation.name}: MLP cannot give the gradient on an absorbing wall")
        return np.asarray(np.minimum(bumps, room / 2))
