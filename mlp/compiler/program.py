"""An equation as the kernel takes it: generated source, tables of numbers, and the start point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlp.compiler.codegen import Module, fusable
from mlp.kernel import state
from semilinear import Equation
from semilinear.dynamics import Dynamics
from semilinear.formula.algebra import uniform
from semilinear.formula.tree import apply, leaf, uses
from semilinear.structure import Reduced

_EXACT_FLAGS = ("GEOMETRIC", "MILD", "DRIFTING", "REVERTING", "UNIFORM")


@dataclass(frozen=True)
class Program:
    source: str
    tables: tuple[np.ndarray, ...]
    start: np.ndarray
    stacks: int


def _exact_coefficients(module: Module, dynamics: Dynamics, T: float) -> None:
    a, b, s = dynamics.a, dynamics.b, dynamics.s
    geometric, mild = dynamics.kind == "geometric", False
    if geometric:
        a, b = b - s**2 / 2, 0.0
        mild = np.max(np.abs(a) * T + 12 * np.abs(s) * math.sqrt(T)) < 125 * math.log(2)
        if mild:
            a, s = a / math.log(2), s / math.log(2)
    values = [v if (shared := uniform(v)) is None else shared for v in (a, b, s)]
    module.flags(
        GEOMETRIC=geometric,
        MILD=mild,
        DRIFTING=not geometric and np.any(a),
        REVERTING=np.any(b),
        UNIFORM=all(isinstance(v, float) for v in values),
    )
    module.function("coefficients(p, i)", [], ", ".join(map(module.constant, values)))


def _mixing(module: Module, mixing: float | np.ndarray, d: int) -> Any:
    dense = isinstance(mixing, np.ndarray)
    module.flags(DENSE=dense, SHARED=not dense and mixing != 0)
    if isinstance(mixing, np.ndarray):
        return np.pad(mixing, ((0, -d % 4), (0, 0)))
    # own·z_i + common·Σz has variance 1 and correlation rho, for negative rho too.
    own = module.constants[state.OWN] = math.sqrt(1 - mixing)
    module.constants[state.COMMON] = (math.sqrt(max(0, 1 + (d - 1) * mixing)) - own) / d
    return []


def build(
    equation: Equation, dynamics: Dynamics, radial: tuple[Reduced, float] | None, dtype: str
) -> Program:
    module, trees = Module(dtype), equation.trees
    module.constants[state.HORIZON], module.constants[state.TRUNCATION] = equation.T, equation.r
    module.values(equation.k)
    module.flags(
        RADIAL=radial,
        TRUNCATED=equation.r < math.inf,
        F_USES_T=uses(trees.f, "t"),
        F_USES_X=uses(trees.f, "x"),
    )
    mixing = []
    if radial:
        reduced, s = radial
        f, g, start = reduced.f, reduced.g, np.array([reduced.start])
        gathered = [apply("at", leaf("x"), value=0)]
        module.indices[0] = equation.d - 1
        a = max(equation.d - 1, 2) / 2 - 1 / 3
        numbers = map(module.constant, (a, 1 / math.sqrt(9 * a), s))
        module.function("coefficients(p, i)", [], ", ".join(numbers))
    else:
        f, g, start = trees.f, trees.g, equation.xi
        mixing = _mixing(module, dynamics.mixing, equation.d)
        if dynamics.noise is None:
            _exact_coefficients(module, dynamics, equation.T)
        else:
            module.flags(**dict.fromkeys(_EXACT_FLAGS, False))
            module.euler_step(trees.mu, dynamics.noise)
        fused = fusable(g) if dynamics.noise is None and dynamics.independent else None
        module.flags(EULER=dynamics.noise is not None, FUSED=fused is not None)
        gathered = fused or []
        module.fold(gathered, leaf("x"))
    module.system("f(p, t, x, u)", f)
    module.system("g(p, gathered, x)", g, gathered)

    with np.errstate(over="ignore"):
        constants, vectors, mixing_table, start = (
            np.array(a, dtype).ravel() for a in (module.constants, module.vectors, mixing, start)
        )
    tables = constants, vectors, np.array(module.indices, np.int64), mixing_table
    return Program(module.source, tables, start, module.stacks)
