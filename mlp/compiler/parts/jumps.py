"""Compound Poisson jumps; see `mlp.kernel.jumps`."""

from dataclasses import replace

import numpy as np

from mlp.compiler.codegen import Module, Unit
from mlp.compiler.model import Model, Part, stepped
from mlp.compiler.vector_code import VectorModule
from semilinear.formula.tree import apply, const, leaf
from semilinear.parts.jumps import Jumps


class JumpPart(Part):
    unit_name = "draw_jumps"
    acts_on_paths = True

    def __init__(self, jumps: Jumps) -> None:
        self.jumps = jumps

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
        for name, number in ("rate_of_jumps", jumps.rate), ("chance_together", jumps.correlation):
            module.function(f"{name}(p)", [], f"p.constants[{len(module.constants)}]")
            module.constants.append(number)
        return module.unit("jumps")

    def extend_move(self, module: VectorModule, model: Model) -> None:
        module.flags(JUMPING=True, MULTIPLICATIVE=self.jumps.multiplicative)

    def point_work(self, d: int) -> int:
        return 2 * d + 4
