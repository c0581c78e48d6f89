"""An answer to a tolerance: mend the largest evident bias until none is large, then draw more paths.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from deepsplit import audit, refine
from deepsplit.analysis import analyse
from deepsplit.findings import Findings, few_carriers
from deepsplit.formulas import Unstable
from deepsplit.lanes import side_by_side
from deepsplit.meter import Meter
from deepsplit.refine import Hopeless, excess
from deepsplit.stage import Stage
from semilinear import Equation, EquationError, Estimate
from semilinear.advice import instead_of, warn_of_few_samples
from semilinear.errors import duration
from semilinear.goal import Goal
from semilinear.progress import Status

_PILOTS = {audit.residuals: 2048, audit.curvature: 256, audit.changes: 512}
_MOST_GROWTH, _LEAST_GROWTH = 8.0, 1.25
_MOST_FAILURES = 3
_NEGLIGIBLE = 0.02
"""Of the tolerance."""
# Modelled seconds of one core.
_HELPER_SECONDS = 6.0
_SEARCH_FOR_EVENTS = {"none seen": 2.0, "a few seen": 20.0}
_MOST_SECONDS_NEAR_ZERO = 20.0
_ANNOUNCE_SECONDS, _MOST_SECONDS = 600.0, 86_400.0


class _OutOfTime(Exception):
    pass


class _Search:
    def __init__(self, equation: Equation, goal: Goal, threads: int, status: Status) -> None:
        self.equation, self.goal, self.threads, self.status = equation, goal, threads, status
        self.analysis, self.start = analyse(equation), time.perf_counter()
        self.best: tuple[Findings, dict[str, Any]] | None = None
        self._announced = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.start

    def _watch(self) -> None:
        if self.best and self.seconds > self.goal.max_seconds:
            raise _OutOfTime

    def run(self, tasks: Sequence[Callable[[Meter], Any]], seconds: float) -> list[Any]:
        self._watch()
        finished = side_by_side(tasks, self.threads, seconds > _HELPER_SECONDS, watch=self._watch)
        with contextlib.closing(finished):
            results = dict(finished)
        return [results[index] for index in range(len(tasks))]

    def _review(self, stage: Stage) -> Findings:
        """What the stage shows by now. It becomes the best so far unless an earlier one was narrower."""
        setting, width = stage.setting, self.goal.width(stage.tallies["value"].mean)
        found = Findings(self.analysis, setting.dtype, stage.tallies, _NEGLIGIBLE * width)
        details = {
            "steps": len(setting.grid) - 1,
            "path_steps": self.analysis.path_steps(setting.grid, setting.substeps),
            "paths": stage.paths[audit.residuals],
        }
        scale = np.maximum(width, np.finfo(float).tiny)
        if self.best and np.isfinite(self.best[0].half_width).all():
            # An earlier interval that this one contradicts, or that fewer paths gave, is no fallback.
            earlier = self.best[0]
            agrees = np.all(np.abs(found.value - earlier.value) <= earlier.half_width + found.noise)
            same = (
                self.best[1] | {"paths": 0} == details | {"paths": 0} and np.isfinite(found.half_width).all()
            )
            keep = agrees and not same and excess(earlier.half_width, scale) < excess(found.half_width, scale)
        else:
            keep = False
        if not keep or np.all(found.half_width <= width):
            self.best = found, details
        worst = np.argmax(
            np.nan_to_num(found.half_width) / (width + np.nan_to_num(found.half_width) + 1e-300)
        )
        self.status(
            f"{details['steps']} steps, {details['paths']:,} paths: {found.value[worst]:.6g} "
            f"+- {found.half_width[worst]:.2g}, aiming at {width[worst]:.2g}"
        )
        return found

    def _pilot(self, stage: Stage) -> None:
        """A value comes first, so that there is something to return when time runs out."""
        for kind in audit.passes(self.analysis):
            if kind not in stage.paths:
                stage.draw(kind, max(64, _PILOTS[kind] * 500 // max(500, self.equation.d)), self.run)
                self._review(stage)

    def few_carriers(self, found: Findings) -> float | None:
        return few_carriers(self.analysis, found.tallies["plain"], found.negligible)

    def search(self, stage: Stage) -> None:
        failures = 0
        while True:
            try:
                self._pilot(stage)
                following = self._advance(stage)
            except Unstable:
                if (failures := failures + 1) == _MOST_FAILURES:
                    raise
                following = refine.after_failure(stage)
            if following is None:
                return
            stage = following

    def _advance(self, stage: Stage) -> Stage | None:
        """The stage to go on with, which may be this one with more paths; None at the end."""
        found, goal = self._review(stage), self.goal
        spent = stage.work[audit.residuals]
        if (carriers := self.few_carriers(found)) is not None:
            if spent < _SEARCH_FOR_EVENTS["a few seen" if carriers else "none seen"]:
                stage.draw(audit.residuals, 2 * stage.paths[audit.residuals], self.run)
                return stage
            if carriers:
                return None
        tired = spent > _MOST_SECONDS_NEAR_ZERO and math.isinf(goal.max_seconds)
        if not goal.atol and (not found.value.any() or (tired and np.any(np.abs(found.value) < found.noise))):
            raise ValueError(
                f"the value cannot be told from zero, so tol cannot be met. Give atol. So far: {self.estimate()}"
            )
        if np.all(found.half_width <= goal.width(found.value)):
            return None
        # While the value itself is uncertain, judge by the widest interval it might be allowed.
        hope = goal.width(np.abs(found.value) + found.noise)
        if mended := refine.against_bias(stage, found, hope):
            return mended
        growth = refine.growth_of_passes(stage, found, hope)
        ahead = sum((factor - 1) * stage.work[kind] for kind, factor in growth.items())
        if steadier := refine.against_noise(stage, min(ahead, goal.max_seconds)):
            return steadier
        if sum(stage.work.values()) > _SEARCH_FOR_EVENTS["none seen"]:
            self._refuse_if_slow(ahead)
        # No pass runs far ahead of the one that has furthest to go.
        largest = max(growth.values())
        for kind, factor in growth.items():
            factor = min(factor * min(1, 4 * _MOST_GROWTH / largest), _MOST_GROWTH)
            if factor > 1 or growth[kind] == largest:
                count = (max(1.1 * factor, _LEAST_GROWTH) - 1) * stage.paths[kind]
                stage.draw(kind, math.ceil(count), self.run)
                self._review(stage)
        return stage

    def _refuse_if_slow(self, core_seconds: float) -> None:
        """Without `max_seconds`: refuse what is hopeless, and announce what is long."""
        if math.isfinite(self.goal.max_seconds):
            return
        seconds = min(core_seconds / self.threads, 1e30)
        message = (
            f"this tolerance would take about {duration(seconds)} on {self.threads} core(s). Raise tol, give "
            f"atol for a value near zero, or set max_seconds. {instead_of('deepsplit', self.equation)}"
        )
        if core_seconds > _MOST_SECONDS:
            raise ValueError(f"{message}. So far: {self.estimate()}")
        if seconds > _ANNOUNCE_SECONDS and not self._announced:
            self._announced = True
            warnings.warn(message, RuntimeWarning, stacklevel=6)

    def estimate(self) -> Estimate:
        assert self.best
        found, details = self.best
        return Estimate(
            found.value,
            found.stderr,
            found.value[None],
            self.seconds,
            "deepsplit",
            details,
            time_step_bias=self.analysis.stepped or not self.analysis.splits_exactly,
            interval=np.array([found.value - found.half_width, found.value + found.half_width]),
            bias=found.bias.bound,
        )


def solve_to_tolerance(
    equation: Equation, goal: Goal, seed: int, device: torch.device, threads: int, steps: int, status: Status
) -> Estimate:
    """With `steps` time steps at least."""
    search, shortfall = _Search(equation, goal, threads, status), None
    try:
        (first,) = search.run(
            [lambda meter: refine.first_stage(equation, goal, seed, device, steps, meter)], 0
        )
        search.search(first)
    except _OutOfTime:
        shortfall = (
            f"max_seconds = {goal.max_seconds:g} ran out before the tolerance; this is the best so far"
        )
    except Hopeless as reason:
        shortfall = f"{equation.name}: deep splitting cannot reach this tolerance: {reason}"
        if math.isinf(goal.max_seconds) or not search.best:
            so_far = f". So far: {search.estimate()}" if search.best else ""
            raise EquationError(f"{shortfall}. {instead_of('deepsplit', equation)}{so_far}") from None
    assert search.best
    found = search.best[0]
    if shortfall:
        unbounded = "" if np.isfinite(found.half_width).all() else ", and its bias could not be bounded"
        warnings.warn(
            f"{shortfall}{unbounded}. {instead_of('deepsplit', equation)}", RuntimeWarning, stacklevel=3
        )
    if (carriers := search.few_carriers(found)) is not None:
        warn_of_few_samples(carriers, found.tallies["plain"].count)
    return search.estimate()
