"""The generated source and the tables of each unit of `mlp.kernel`, for one model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlp.compiler import features
from mlp.compiler.codegen import Module, fusable
from mlp.compiler.model import Model
from mlp.compiler.roots import Roots
from mlp.compiler.vector_code import VectorModule
from mlp.kernel import state
from semilinear.formula.algebra import uniform
from semilinear.formula.derivatives import gradient, is_continuous
from semilinear.formula.tree import apply, const, leaf, uses

_LEAST_RATE = 1e-12
"""Times 1 / T. It stands in for a rate of 0 among rates that are not, so that one formula serves all."""
_IMAGE_EXPONENT = 17.0
"""An image of a wall counts if the paths reach it with a chance of over exp(-17), which is 4e-8."""


def reals(values: Any, dtype: str) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array(values, dtype).ravel()


@dataclass(frozen=True)
class Unit:
    file: str
    """In `mlp.kernel`."""
    source: str
    tables: dict[str, np.ndarray]
    stacks: int


def _unit(file: str, module: Module) -> Unit:
    tables = {
        "constants": reals(module.constants, module.dtype),
        "vectors": reals(module.vectors, module.dtype),
        "indices": np.array(module.indices, np.int64),
    }
    return Unit(file, module.source, tables, module.stacks)


def _for_each_coordinate(module: Module, name: str, values: list[Any]) -> bool:
    """A function of (p, i) that returns these numbers or vectors. Returns whether all are numbers."""
    shortest = [np.asarray(v) if (shared := uniform(v)) is None else shared for v in values]
    module.function(f"{name}(p, i)", [], ", ".join(map(module.constant, shortest)))
    return all(isinstance(v, float) for v in shortest)


def _scheduled_coefficients(module: Module, model: Model) -> None:
    terms = model.terms
    assert terms is not None
    reverting, shared = not terms.geometric and terms.b is not const(0), terms.columns == 1
    module.flags(SCHEDULED=True, GEOMETRIC=model.geometric, MILD=False, DRIFTING=True)
    module.flags(REVERTING=reverting, UNIFORM=shared, TABULATED=not shared)
    sign = module.constant(1.0 if shared else terms.sign)
    module.function("coefficients(p, i)", [], f"0, 0, 0, {sign}")


def _exact_coefficients(module: Module, model: Model) -> None:
    """What `mlp.kernel.transition` needs."""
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
    alike = _for_each_coordinate(module, "coefficients", numbers)
    module.flags(SCHEDULED=False, GEOMETRIC=geometric, MILD=mild, DRIFTING=not geometric and np.any(a))
    module.flags(REVERTING=reverting, UNIFORM=alike, TABULATED=reverting and not alike)


def _correlation(module: Module, mixing: float | np.ndarray, d: int) -> None:
    dense = isinstance(mixing, np.ndarray)
    module.flags(DENSE=dense, SHARED=not dense and mixing != 0)
    if not isinstance(mixing, np.ndarray):
        # own·z_i + common·Σz has variance 1 and correlation rho, for negative rho too.
        own = module.constants[state.OWN] = math.sqrt(1 - mixing)
        module.constants[state.COMMON] = (math.sqrt(max(0, 1 + (d - 1) * mixing)) - own) / d


def _radial_coefficients(module: Module, model: Model) -> None:
    module.indices[0] = model.equation.d - 1
    a = max(model.equation.d - 1, 2) / 2 - 1 / 3
    _for_each_coordinate(module, "coefficients", [a, 1 / math.sqrt(9 * a), model.dynamics.s, 0])


def move(model: Model, dtype: str, roots: Roots | None) -> Unit:
    module, jumps = VectorModule(dtype), model.equation.jumps
    if model.sampler == "radial":
        _radial_coefficients(module, model)
        return _unit("radial", module)
    _correlation(module, model.dynamics.mixing, model.d)
    module.flags(JUMPING=jumps, MULTIPLICATIVE=jumps and jumps.multiplicative, WALLED=model.equation.box)
    if not model.stepped:
        _exact_coefficients(module, model)
        return _unit("exact", module)
    module.flags(
        TIMED=uses(model.path_formulas, "t"), RATED=model.rate, ROOTS=roots, ABSORBING=model.absorbing
    )
    mu, noise = model.path_formulas[:2]
    if roots:
        targets = {"drift": mu, "volatility": roots.volatility}
        module.into("coefficients_into(p, t, x, drift, volatility)", targets)
    else:
        module.euler_step(mu, noise)
    if model.rate:
        module.system("rate(p, t, x)", [model.rate])
    if model.absorbing and (volatility := features.volatility(model)):
        module.into("volatility_into(p, t, x, volatility)", {"volatility": volatility})
    return _unit("euler", module)


def add_g(model: Model, dtype: str, mirrored: bool) -> Unit:
    module, equation = Module(dtype), model.equation
    module.values(len(model.g))
    plain = not (model.stepped or equation.box or equation.jumps) and model.dynamics.independent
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
        module.flags(WEIGHTED=model.weighted)
    module.system("g(p, gathered, x)", model.g, gathered)
    return _unit(file, module)


def add_f(model: Model, dtype: str) -> Unit:
    module = Module(dtype)
    module.values(len(model.f))
    module.system("f(p, t, x, u, value, y)", model.f)
    return _unit("driver", module)


def twins(model: Model, dtype: str) -> Unit:
    module, mixing, d = Module(dtype), model.dynamics.mixing, model.d
    if not features.has_scores(model):
        return _unit("bumped", module)
    if model.sampler == "radial":
        _radial_coefficients(module, model)
        return _unit("radial_twins", module)
    _correlation(module, mixing, d)
    _exact_coefficients(module, model)
    if isinstance(mixing, np.ndarray):
        module.indices[0] = len(module.vectors) * d
        module.vectors.extend(np.linalg.inv(mixing @ mixing.T))
    else:
        module.constants[state.OWN] = 1 / (1 - mixing)
        module.constants[state.COMMON] = -mixing / (1 - mixing) / (1 + (d - 1) * mixing)
    return _unit("twins", module)


def add_slopes(model: Model, dtype: str) -> Unit:
    module, pathwise = VectorModule(dtype), features.has_scores(model) and is_continuous(model.g)
    module.values(len(model.g))
    radial = model.sampler == "radial"
    module.flags(PATHWISE=pathwise, WEIGHTED=model.weighted, RADIAL=radial)
    if pathwise:
        gradients = [gradient(root, model.d) for root in model.g]
        tangent = "load(x, 1)" if radial else "load(x, i)" if model.geometric else "1.0"
        module.with_slopes("g_with_slopes(p, x, slopes)", model.g, gradients, tangent)
    else:
        module.system("g(p, gathered, x)", model.g)
    return _unit("slopes", module)


def confine(model: Model, dtype: str) -> Unit:
    module, (low, high) = Module(dtype), features.wall_distances(model)
    module.flags(REFLECTING=not model.absorbing, LOW=np.isfinite(low).any(), HIGH=np.isfinite(high).any())
    module.flags(STEPPED=model.stepped, LOGARITHMIC=model.geometric)
    if not model.stepped:
        module.indices[0] = int(math.sqrt(2 * _IMAGE_EXPONENT * features.variance_between_walls(model)))
    with np.errstate(divide="ignore"):
        precision, unit = (
            1 / np.square(model.dynamics.s, dtype=float),
            1 / model.start if model.geometric else 1,
        )
    _for_each_coordinate(module, "walls", [low, high, precision, unit])
    return _unit("walls", module)


def draw_jumps(model: Model, dtype: str) -> Unit:
    module, jumps = Module(dtype), model.equation.jumps
    assert jumps is not None
    normal = jumps.law == "normal"
    module.flags(NORMAL=normal, UNIFORM_SIZES=jumps.law == "uniform", COMMON_QUANTILE=jumps.correlation)
    _correlation(module, jumps.correlation if normal and model.d > 1 else 0.0, model.d)
    numbers = [*jumps.parameters, 0, 0, 0]
    if jumps.law == "double_exponential":
        up, rate_up, rate_down = jumps.parameters
        inverses = (1 / np.maximum(chance, 1e-30) for chance in (up, 1 - up))
        numbers = [np.where(up < 1, up, 2), *inverses, -1 / rate_up, 1 / rate_down]  # 2, against rounding
    _for_each_coordinate(module, "law", numbers)
    for name, number in ("rate_of_jumps", jumps.rate), ("chance_together", jumps.correlation):
        module.function(f"{name}(p)", [], f"p.constants[{len(module.constants)}]")
        module.constants.append(number)
    return _unit("jumps", module)


def draw_partner(model: Model, dtype: str) -> Unit:
    module, kernel = VectorModule(dtype), model.equation.y
    assert kernel is not None
    module.flags(NORMAL=kernel.law == "normal", DENSE=False, SHARED=False)
    module.into(
        "law_into(p, t, x, first, second)", dict(zip(("first", "second"), kernel.parameters, strict=True))
    )
    return _unit("partner", module)
