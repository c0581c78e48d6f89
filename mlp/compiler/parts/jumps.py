"""Compound Poisson jumps; see `mlp.kernel.jumps`."""

from dataclasses import replace

import numpy as np

from mlp.compiler.codegen import Module, Unit
from mlp.compiler.model import Model, Part, stepped
from mlp.compiler.vector_code import VectorModule
from mlp.kernel.state import MOST_COUNTED_JUMPS
from semilinear.formula.tree import apply, const, leaf
from semilinear.parts.jumps import Jumps

_RARE = 0.01
"""At least this many jumps are drawn on a path, on average. Rarer ones could be missed, however large."""
_COVERED = 8
"""The work of a move covers this many jumps."""
_MOST_IN_FLOAT32 = 1e4


class JumpPart(Part):
    unit_name = "draw_jumps"
    acts_on_paths = True

    def __init__(self, jumps: Jumps, T: float) -> None:
        self.jumps, self._expected = jumps, jumps.rate * T
        least = _RARE / T / np.size(jumps.rates)
        self._drawn_rates = np.where(jumps.rates > 0, np.maximum(jumps.rates, least), 0)
        self.weights_paths = bool(np.any(self._drawn_rates > jumps.rates))
        self._own_clocks = jumps.shares is not None

    def adapt(self, model: Model) -> Model:
        """Additive jumps keep Brownian paths exact, and multiplicative ones geometric paths."""
        jumps, dynamics, terms = self.jumps, model.dynamics, model.terms
        drift = const(jumps.drift)
        if jumps.compensated:
            in_mu = apply("mul", drift, leaf("x")) if jumps.multiplicative else drift
            model = replace(model, mu=apply("add", model.mu, in_mu))
        if not (model.geometric if jumps.multiplicative else model.brownian):
            return stepped(model)
        name = "b" if jumps.multiplicative else "a"
        if terms:
            changed = replace(terms, **{name: apply("add", getattr(terms, name), drift)})  # type: ignore[arg-type]
            return replace(model, dynamics=replace(dynamics, terms=changed))
        return replace(model, dynamics=replace(dynamics, **{name: getattr(dynamics, name) + jumps.drift}))

    def unit(self, model: Model, dtype: str) -> Unit:
        module, jumps = Module(dtype), self.jumps
        normal = jumps.law == "normal"
        module.flags(NORMAL=normal, UNIFORM_SIZES=jumps.law == "uniform", COMMON_QUANTILE=jumps.correlation)
        module.correlation(jumps.correlation if normal and model.d > 1 else 0.0, model.d)
        numbers = [*jumps.parameters, 0, 0, 0]
        if jumps.law == "double_exponential":
            up, rate_up, rate_down = jumps.parameters
            inverses = (1 / np.maximum(chance, 1e-30) for chance in (up, 1 - up))
            numbers = [np.where(up < 1, up, 2), *inverses, -1 / rate_up, 1 / rate_down]  # 2, against rounding
        module.for_each_coordinate("law", numbers)
        module.flags(MANY=self._expected > MOST_COUNTED_JUMPS, RARE=self.weights_paths)
        module.flags(TIMED=model.equation.box)
        module.flags(OWN_CLOCKS=self._own_clocks)
        drawn, tiny = self._drawn_rates, np.finfo(float).tiny
        log_weights = np.log(np.maximum(jumps.rates, tiny) / np.maximum(drawn, tiny))
        module.for_each_coordinate("clock", [drawn, log_weights, drawn - jumps.rates])
        module.function("chance_together(p)", [], f"p.constants[{len(module.constants)}]")
        module.constants.append(jumps.correlation)
        return module.unit("jumps")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(JUMPING=True, MULTIPLICATIVE=self.jumps.multiplicative, RARE=self.weights_paths)

    def point_work(self, d: int) -> int:
        return (8 if self._own_clocks else 2) * d + 4

    def path_work(self, d: int, steps: int) -> int:
        """Normal sizes are summed at once, and others are drawn one by one."""
        counted = min(self._expected, MOST_COUNTED_JUMPS * steps)
        sized = 0 if self.jumps.law == "normal" else self._expected
        return int(
            max(counted - _COVERED, 0) / 2 + max(sized - _COVERED, 0) * (4 if self._own_clocks else 2 * d + 2)
        )

    def float32_objection(self) -> str:
        return "a path has too many jumps" if self._expected > _MOST_IN_FLOAT32 else ""
