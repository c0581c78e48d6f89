"""An answer to a tolerance: mend the largest evident bias until none is large, then draw more paths.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from deepsplit.drivers import rules, training
from deepsplit.drivers.diagnosis import known_in_advance, unseen_payoff
from deepsplit.drivers.stage import Stage
from deepsplit.error import measure
from deepsplit.error.budget import ErrorBudget
from deepsplit.formulas import Unstable
from deepsplit.parallel.pool import in_order, side_by_side
from deepsplit.parallel.work import WorkCounter
from deepsplit.presets import LEAST_SQUARES
from deepsplit.properties import properties_of
from semilinear import Equation, EquationError, Estimate
from semilinear.advice import instead_of
from semilinear.analysis.exercise import has_bounds
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.goal import Goal, OutOfTime, excess, near_zero
from semilinear.results.progress import Status

_PILOTS: dict[measure.Pass, int] = {
    measure.residuals: 2048,
    measure.curvature: 256,
    measure.changes: 512,
    measure.misfit: 384,
}
_MOST_FAILURES = 3
_NEXT_STAGE_TO_THIS = 2
"""A stage with less bias takes about this multiple of the work."""
_NEGLIGIBLE = 0.02
"""A change below this share of the tolerance need not shrink with the steps."""
# Modelled seconds of one core.
_HELPER_SECONDS = 0.5
_SECONDS_FOR_A_FIRST_EVENT, _SECONDS_FOR_MORE_EVENTS = 2.0, 20.0
_SECONDS_BEFORE_FORECAST, _LEAST_GRADIENT_SECONDS = 2.0, 1.0


class _Result(NamedTuple):
    stage: Stage
    errors: ErrorBudget

    def outdoes(self, later: "_Result") -> bool:
        """Whether it is narrower than a later result, which neither extends nor contradicts it."""
        own, other = self.errors, later.errors
        agrees = np.all(np.abs(own.value - other.value) <= own.half_width + other.noise)
        return self.stage is not later.stage and bool(agrees and np.all(own.half_width < other.half_width))


class Search:
    """If the `value_alone` is wanted, it may end on a restated equation, which serves for no derivative."""

    def __init__(
        self, equation: Equation, goal: Goal, threads: int, status: Status, value_alone: bool = False
    ) -> None:
        self._may_restate = value_alone
        self._before_lattice: Stage | None = None
        self.equation, self.goal, self.threads, self.status = equation, goal, threads, status
        self.properties, self.start = properties_of(equation), time.perf_counter()
        self.best: _Result | None = None
        self._limit, self._announced = goal.max_seconds, False

    def solve(self, seed: int, device: torch.device, least_steps: int, with_gradient: bool) -> Estimate:
        """The gradient gets as much work as the value, and half of `max_seconds`."""
        self._limit /= 2 if with_gradient else 1
        first = functools.partial(rules.first_stage, self.equation, self.goal, seed, device, least_steps)
        found = self._search(*self._run([first], 0))
        assert self.best
        stage, errors = self.best
        found += known_in_advance(self.equation, stage.setting.path_steps)
        if (count := errors.scarce_count) is not None:
            found.append(diagnostics.few_samples(count, errors.measured["plain"].count))
        else:
            paths = errors.measured["plain"].count * stage.setting.preset.pairs
            found += unseen_payoff(self.equation, errors, paths)
        if not with_gradient:
            return self._estimate(diagnostics=tuple(found))
        work, self._limit = min(max(stage.spent, _LEAST_GRADIENT_SECONDS), self._limit), math.inf
        self.status("the gradient")
        slopes = stage.gradient(work, self._run)
        return self._estimate(diagnostics=tuple(found), gradient=slopes.mean, gradient_stderr=slopes.stderr)

    def _watch(self) -> None:
        if self.best and time.perf_counter() - self.start > self._limit:
            raise OutOfTime

    def _run(self, tasks: Sequence[Callable[[WorkCounter], Any]], seconds: float) -> Iterator[Any]:
        self._watch()
        return in_order(side_by_side(tasks, self.threads, seconds > _HELPER_SECONDS, watch=self._watch))

    def _search(self, stage: Stage) -> list[Diagnostic]:
        """Return why the search ended above the tolerance, if it did."""
        try:
            self._refine(stage)
            return []
        except OutOfTime:
            cause = ""
        except rules.Hopeless as reason:
            cause = f"{self.equation.name}: deep splitting cannot reach this tolerance: {reason}"
        advice = instead_of("deepsplit", self.equation)
        if math.isinf(self.goal.max_seconds) or not self.best:
            raise EquationError(f"{cause}. {advice}" + (f". So far: {self._estimate()}" if self.best else ""))
        errors = self.best.errors
        # Time may run out in a batch of paths that proves larger than was needed.
        return (
            []
            if self._meets_goal(errors)
            else [self.goal.shortfall(errors.value, errors.half_width, advice, cause)]
        )

    def _refine(self, stage: Stage) -> None:
        failed: list[Stage] = []
        while True:
            try:
                self._pilot(stage)
                stage = self._unless_worse(stage)
                self._wait_for_rare_events(stage)
                if self._is_finished(stage):
                    return
                stage = self._improved(stage)
            except Unstable:
                if self._before_lattice:
                    stage = self._without_lattice()
                    continue
                failed.append(stage)
                if len(failed) < _MOST_FAILURES:
                    stage = rules.after_failure(stage)
                elif any(other.setting.preset.regressor != LEAST_SQUARES for other in failed):
                    raise
                else:
                    stage, failed, self._may_restate = rules.after_least_squares_failed(failed[0]), [], False

    def _pilot(self, stage: Stage) -> None:
        """A value comes first, so that there is something to return when time runs out."""
        for kind in measure.passes(self.properties.traits):
            if kind not in stage.paths:
                self._draw_pilot(stage, kind)

    def _draw_pilot(self, stage: Stage, kind: measure.Pass) -> None:
        share = np.clip(16 / len(stage.setting.grid), 0.25, 1) * min(1, 500 / stage.setting.equation.d)
        share /= min(stage.setting.preset.pairs, 8)
        least = 256 if kind is measure.residuals and self.properties.traits.dated else 64
        self._draw(stage, kind, max(least, round(share * _PILOTS[kind])))

    def _wait_for_rare_events(self, stage: Stage) -> None:
        """Draw more paths for a while, as long as few samples carry the value."""
        while (count := self._errors(stage).scarce_count) is not None:
            if stage.work[measure.residuals] >= (
                _SECONDS_FOR_MORE_EVENTS if count else _SECONDS_FOR_A_FIRST_EVENT
            ):
                return
            self._draw(stage, measure.residuals, 2 * stage.paths[measure.residuals])

    def _is_finished(self, stage: Stage) -> bool:
        """It is if the goal is met, or if too few samples carry the value for any rule to be trusted."""
        errors = self._errors(stage)
        if errors.scarce_count:
            return True
        floor = errors.rounding.bound * (errors.dtype == torch.float64)
        floor = floor + errors.noise * self.goal.gives_up_near_zero(stage.work[measure.residuals])
        if not self.goal.atol and (not errors.value.any() or np.any(np.abs(errors.value) < floor)):
            raise near_zero(str(self._estimate()))
        return self._meets_goal(errors)

    def _improved(self, stage: Stage) -> Stage:
        """Return a stage with less bias or less noise, or else this one with more paths."""
        errors, is_on_trial = self._errors(stage), training.is_on_trial(stage)
        if measure.misfit not in stage.paths and (
            stage.setting.preset.regressor == LEAST_SQUARES or is_on_trial
        ):
            self._draw_pilot(stage, measure.misfit)
        if is_on_trial and (winner := training.winner(stage)) is not stage:
            return winner
        # While the value itself is uncertain, judge by the widest interval it might be allowed.
        width = self.goal.width(np.abs(errors.value) + errors.noise)
        if mended := rules.against_bias(stage, errors, width):
            return self._restated(stage, _NEXT_STAGE_TO_THIS * stage.spent) or mended
        growth = rules.growth_of_passes(stage, errors, width)
        ahead = {kind: (factor - 1) * stage.work[kind] for kind, factor in growth.items()}
        if restated := self._restated(stage, sum(ahead.values())):
            return restated
        longest = max(ahead, key=ahead.__getitem__)
        comparing = min(ahead[longest], self._limit) if longest is measure.changes else 0
        if finer := rules.against_noisy_changes(stage, errors, comparing):
            return finer
        # Where points move, better fits cut the noise of the other passes too.
        helped = sum(ahead.values())
        if not self.properties.traits.moves_points:
            helped -= ahead.get(measure.changes, 0)
        if steadier := rules.against_noise(stage, errors, width, min(helped, self._limit)):
            return steadier
        if sum(stage.work.values()) > _SECONDS_BEFORE_FORECAST:
            self._forecast(sum(ahead.values()))
        for kind, count in rules.next_paths(stage, growth).items():
            self._draw(stage, kind, count)
        return stage

    def _restated(self, stage: Stage, seconds_ahead: float) -> Stage | None:
        restated = rules.against_long_work(stage, seconds_ahead) if self._may_restate else None
        if restated and restated.setting.preset.pairs > 1:
            self._before_lattice = stage
        return restated

    def _unless_worse(self, stage: Stage) -> Stage:
        """A lattice gains nothing at a jump in g, so its pilot must outdo the stage before in some way."""
        if self._before_lattice:
            own, before = self._errors(stage), self._errors(self._before_lattice)
            if not np.all((own.noise < before.noise) | (own.half_width < before.half_width)):
                return self._without_lattice()
        self._before_lattice = None
        return stage

    def _without_lattice(self) -> Stage:
        assert self._before_lattice
        stage, self._before_lattice, self._may_restate = self._before_lattice, None, False
        self.best = _Result(stage, self._errors(stage))
        return stage

    def _forecast(self, core_seconds: float) -> None:
        advice = instead_of("deepsplit", self.equation)
        notice = self.goal.forecast(core_seconds, self.threads, advice, str(self._estimate()))
        if notice and not self._announced:
            self._announced = True
            diagnostics.warn([notice])

    def _draw(self, stage: Stage, kind: measure.Pass, count: int) -> None:
        try:
            stage.draw(kind, count, self._run)
        finally:
            if stage.measured:
                self._record(_Result(stage, self._errors(stage)))

    def _errors(self, stage: Stage) -> ErrorBudget:
        return stage.errors(_NEGLIGIBLE * self.goal.width(stage.measured["value"].mean))

    def _meets_goal(self, errors: ErrorBudget) -> bool:
        return bool(np.all(errors.half_width <= self.goal.width(errors.value)))

    def _record(self, result: _Result) -> None:
        stage, errors = result
        if not self.best or self._meets_goal(errors) or not self.best.outdoes(result):
            self.best = result
        widths = self.goal.width(errors.value)
        worst = np.argmax([excess(*pair) for pair in zip(errors.half_width, widths, strict=True)])
        self.status(
            f"{stage.setting.steps} steps, {errors.measured['value'].count:,} paths: "
            f"{errors.value[worst]:.6g} +- {errors.half_width[worst]:.2g}, aiming at {widths[worst]:.2g}"
        )

    def _estimate(self, **rest: Any) -> Estimate:
        assert self.best
        setting, errors, traits = self.best.stage.setting, self.best.errors, self.properties.traits
        return Estimate(
            errors.value,
            errors.stderr,
            errors.value[None],
            time.perf_counter() - self.start,
            "deepsplit",
            {
                "steps": setting.steps,
                "path_steps": setting.path_steps,
                "paths": errors.measured["value"].count,
                "regressor": setting.preset.regressor,
            }
            | ({} if setting.equation.d == self.equation.d else {"directions": setting.equation.d}),
            time_step_bias=traits.stepped or traits.splitting_bias,
            interval=np.array([errors.value - errors.half_width, errors.value + errors.half_width]),
            bias=errors.bias.bound,
            bounds=errors.sides if has_bounds(self.equation) else None,
            **rest,
        )
