"""An answer to a tolerance: mend the largest evident bias until none is large, then draw more paths.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from deepsplit.drivers import rules
from deepsplit.drivers.rules import Hopeless, excess
from deepsplit.drivers.stage import Setting, Stage, gradient
from deepsplit.error import measure
from deepsplit.error.budget import Findings, few_carriers
from deepsplit.formulas import Unstable
from deepsplit.parallel.pool import in_order, side_by_side
from deepsplit.parallel.work import Meter
from deepsplit.properties import analyse
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation, EquationError, Estimate
from semilinear.advice import instead_of
from semilinear.errors import duration
from semilinear.results import diagnostics
from semilinear.results.goal import Goal
from semilinear.results.progress import Status

_PILOTS: dict[measure.Pass, int] = {measure.residuals: 2048, measure.curvature: 256, measure.changes: 512}
_MOST_FAILURES = 3
_NEGLIGIBLE = 0.02
"""Of the tolerance."""
# Modelled seconds of one core.
_HELPER_SECONDS = 0.5
_SECONDS_FOR_A_FIRST_EVENT, _SECONDS_FOR_MORE_EVENTS = 2.0, 20.0
_SECONDS_BEFORE_FORECAST, _LEAST_GRADIENT_SECONDS = 2.0, 1.0
_MOST_SECONDS_NEAR_ZERO = 20.0
_ANNOUNCE_SECONDS, _MOST_SECONDS = 600.0, 86_400.0


class _OutOfTime(Exception):
    pass


class _Result(NamedTuple):
    setting: Setting
    found: Findings
    scheme: Scheme
    work: float
    """Modelled seconds of its training and its paths."""

    def outdoes(self, later: "_Result") -> bool:
        """Whether it is narrower than a later result, which neither extends nor contradicts it."""
        own, other = self.found, later.found
        agrees = np.all(np.abs(own.value - other.value) <= own.half_width + other.noise)
        return self.setting is not later.setting and bool(
            agrees and np.all(own.half_width < other.half_width)
        )


class _Search:
    def __init__(self, equation: Equation, goal: Goal, threads: int, status: Status) -> None:
        self.equation, self.goal, self.threads, self.status = equation, goal, threads, status
        self.analysis, self.start = analyse(equation), time.perf_counter()
        self.best: _Result | None = None
        self._announced = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.start

    def _watch(self) -> None:
        if self.best and self.seconds > self.goal.max_seconds:
            raise _OutOfTime

    def run(self, tasks: Sequence[Callable[[Meter], Any]], seconds: float) -> Iterator[Any]:
        self._watch()
        return in_order(side_by_side(tasks, self.threads, seconds > _HELPER_SECONDS, watch=self._watch))

    def search(self, stage: Stage) -> None:
        failures = 0
        while True:
            try:
                self._pilot(stage)
                if (following := self._advance(stage)) is None:
                    return
                stage = following
            except Unstable:
                if (failures := failures + 1) == _MOST_FAILURES:
                    raise
                stage = rules.after_failure(stage)

    def _pilot(self, stage: Stage) -> None:
        """A value comes first, so that there is something to return when time runs out."""
        share = np.clip(16 / len(stage.setting.grid), 0.25, 1) * min(1, 500 / self.equation.d)
        for kind in measure.passes(self.analysis):
            if kind not in stage.paths:
                self._draw(stage, kind, max(64, round(share * _PILOTS[kind])))

    def _advance(self, stage: Stage) -> Stage | None:
        """The stage to go on with, which may be this one with more paths; None at the end."""
        found, spent = self._findings(stage), stage.work[measure.residuals]
        carriers = self.few_carriers(found)
        if carriers is not None and spent < (
            _SECONDS_FOR_MORE_EVENTS if carriers else _SECONDS_FOR_A_FIRST_EVENT
        ):
            self._draw(stage, measure.residuals, 2 * stage.paths[measure.residuals])
            return stage
        self._refuse_near_zero(found, spent)
        if carriers or self._meets_goal(found):
            return None
        # While the value itself is uncertain, judge by the widest interval it might be allowed.
        hope = self.goal.width(np.abs(found.value) + found.noise)
        if mended := rules.against_bias(stage, found, hope):
            return mended
        growth = rules.growth_of_passes(stage, found, hope)
        ahead = {kind: (factor - 1) * stage.work[kind] for kind, factor in growth.items()}
        # Unless f is pointwise, better networks cut the noise of the other passes too.
        helped = ahead[measure.residuals] if self.analysis.pointwise else sum(ahead.values())
        sampling = min(helped, self.goal.max_seconds)
        if steadier := rules.against_noise(stage, found, hope, sampling):
            return steadier
        if sum(stage.work.values()) > _SECONDS_BEFORE_FORECAST:
            self._refuse_if_slow(sum(ahead.values()))
        for kind, count in rules.next_paths(stage, growth).items():
            self._draw(stage, kind, count)
        return stage

    def _draw(self, stage: Stage, kind: measure.Pass, count: int) -> None:
        try:
            stage.draw(kind, count, self.run)
        finally:
            if stage.tallies:
                work = stage.training + sum(stage.work.values())
                self._record(_Result(stage.setting, self._findings(stage), stage.schemes[0], work))

    def _findings(self, stage: Stage) -> Findings:
        negligible = _NEGLIGIBLE * self.goal.width(stage.tallies["value"].mean)
        return Findings(self.analysis, stage.setting.dtype, stage.tallies, negligible)

    def _meets_goal(self, found: Findings) -> bool:
        return bool(np.all(found.half_width <= self.goal.width(found.value)))

    def has_met_goal(self) -> bool:
        """Time may run out in a batch of paths that proves larger than was needed."""
        return self.best is not None and self._meets_goal(self.best.found)

    def few_carriers(self, found: Findings) -> float | None:
        return few_carriers(self.analysis, found.tallies["plain"], found.negligible)

    def _record(self, result: _Result) -> None:
        found = result.found
        if not self.best or self._meets_goal(found) or not self.best.outdoes(result):
            self.best = result
        widths = self.goal.width(found.value)
        worst = np.argmax([excess(*pair) for pair in zip(found.half_width, widths, strict=True)])
        self.status(
            f"{len(result.setting.grid) - 1} steps, {found.tallies['value'].count:,} paths: "
            f"{found.value[worst]:.6g} +- {found.half_width[worst]:.2g}, aiming at {widths[worst]:.2g}"
        )

    def _refuse_near_zero(self, found: Findings, spent: float) -> None:
        tired = spent > _MOST_SECONDS_NEAR_ZERO and math.isinf(self.goal.max_seconds)
        lost = (
            np.abs(found.value) < found.rounding.bound * (found.dtype == torch.float64) + tired * found.noise
        )
        if not self.goal.atol and (not found.value.any() or lost.any()) and not self.few_carriers(found):
            raise ValueError(
                "the value cannot be told from zero, so tol cannot be met. Give atol, unless it comes from "
                f"an event too rare for these paths. So far: {self.estimate()}"
            )

    def _refuse_if_slow(self, core_seconds: float) -> None:
        """Without `max_seconds`: refuse what is hopeless, and announce what is long."""
        if math.isfinite(self.goal.max_seconds):
            return
        seconds = min(core_seconds / self.threads, 1e30)
        if core_seconds <= _MOST_SECONDS and (seconds <= _ANNOUNCE_SECONDS or self._announced):
            return
        message = (
            f"this tolerance would take about {duration(seconds)} on {self.threads} core(s). Raise tol, give "
            f"atol for a value near zero, or set max_seconds. {instead_of('deepsplit', self.equation)}"
        )
        if core_seconds > _MOST_SECONDS:
            raise ValueError(f"{message}. So far: {self.estimate()}")
        self._announced = True
        warnings.warn(message, RuntimeWarning, stacklevel=6)

    def with_gradient(self) -> Estimate:
        """It gets as much work as the value did."""
        assert self.best
        setting, _, scheme, work = self.best
        work = min(max(work, _LEAST_GRADIENT_SECONDS), self.goal.max_seconds)
        self.goal = dataclasses.replace(self.goal, max_seconds=math.inf)
        self.status("the gradient")
        slopes = gradient(setting, scheme, work, self.run)
        return dataclasses.replace(self.estimate(), gradient=slopes.mean, gradient_stderr=slopes.stderr)

    def estimate(self) -> Estimate:
        assert self.best
        setting, found, *_ = self.best
        details = {
            "steps": len(setting.grid) - 1,
            "path_steps": self.analysis.path_steps(setting.grid, setting.substeps),
            "paths": found.tallies["value"].count,
        }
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
    equation: Equation,
    goal: Goal,
    seed: int,
    device: torch.device,
    threads: int,
    steps: int,
    status: Status,
    with_gradient: bool,
) -> Estimate:
    """With `steps` time steps at least."""
    own = dataclasses.replace(goal, max_seconds=goal.max_seconds / 2) if with_gradient else goal
    search, shortfall = _Search(equation, own, threads, status), None
    try:
        (first,) = search.run([functools.partial(rules.first_stage, equation, goal, seed, device, steps)], 0)
        search.search(first)
    except _OutOfTime:
        shortfall = (
            None
            if search.has_met_goal()
            else (f"max_seconds = {goal.max_seconds:g} ran out before the tolerance; this is the best so far")
        )
    except Hopeless as reason:
        shortfall = f"{equation.name}: deep splitting cannot reach this tolerance: {reason}"
        if math.isinf(goal.max_seconds) or not search.best:
            so_far = f". So far: {search.estimate()}" if search.best else ""
            raise EquationError(f"{shortfall}. {instead_of('deepsplit', equation)}{so_far}") from None
    assert search.best
    found = search.best.found
    if shortfall:
        if not np.isfinite(found.half_width).all():
            shortfall += ", and its bias could not be bounded"
        elif not goal.atol and np.any(np.abs(found.value) < found.half_width):
            shortfall += ". Give atol for a value near zero"
        warnings.warn(f"{shortfall}. {instead_of('deepsplit', equation)}", RuntimeWarning, stacklevel=3)
    if (carriers := search.few_carriers(found)) is not None:
        diagnostics.warn([diagnostics.few_samples(carriers, found.tallies["plain"].count)])
    return search.with_gradient() if with_gradient else search.estimate()
