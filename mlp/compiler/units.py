"""The generated source and the tables of each unit of `mlp.kernel`, for one model."""

import math

import numpy as np

from mlp.compiler.codegen import Module, Unit, fusable
from mlp.compiler.gradients import has_scores, is_pathwise
from mlp.compiler.model import Model
from mlp.compiler.square_root import SquareRoots
from mlp.compiler.vector_code import VectorModule
from mlp.kernel import state
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import apply, const, leaf, uses

_LEAST_RATE = 1e-12
"""Times 1 / T. It stands in for a rate of 0 among rates that are not, so that one formula serves all."""


def _scheduled_coefficients(module: Module, model: Model) -> None:
    terms = model.terms
    assert terms is not None
    reverting, shared = not terms.geometric and terms.b is not const(0), terms.columns == 1
    module.flags(SCHEDULED=True, GEOMETRIC=model.geometric, DRIFTING=True)
    module.flags(REVERTING=reverting, UNIFORM=shared, TABULATED=not shared)
    sign = module.constant(1.0 if shared else terms.sign)
    module.function("coefficients(p, i)", [], f"0, 0, 0, {sign}")


def _exact_coefficients(module: Module, model: Model) -> None:
    """Write what `mlp.kernel.transition` needs."""
    if model.terms:
        return _scheduled_coefficients(module, model)
    dynamics, T = model.dynamics, model.equation.T
    a, b, s = dynamics.a, dynamics.b, dynamics.s
    geometric, mild = dynamics.kind == "geometric", False
    if geometric:
        a, b = b - s**2 / 2, 0.0
        mild = np.max(np.abs(a) * T + 12 * np.abs(s) * math.sqrt(T)) < 125 * math.log(2)
        if mild:
            a, s = a / math.log(2), s / math.log(2)
    numbers = [a, b, s, 1.0]
    if reverting := np.any(b):
        b = np.where(np.abs(b) * T < _LEAST_RATE, -_LEAST_RATE / T, b)
        numbers = [a / b, b, 1 / (2 * b), s]
    alike = module.for_each_coordinate("coefficients", numbers)
    module.flags(GEOMETRIC=geometric, MILD=mild, DRIFTING=not geometric and np.any(a))
    module.flags(REVERTING=reverting, UNIFORM=alike, TABULATED=reverting and not alike)


def _radial_coefficients(module: Module, model: Model) -> None:
    module.indices[0] = model.equation.d - 1
    a = max(model.equation.d - 1, 2) / 2 - 1 / 3
    module.for_each_coordinate("coefficients", [a, 1 / math.sqrt(9 * a), model.dynamics.s, 0])


def move(model: Model, dtype: str, roots: SquareRoots | None) -> Unit:
    module = VectorModule(dtype)
    if model.sampler == "radial":
        _radial_coefficients(module, model)
        return module.unit("radial")
    module.correlation(model.dynamics.mixing, model.d)
    for part in model.parts:
        part.extend_move(module, model)
    if not model.stepped:
        _exact_coefficients(module, model)
        return module.unit("dated" if model.has_ledger else "exact")
    module.flags(LEDGER=model.has_ledger)
    module.flags(TIMED=uses(model.path_formulas, "t"), RATED=model.rate, SQUARE_ROOTS=roots)
    mu, noise = model.path_formulas[:2]
    if roots:
        targets = {"drift": mu, "volatility": roots.volatility}
        module.into("coefficients_into(p, t, x, drift, volatility)", targets)
    else:
        module.euler_step(mu, noise)
    if model.rate:
        module.system("rate(p, t, x)", [model.rate])
    return module.unit("euler")


def add_g(model: Model, dtype: str, mirrored: bool) -> Unit:
    module = Module(dtype)
    module.values(len(model.g))
    plain = not (model.stepped or model.hooked) and model.dynamics.independent
    fused = fusable(model.g) if plain else None
    if model.sampler == "radial":
        file, gathered = "radial_terminal", [apply("at", leaf("x"), value=0)]
    elif fused is not None:
        file, gathered = "fused", fused
        module.flags(MIRRORED=mirrored)
        _exact_coefficients(module, model)
        module.fold(fused, leaf("x"))
    else:
        file, gathered = "terminal", []
        module.flags(WEIGHTED=model.weighted, LEDGER=model.has_ledger)
    module.system("g(p, gathered, x)", model.g, gathered)
    return module.unit(file)


def add_f(model: Model, dtype: str) -> Unit:
    module = Module(dtype)
    module.values(len(model.f))
    module.system("f(p, t, x, u, value, y)", model.f)
    return module.unit("driver")


def move_pair(model: Model, dtype: str) -> Unit:
    module, mixing, d = Module(dtype), model.dynamics.mixing, model.d
    if not has_scores(model):
        return module.unit("bumped_pair")
    if model.sampler == "radial":
        _radial_coefficients(module, model)
        return module.unit("radial_pair")
    module.correlation(mixing, d)
    _exact_coefficients(module, model)
    if isinstance(mixing, np.ndarray):
        module.indices[0] = len(module.vectors) * d
        module.vectors.extend(np.linalg.inv(mixing @ mixing.T))
    else:
        module.constants[state.OWN] = 1 / (1 - mixing)
        module.constants[state.COMMON] = -mixing / (1 - mixing) / (1 + (d - 1) * mixing)
    return module.unit("pair")


def add_gradient(model: Model, dtype: str) -> Unit:
    module, pathwise = VectorModule(dtype), is_pathwise(model)
    module.values(len(model.g))
    radial = model.sampler == "radial"
    module.flags(PATHWISE=pathwise, WEIGHTED=model.weighted, LEDGER=model.has_ledger, RADIAL=radial)
    if pathwise:
        gradients = [gradient(root, model.d) for root in model.g]
        tangent = "load(x, 1)" if radial else "load(x, i)" if model.geometric else "1.0"
        module.with_gradient("g_with_gradient(p, x, total)", model.g, gradients, tangent)
    else:
        module.system("g(p, gathered, x)", model.g)
    return module.unit("terminal_gradient")
