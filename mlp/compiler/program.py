"""A model as the kernel takes it: its units, and the fields that all their frames share."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mlp.compiler import units
from mlp.compiler.clock import Clock, make_clock, table, term_tables
from mlp.compiler.codegen import Unit, reals
from mlp.compiler.model import Model
from mlp.compiler.precision import rough_paths
from mlp.compiler.square_root import find_square_roots
from mlp.kernel import state
from mlp.simd.lanes import W
from semilinear.formula.tree import uses
from semilinear.parts.box import Box
from semilinear.process.timeline import divided, timeline

_ROOT_WORK = 8
_FEW_SWITCHES = 32
"""Between more switches in t than this, as between dates, the coarsest grid may have a single step."""
_JUST_BEFORE_T = 1e-300
"""The time left at a date at T, which acts on the way to T and not on the way from it."""
# The length of a bump, as a share of how far the paths spread: for the gradient at ξ, and, times the
# root of the step's share of T, for a gradient in f, whose error is then of first order in the step.
_BUMP_AT_THE_ROOT, _BUMP_A_STEP = 0.02, 0.5


class Program:
    """With `mirrored`, terminal paths come in antithetic pairs where they can."""

    def __init__(self, model: Model, dtype: str, mirrored: bool = False, gradient: bool = False) -> None:
        self.model, self.dtype, self.gradient = model, dtype, gradient or model.takes_gradient
        self.mirrored = mirrored and model.sampler != "radial" and not (model.stepped or model.has_ledger)
        self.square_roots = find_square_roots(model) if model.stepped else None
        self.units = {
            "normals_into": Unit("normals", "", {}, 0),
            "move": units.move(model, dtype, self.square_roots),
            "add_g": units.add_g(model, dtype, self.mirrored),
            "add_f": units.add_f(model, dtype),
        }
        if self.gradient:
            self.units["move_pair"] = units.move_pair(model, dtype)
            self.units["add_gradient"] = units.add_gradient(model, dtype)
        self.units |= {part.unit_name: part.unit(model, dtype) for part in model.parts}

    @functools.cached_property
    def clock(self) -> Clock:
        return make_clock(self.model)

    @property
    def point_work(self) -> int:
        return self.model.point_work + (_ROOT_WORK * self.square_roots.count if self.square_roots else 0)

    def path_work(self, steps: int) -> int:
        model = self.model
        return self.point_work * steps + sum(part.path_work(model.d, steps) for part in model.parts)

    @functools.cached_property
    def _layout(self) -> dict[str, int]:
        """Where a point has what. With a gradient, a score or a tangent follows the coordinates."""
        model, k, to_a_row = self.model, len(self.model.f), 8 // np.dtype(self.dtype).itemsize
        states, mixes = len(model.dates.names) if model.dates else 0, any(part.mixes for part in model.parts)
        rows = math.ceil(model.d * (2 if self.gradient else 1) / to_a_row)
        ledger = state.HEADER + rows + math.ceil(states / to_a_row)
        return {
            "states": states,
            "state_row": rows * to_a_row,
            "carried": state.HEADER + rows,
            "ledger": ledger,
            "mixes": mixes,
            "stride": ledger + model.has_ledger * (2 * k + state.SPARE_ROWS + mixes * k * k),
        }

    @property
    def stride(self) -> int:
        return self._layout["stride"]

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        """The problem's part of a frame."""
        model, k = self.model, len(self.model.f)
        sites = 2 if model.second_point or model.halved else 1
        fields = {
            "d": model.d,
            "noises": model.noises,
            "k": k,
            **self._layout,
            "tabled_stride": self.stride + (state.COUPLING + (k if k > 1 else 0)) * k,
            "rows": k * (1 + model.d) if model.takes_gradient else k,
            "sites": sites,
            "second_point": model.second_point,
            "halved": model.halved,
            "sample_points": 2 * sites if self.gradient else sites,
            "weighted": model.weighted,
            "wide": self.dtype == "float64",
            "f_uses_t": uses(model.sources, "t"),
            "f_uses_x": model.sees_x,
            "mirrored": self.mirrored,
            "start": self._start(),
        }
        if isinstance(model.dynamics.mixing, np.ndarray):
            fields["mixing"] = self._reals(model.dynamics.mixing)
        if roots := self.square_roots:
            fields |= {
                "square_roots": roots.count,
                "order": roots.order,
                "regression": self._reals(roots.regression),
            }
        if self.clock.needed:
            fields |= self.clock_fields
        if model.terms:
            basis, loadings = term_tables(model.terms, self.clock)
            fields |= {"rank": basis.shape[1], "basis": table(basis), "loadings": self._reals(loadings)}
        if self.gradient and self.units["move_pair"].file == "bumped_pair" and not model.takes_gradient:
            fields["bumps"] = self._bumps_at_the_root()
        return fields

    @functools.cached_property
    def clock_fields(self) -> dict[str, Any]:
        return {"cells": self.clock.cells, "clock": table(self.clock.taus)}

    def step_fields(self, steps: int | None, halvings: int = 0, merge: int = 1) -> dict[str, Any]:
        """Return the fields for at least that many steps, each halved so often, `merge` at a time."""
        if not (steps or self.model.has_ledger):
            return {}
        grid = divided(self._grid(steps), 2**halvings)
        fields = {"steps": len(grid) - 1, "grid": self._reals(grid), "merge": merge}
        if self.model.has_ledger:
            fields |= self._stop_fields(grid)
        if steps and self.model.takes_gradient:
            fields["bumps"] = self._bumps_of_steps(merge / (self.legs(steps) << halvings))
        return fields

    def _grid(self, steps: int | None) -> np.ndarray:
        """Exact paths stop only at the dates."""
        model, dates = self.model, self.model.date_times
        if not steps:
            return np.union1d(dates, [0, model.equation.T])
        found = timeline(model.equation, model.path_formulas)
        multiple = 1 if len(dates) or len(found.switches) > _FEW_SWITCHES else math.gcd(steps, 4)
        return replace(found, knots=np.union1d(found.knots, dates)).grid(steps, multiple)

    def legs(self, steps: int | None) -> int:
        """Return the moves that make up a path: its time steps, or its spans between dates, or one."""
        return len(self._grid(steps)) - 1 if self.model.dates else steps or 1

    def _stop_fields(self, grid: np.ndarray) -> dict[str, Any]:
        T, dates = self.model.equation.T, self.model.date_times
        date_at = np.full(len(grid), -1)
        date_at[np.searchsorted(grid, dates)] = np.arange(len(dates))
        taus = np.maximum(T - grid, _JUST_BEFORE_T)
        readings = np.interp(taus, self.clock.taus, np.linspace(0, T, self.clock.cells + 1))
        stops = np.ascontiguousarray(np.column_stack([taus, readings]))
        return {"stops": stops, "date_at": date_at, "growths": np.zeros((len(grid), len(self.model.f)))}

    @functools.cached_property
    def _spreads(self) -> np.ndarray:
        """Each coordinate's spread over a short while, scaled to [0, T]; without noise, its size."""
        with np.errstate(all="ignore"):
            x = next(rough_paths(self.model, np.random.default_rng(0)))
        spreads, sizes = np.nan_to_num(2 * x.std(axis=0)), np.nan_to_num(np.abs(x).mean(axis=0))
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        return np.where(spreads > 1e-9 * sizes, spreads, np.clip(np.max(spreads / sizes), 0.1, 1) * sizes)

    def _bump_table(self, bumps: np.ndarray, box: Box | None) -> np.ndarray:
        """Return the bumps, and then the least and the largest starts that they may lead to."""
        return self._reals(np.broadcast_arrays(bumps, *((box.low, box.high) if box else (-np.inf, np.inf))))

    def _bumps_at_the_root(self) -> np.ndarray:
        bumps = _BUMP_AT_THE_ROOT * self._spreads / math.sqrt(self.model.d)
        for part in self.model.parts:
            bumps = part.limit_bumps(self.model, bumps)
        return self._bump_table(bumps, None)

    def _bumps_of_steps(self, share_of_T: float) -> np.ndarray:
        """Beside a wall the difference is one-sided, in a layer that thins with the steps."""
        bumps = _BUMP_A_STEP * math.sqrt(share_of_T) * self._spreads / math.sqrt(self.model.d)
        return self._bump_table(bumps, self.model.equation.box)

    def _reals(self, values: Any) -> np.ndarray:
        return reals(values, self.dtype)

    def _start(self) -> np.ndarray:
        point, T = np.zeros((self.stride, W)), self.model.equation.T
        point[[state.TAU, state.READING]], point[[state.SHARE, state.WEIGHT]] = T, 1
        coordinates = point[state.HEADER :].ravel().view(self.dtype).reshape(-1, W)
        coordinates[: self.model.d] = self._reals(self.model.start)[:, None]
        if dates := self.model.dates:
            coordinates[self._layout["state_row"] :][: len(dates.names)] = self._reals(dates.start)[:, None]
        return point
