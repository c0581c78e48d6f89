"""Reflecting and absorbing walls; see `mlp.kernel.walls`."""

import math
from dataclasses import replace

import numpy as np

from mlp.compiler.codegen import Module, Unit
from mlp.compiler.model import Model, Part, stepped
from mlp.compiler.vector_code import VectorModule
from mlp.kernel.state import MOST_VARIANCE_FOR_IMAGES
from semilinear import Equation, EquationError
from semilinear.analysis.dynamics import variances
from semilinear.analysis.walls import starts_absorbed, wall_time
from semilinear.features import Unhonoured
from semilinear.formula.tree import apply, const, evaluate, leaf, substitute, uses, walk
from semilinear.parts.box import Box
from semilinear.parts.dates import Rule

_STEPS_A_CROSSING, _STEPS_A_WALL_TIME = 4, 2
_IMAGE_EXPONENT = 17.0
"""An image of a wall counts if the paths reach it with a chance of over exp(-17), which is 4e-8."""
_MOST_EXAMINED, _NEAR = 300, 1e-9


def _repelled_from_zero(equation: Equation) -> np.ndarray:
    """For each coordinate, whether its own noise vanishes at 0 and its own drift keeps it off (Feller)."""
    formulas, d = [equation.trees.mu, variances(equation)], equation.d
    if equation.jumps or equation.dates or uses(formulas, "t") or d > _MOST_EXAMINED:
        return np.full(d, False)
    near = _NEAR * np.maximum(equation.xi, _NEAR)
    others, own = np.array([equation.xi, 2 * equation.xi + 1]), np.array([0 * near, near])
    x = np.where(np.eye(d, dtype=bool), own[:, None, None], others[None, :, None])
    with np.errstate(all="ignore"):
        values = np.array([np.broadcast_to(value, x.shape) for value in evaluate(formulas, {"x": x})])
    found, elsewhere = np.diagonal(values, axis1=-2, axis2=-1).transpose(2, 0, 1, 3)
    (drift, drift_near), (variance, variance_near) = found
    repelled = (variance == 0) & (drift > 0) & (2 * drift_near * near >= (1 - 1e-6) * variance_near)
    return np.asarray(repelled & np.all(found == elsewhere, axis=(0, 1)))


