"""A model as the kernel takes it: its units, and the words that all their frames share."""

import functools
import math
from typing import Any

import numpy as np

from mlp.compiler import units
from mlp.compiler.clock import Clock, make_clock, table, term_tables
from mlp.compiler.model import Model
from mlp.compiler.precision import rough_paths
from mlp.compiler.roots import find_roots
from mlp.kernel import state
from mlp.simd.lanes import W
from semilinear import EquationError
from semilinear.analysis.timeline import divided, timeline
from semilinear.formula.tree import uses

_ROOT_WORK = 18
# The length of a bump, as a share of how far the paths spread: for the gradient at ξ, and, times the
# root of the step's share of T, for a gradient in f, whose error is then of first order in the step.
_BUMP_AT_THE_ROOT, _BUMP_A_STEP = 0.02, 0.5


class Program:
    """`mirrored` has terminal paths come in antithetic pairs where they can, and `slopes` gives gradients."""

    def __init__(self, model: Model, dtype: str, mirrored: bool = False, slopes: bool = False) -> None:
        self.model, self.dtype, self.slopes = model, dtype, slopes or model.takes_gradient
        self.mirrored = mirrored and model.sampler != "radial" and not model.stepped
        self.roots = find_roots(model) if model.stepped else None
        self.units = {
            "normals_into": units.Unit("normals", "", {}, 0),
            "move": units.move(model, dtype, self.roots),
            "add_g": units.add_g(model, dtype, self.mirrored),
            "add_f": units.add_f(model, dtype),
        }
        further = {
            units.twins: self.slopes,
            units.add_slopes: self.slopes,
            units.confine: model.equation.box,
            units.draw_jumps: model.equation.jumps,
            units.draw_partner: model.equation.y,
        }
        self.units |= {make.__name__: make(model, dtype) for make, needed in further.items() if needed}

    @functools.cached_property
    def clock(self) -> Clock:
        return make_clock(self.model)

    @property
    def point_work(self) -> int:
        return self.model.point_work + (_ROOT_WORK * self.roots.count if self.roots else 0)

    @property
    def stride(self) -> int:
        """With slopes, a score or a tangent follows the coordinates."""
        size = self.model.d * np.dtype(self.dtype).itemsize * (2 if self.slopes else 1)
        return state.HEADER + math.ceil(size / 8)

    @functools.cached_property
    def words(self) -> dict[str, Any]:
        """The problem's part of a frame."""
        model, k = self.model, len(self.model.f)
        sites = 2 if model.equation.y or model.halved else 1
        words = {
            "d": model.d,
            "k": k,
            "stride": self.stride,
            "station": self.stride + (state.COUPLING + (k if k > 1 else 0)) * k,
            "rows": k * (1 + model.d) if model.takes_gradient else k,
            "sites": sites,
            "halved": model.halved,
            "stations": 2 * sites if self.slopes else sites,
            "weighted": model.weighted,
            "wide": self.dtype == "float64",
            "f_uses_t": uses(model.sources, "t"),
            "f_uses_x": model.sees_x,
            "mirrored": self.mirrored,
            "start": self._start(),
        }
        if isinstance(model.dynamics.mixing, np.ndarray):
            words["mixing"] = self._reals(model.dynamics.mixing)
        if roots := self.roots:
            words |= {"roots": roots.count, "order": roots.order, "regression": self._reals(roots.regression)}
        if self.clock.needed:
            words |= self.clock_words
        if model.terms:
            basis, loadings = term_tables(model.terms, self.clock)
            words |= {"rank": basis.shape[1], "basis": table(basis), "loadings": self._reals(loadings)}
        if self._bumped:
            words["bumps"] = self._reals(self._bumps(_BUMP_AT_THE_ROOT))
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
        words = {"steps": len(grid) - 1, "grid": self._reals(grid), "merge": merge}
        if self.model.takes_gradient:
            words["bumps"] = self._reals(self._bumps(_BUMP_A_STEP * math.sqrt(merge / (steps << halvings))))
        return words

    @property
    def _bumped(self) -> bool:
        return self.slopes and self.units["twins"].file == "bumped"

    @functools.cached_property
    def _spreads(self) -> np.ndarray:
        """Of each coordinate over a short while, scaled to [0, T]. One without noise goes by its size."""
        with np.errstate(all="ignore"):
            x = next(rough_paths(self.model, np.random.default_rng(0)))
        spreads, sizes = np.nan_to_num(2 * x.std(axis=0)), np.nan_to_num(np.abs(x).mean(axis=0))
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        return np.where(spreads > 1e-9 * sizes, spreads, np.clip(np.max(spreads / sizes), 0.1, 1) * sizes)

    def _bumps(self, share: float) -> np.ndarray:
        bumps, equation = share * self._spreads / math.sqrt(self.model.d), self.model.equation
        if equation.box and self.model.absorbing:
            bumps = np.minimum(
                bumps, np.minimum(equation.xi - equation.box.low, equation.box.high - equation.xi) / 2
            )
            if not bumps.all():
                raise EquationError(f"{equation.name}: MLP cannot give the gradient on an absorbing wall")
        return np.asarray(bumps)

    def _reals(self, values: Any) -> np.ndarray:
        return units.reals(values, self.dtype)

    def _start(self) -> np.ndarray:
        point, T = np.zeros((self.stride, W)), self.model.equation.T
        point[[state.TAU, state.READING]], point[[state.SHARE, state.WEIGHT]] = T, 1
        coordinates = point[state.HEADER :].ravel().view(self.dtype).reshape(-1, W)
        coordinates[: self.model.d] = self._reals(self.model.start)[:, None]
        return point
