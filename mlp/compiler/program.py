"""A model as the kernel takes it: generated source and tables for each unit, and what they all share."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlp.compiler.clock import Clock, make_clock, table, term_tables
from mlp.compiler.codegen import Module, fusable
from mlp.compiler.model import Model
from mlp.compiler.roots import find_roots
from mlp.compiler.vector_code import VectorModule
from mlp.kernel import state
from mlp.simd.lanes import W
from semilinear.formula.algebra import uniform
from semilinear.formula.tree import apply, const, leaf, uses
from semilinear.timeline import divided, timeline

_ROOT_WORK = 18
_LEAST_RATE = 1e-12
"""Times 1 / T. It stands in for a rate of 0 among rates that are not, so that one formula serves all."""


@dataclass(frozen=True)
class Unit:
    file: str
    """In `mlp.kernel`."""
    source: str
    tables: dict[str, np.ndarray]
    stacks: int


class Program:
    """`mirrored` has terminal paths come in antithetic pairs, where the sampler can."""

    def __init__(self, model: Model, dtype: str, mirrored: bool = False) -> None:
        self.model, self.dtype = model, dtype
        self.mirrored = mirrored and model.sampler != "radial" and not model.stepped
        self.roots = find_roots(model) if model.stepped else None
        self.units = {
            "normals_into": Unit("normals", "", {}, 0),
            "move": self._move(),
            "add_g": self._add_g(),
            "add_f": self._add_f(),
        }

    @functools.cached_property
    def clock(self) -> Clock:
        return make_clock(self.model)

    @property
    def point_work(self) -> int:
        return self.model.point_work + (_ROOT_WORK * self.roots.count if self.roots else 0)

    @property
    def stride(self) -> int:
        return state.HEADER + -(-self.model.d * np.dtype(self.dtype).itemsize // 8)

    @functools.cached_property
    def words(self) -> dict[str, Any]:
        """The problem's part of a frame."""
        model = self.model
        words = {
            "d": model.d,
            "k": len(model.f),
            "stride": self.stride,
            "wide": self.dtype == "float64",
            "f_uses_t": uses(model.f, "t"),
            "f_uses_x": uses(model.f, "x"),
            "mirrored": self.mirrored,
            "start": self._start(),
        }
        if isinstance(mixing := model.dynamics.mixing, np.ndarray):
            words["mixing"] = self._reals(np.pad(mixing, ((0, -model.d % 4), (0, 0))))
        if roots := self.roots:
            words |= {"roots": roots.count, "order": roots.order, "regression": self._reals(roots.regression)}
        if self.clock.needed:
            words |= self.clock_words
        if model.terms:
            basis, loadings = self._terms
            words |= {"rank": basis.shape[1], "basis": table(basis), "loadings": self._reals(loadings)}
        return words

    @functools.cached_property
    def clock_words(self) -> dict[str, Any]:
        return {"cells": self.clock.cells, "clock": table(self.clock.taus)}

    def step_words(self, steps: int | None, halvings: int = 0, merge: int = 1) -> dict[str, Any]:
        """For at least that many steps, each halved so often, and taken `merge` at a time."""
        if not steps:
            return {}
        found = timeline(self.model.equation, self.model.path_formulas)
        # A piece's steps can be merged by fours where the whole can, so one grid serves all three counts.
        grid = divided(found.grid(steps, math.gcd(steps, 4) if merge <= 4 else merge), 2**halvings)
        return {"steps": len(grid) - 1, "grid": self._reals(grid), "merge": merge}

    def _reals(self, values: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.array(values, self.dtype).ravel()

    def _start(self) -> np.ndarray:
        point, T = np.zeros((self.stride, W)), self.model.equation.T
        point[[state.TAU, state.READING]], point[[state.SHARE, state.WEIGHT]] = T, 1
        coordinates = point[state.HEADER :].ravel().view(self.dtype).reshape(-1, W)
        coordinates[: self.model.d] = self._reals(self.model.start)[:, None]
        return point

    def _unit(self, file: str, module: Module) -> Unit:
        tables = {
            "constants": self._reals(module.constants),
            "vectors": self._reals(module.vectors),
            "indices": np.array(module.indices, np.int64),
        }
        return Unit(file, module.source, tables, module.stacks)

    @functools.cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.model.terms is not None
        return term_tables(self.model.terms, self.clock)

    def _scheduled_coefficients(self, module: Module) -> None:
        terms = self.model.terms
        assert terms is not None
        reverting, shared = not terms.geometric and terms.b is not const(0), terms.columns == 1
        module.flags(SCHEDULED=True, GEOMETRIC=self.model.geometric, MILD=False, DRIFTING=True)
        module.flags(REVERTING=reverting, UNIFORM=shared, TABULATED=not shared)
        sign = module.constant(1.0 if shared else terms.sign)
        module.function("coefficients(p, i)", [], f"0, 0, 0, {sign}")

    def _exact_coefficients(self, module: Module) -> None:
        """What `mlp.kernel.transition` needs."""
        if self.model.terms:
            return self._scheduled_coefficients(module)
        dynamics, T = self.model.dynamics, self.model.equation.T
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
        values = [np.asarray(v) if (shared := uniform(v)) is None else shared for v in numbers]
        alike = all(isinstance(v, float) for v in values)
        module.flags(SCHEDULED=False, GEOMETRIC=geometric, MILD=mild, DRIFTING=not geometric and np.any(a))
        module.flags(REVERTING=reverting, UNIFORM=alike, TABULATED=reverting and not alike)
        module.function("coefficients(p, i)", [], ", ".join(map(module.constant, values)))

    def _correlation(self, module: Module) -> None:
        mixing, d = self.model.dynamics.mixing, self.model.d
        dense = isinstance(mixing, np.ndarray)
        module.flags(DENSE=dense, SHARED=not dense and mixing != 0)
        if not isinstance(mixing, np.ndarray):
            # own·z_i + common·Σz has variance 1 and correlation rho, for negative rho too.
            own = module.constants[state.OWN] = math.sqrt(1 - mixing)
            module.constants[state.COMMON] = (math.sqrt(max(0, 1 + (d - 1) * mixing)) - own) / d

    def _move(self) -> Unit:
        model, module = self.model, VectorModule(self.dtype)
        if model.sampler == "radial":
            module.indices[0] = model.equation.d - 1
            a = max(model.equation.d - 1, 2) / 2 - 1 / 3
            numbers = map(module.constant, (a, 1 / math.sqrt(9 * a), model.dynamics.s, 0.0))
            module.function("coefficients(p, i)", [], ", ".join(numbers))
            return self._unit("radial", module)
        self._correlation(module)
        if not model.stepped:
            self._exact_coefficients(module)
            return self._unit("exact", module)
        module.flags(TIMED=uses(model.path_formulas, "t"), WEIGHTED=model.rate, ROOTS=self.roots)
        mu, noise = model.path_formulas[:2]
        if self.roots:
            targets = {"drift": mu, "volatility": self.roots.volatility}
            module.into("coefficients_into(p, t, x, drift, volatility)", targets)
        else:
            module.euler_step(mu, noise)
        if model.rate:
            module.system("rate(p, t, x)", [model.rate])
        return self._unit("euler", module)

    def _add_g(self) -> Unit:
        model, module = self.model, Module(self.dtype)
        module.values(len(model.g))
        fused = fusable(model.g) if not model.stepped and model.dynamics.independent else None
        if model.sampler == "radial":
            file, gathered = "radial_terminal", [apply("at", leaf("x"), value=0)]
        elif fused is not None:
            file, gathered = "fused", fused
            module.flags(MIRRORED=self.mirrored)
            self._exact_coefficients(module)
            module.fold(fused, leaf("x"))
        else:
            file, gathered = "terminal", []
            module.flags(WEIGHTED=model.rate)
        module.system("g(p, gathered, x)", model.g, gathered)
        return self._unit(file, module)

    def _add_f(self) -> Unit:
        module = Module(self.dtype)
        module.values(len(self.model.f))
        module.system("f(p, t, x, u)", self.model.f)
        return self._unit("driver", module)