class WallPart(Part):
    unit_name = "confine"
    acts_on_paths = True
    keeps_scores = False

    def __init__(self, box: Box) -> None:
        self.box = box
        self.absorbing = self.weights_paths = box.wall is not None

    def _positions(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return the walls in the coordinates in which exact paths are Brownian: x, or log(x / ξ)."""
        if not model.geometric:
            return self.box.low, self.box.high
        with np.errstate(divide="ignore"):
            return np.log(self.box.low.clip(0) / model.start), np.log(self.box.high / model.start)

    def _crossing_rates(self, model: Model) -> np.ndarray:
        """Return each coordinate's variance per unit of time over the box's squared width, at ξ."""
        (low, high), equation = self._positions(model), model.equation
        if not model.stepped:
            return np.asarray(np.square(model.dynamics.s / (high - low)))
        times = np.linspace(0, equation.T, 9)[:, None]
        (variance,) = evaluate([variances(equation)], {"t": times} | model.leaves(equation.xi))
        return np.asarray(np.nan_to_num(np.atleast_2d(variance)).max(axis=0) / (high - low) ** 2)

    def _drifts(self, model: Model, sides: int) -> bool:
        """Whether exact paths drift in a coordinate that has this many walls."""
        count = np.isfinite([self.box.low, self.box.high]).sum(axis=0)
        return bool(np.any(np.broadcast_to(model.dynamics.a, model.d)[count == sides]))

    def _are_exact(self, model: Model) -> bool:
        dynamics, walled = model.dynamics, np.isfinite(self.box.low) | np.isfinite(self.box.high)
        if dynamics.noise is not None or model.equation.jumps:
            return False
        if model.geometric and model.dates and any(rule.x for rule in model.dates.rules):
            return False  # x may turn negative
        if not self.absorbing:
            return model.brownian and dynamics.independent and not self._drifts(model, sides=2)
        if not (model.brownian or (model.geometric and np.all(model.start > 0))):
            return False
        return bool(dynamics.independent or walled.sum() == 1)

    def _within_walls(self, rule: Rule) -> Rule:
        """Restate the rule for u less its value on the walls, and let them stop an x that it moves."""
        wall, x, (low, high) = self.box.wall, rule.x, map(const, (self.box.low, self.box.high))
        if wall is None:
            return replace(rule, x=x and apply("minimum", apply("maximum", x, low), high))
        after = [leaf("u", c) for c in range(len(wall))]
        if x is not None:
            inside = apply("min", apply("mul", apply("gt", x, low), apply("lt", x, high)))
            x, after = apply("where", inside, x, leaf("x")), [apply("mul", inside, u) for u in after]
        u = substitute(rule.u, {leaf("u", c): apply("add", after[c], const(v)) for c, v in enumerate(wall)})
        return Rule(x, rule.state, tuple(apply("sub", u[c], const(v)) for c, v in enumerate(wall)))

    def adapt(self, model: Model) -> Model:
        """With absorbing walls the model is for u less its value there, so that a path's weight does all."""
        model, wall = model if self._are_exact(model) else stepped(model), self.box.wall
        if self.absorbing and model.stepped and model.volatility is None:
            raise Unhonoured(
                f"{model.equation.name}: MLP cannot solve an equation with absorbing walls (box) together "
                "with a matrix sigma whose rows turn with t or x. Write sigma for each coordinate, with a "
                "correlation"
            )
        if model.dates:
            model = replace(model, dates=model.dates.with_rules(self._within_walls))
        if wall is None or not wall.any():
            return model
        values = [node for node in walk(model.f) if node.op in ("u", "uy")]
        f = substitute(model.f, {u: apply("add", u, const(wall[u.value])) for u in values})
        g = tuple(apply("sub", root, const(value)) for root, value in zip(model.g, wall, strict=True))
        return replace(model, f=f, g=g, offset=wall)

    def unit(self, model: Model, dtype: str) -> Unit:
        module, (low, high) = Module(dtype), self._positions(model)
        module.flags(REFLECTING=not self.absorbing, LOW=np.isfinite(low).any(), HIGH=np.isfinite(high).any())
        module.flags(STEPPED=model.stepped, LOGARITHMIC=model.geometric)
        if self.absorbing and model.stepped:
            # A bridge with the volatility of a step's start would touch a wall that the paths never reach.
            low = np.where((low == 0) & _repelled_from_zero(model.equation), -np.inf, low)
            module.flags(LOW=np.isfinite(low).any())
        on_a_wall = np.any((model.start <= self.box.low) | (model.start >= self.box.high))
        module.flags(LEAVES_WALL=self.absorbing and on_a_wall and not starts_absorbed(model.equation))
        if not model.stepped:
            variance = self._crossing_rates(model).max() * model.equation.T
            module.indices[0] = int(math.sqrt(2 * _IMAGE_EXPONENT * min(variance, MOST_VARIANCE_FOR_IMAGES)))
            module.flags(NARROW=variance > MOST_VARIANCE_FOR_IMAGES, DRIFTING=self._drifts(model, sides=1))
        with np.errstate(divide="ignore"):
            precision = 1 / np.square(model.dynamics.s, dtype=float)
        module.for_each_coordinate("walls", [low, high, precision, 1 / model.start if model.geometric else 1])
        return module.unit("walls")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(WALLED=True, ABSORBING=self.absorbing and model.stepped)
        if self.absorbing and model.stepped and model.volatility:
            module.into("volatility_into(p, t, x, volatility)", {"volatility": model.volatility})

    def point_work(self, d: int) -> int:
        return 2 * d

    def least_steps(self, model: Model) -> float:
        """A bridge allows for the drift towards an absorbing wall, but a fold does not."""
        if self.absorbing:
            return float(_STEPS_A_CROSSING * self._crossing_rates(model).max() * model.equation.T)
        return _STEPS_A_WALL_TIME * model.equation.T / wall_time(model.equation)

    def decay_rate(self, model: Model) -> float:
        """It is the box's first eigenvalue, as for independent Brownian paths."""
        return float(math.pi**2 / 2 * self._crossing_rates(model).sum()) if self.absorbing else 0

    def limit_bumps(self, model: Model, bumps: np.ndarray) -> np.ndarray:
        if not self.absorbing:
            return bumps
        room = np.minimum(model.start - self.box.low, self.box.high - model.start)
        if not room.all():
            raise EquationError(f"{model.equation.name}: MLP cannot give the gradient on an absorbing wall")
        return np.asarray(np.minimum(bumps, room / 2))
