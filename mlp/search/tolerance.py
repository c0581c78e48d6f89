"""An answer to a tolerance: raise n while the Picard bias shows, then the steps, then the runs.

Choices rest on modelled work and not on the clock, so a seed gives one answer, unless
`max_seconds` cuts the search short.
"""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import replace

import numpy as np

from mlp.job import Job
from mlp.run import Run
from mlp.search.stage import PILOT, Stage
from mlp.workers import Workers
from semilinear import EquationError, Estimate
from semilinear.errors import duration
from semilinear.goal import Goal

# Shares of the tolerance that each bias may take; noise gets the rest.
_PICARD_SHARE, _STEP_SHARE = 0.5, 0.3
_AMPLE_PATHS, _CHEAP_RUN_SECONDS = 64_000, 4e-3
_FIRST_STEPS, _MOST_STEPS = 8, 2**16
# Limits, in modelled seconds of one core.
_MOST_SECONDS = 86_400.0
_MOST_PILOT_SECONDS = 1800.0
_MOST_SECONDS_NEAR_ZERO = 20.0
_MOST_SECONDS_UNSETTLED = 120.0
_ANNOUNCE_SECONDS = 600.0
_LAST_HOPEFUL_LEVEL = 7
_SLOW_RATIO = 0.45
_ADVICE = (
    "That happens when T times the Lipschitz constant of f exceeds about 2. Try a shorter T; take a "
    "linear part c*u out of f by solving for exp(-c (T - t)) u; set r if f grows fast; or use "
    "deepsplit.solve, which steps in time"
)


class _OutOfTime(Exception):
    pass


class _Search:
    def __init__(self, goal: Goal, seed: int, workers: Workers) -> None:
        self.goal, self.seed, self.workers = goal, seed, workers
        self.stages: list[Stage] = []
        self.seconds = 0.0
        self._origin, self._announced = 0.0, False

    def _watch(self, run: Run) -> None:
        if time.perf_counter() - self._origin > self.goal.max_seconds and self.stages[0].usable:
            raise _OutOfTime

    def _grow(self, stage: Stage, runs: int) -> Stage:
        self.workers.prepare(stage.job)
        self._origin = time.perf_counter() - self.seconds
        try:
            stage.grow(runs, lambda job, i: Run(job, self.seed, i).finish(self.workers, self._watch))
        finally:
            self.seconds = time.perf_counter() - self._origin
        return stage

    def _pilot(self, job: Job) -> Stage:
        job.refuse_if_too_large(PILOT, self.workers.cores)
        self.stages.append(Stage(job))
        return self._grow(self.stages[-1], PILOT)

    def run(self, job: Job) -> Stage:
        stage = self._pilot(_sized(replace(job, n=3, stratify=True, steps=job.steps and _FIRST_STEPS)))
        tuned: set[tuple[int, int | None]] = set()
        while True:
            job, width = stage.job, self.goal.width(stage.value)
            if np.all(stage.half_width <= width) and (stage.value.any() or self.goal.atol):
                return stage
            # While the value itself is uncertain, judge by the widest interval it might be allowed.
            hope = self.goal.width(np.abs(stage.value) + stage.noise)
            self._refuse_near_zero(stage)
            if stage.picard.ratio < _SLOW_RATIO:  # fail early if no tuning could tame the noise
                seconds = len(stage) * job.core_seconds * _excess(stage.noise, hope) ** 2
                self._refuse_if_slow(stage, seconds if seconds > 30 * _MOST_SECONDS else 0)
            if np.any(stage.rounding > 0.2 * hope):
                if job.dtype == "float64" or not job.may_widen:
                    raise ValueError(
                        f"the tolerance is finer than {job.dtype} can deliver; raise it or the dtype"
                    )
                stage = self._pilot(job.widened())
            elif np.any(stage.picard.evident > _PICARD_SHARE * hope):
                stage = self._pilot(self._next_level(stage, hope))
            elif job.steps and np.any(stage.evident_step_bias > _STEP_SHARE * hope):
                steps = job.steps * 2 ** math.ceil(
                    math.log2(_excess(stage.evident_step_bias, _STEP_SHARE * hope))
                )
                self._refuse_if_slow(
                    stage, PILOT * stage.cost * steps / job.steps if steps <= _MOST_STEPS else math.inf
                )
                stage = self._pilot(_sized(replace(job, steps=min(steps, 16 * job.steps))))
            else:
                evident = stage.picard.evident + stage.evident_step_bias + stage.rounding
                factor = _excess(stage.half_width - evident, hope - evident) ** 2
                if (
                    (job.n, job.steps) not in tuned
                    and len(stage) * factor > 8 * PILOT
                    and len(stage) >= 4 * PILOT
                ):
                    tuned.add((job.n, job.steps))
                    stage = self._tune(stage, len(stage) * factor, hope)
                    continue
                if (job.n, job.steps) in tuned:
                    self._refuse_if_slow(stage, len(stage) * factor * stage.cost)
                self._grow(stage, math.ceil(len(stage) * min(max(1.1 * factor, 1.2), 4)))

    def _next_level(self, stage: Stage, width: np.ndarray) -> Job:
        """One level up, unless the increments show that no affordable level will do."""
        job, ratio = stage.job, stage.picard.ratio
        excess, needed = _excess(stage.picard.evident, _PICARD_SHARE * width), job.n + 1
        if math.isfinite(excess) and job.n >= 5:
            while (excess := excess * ratio * (job.n - 1) / needed) > 1:
                needed += 1
        slow = PILOT * replace(job, n=needed, M=4).core_seconds > _MOST_PILOT_SECONDS
        if (not math.isfinite(excess) and job.n >= _LAST_HOPEFUL_LEVEL) or (
            slow and ratio >= _SLOW_RATIO and job.n >= 5
        ):
            raise EquationError(_unsettled(stage))
        self._refuse_if_slow(stage, PILOT * replace(job, n=needed, M=4).core_seconds)
        return _sized(replace(job, n=job.n + 1))

    def _tune(self, stage: Stage, runs: float, width: np.ndarray) -> Stage:
        """Try antithetic paths and larger M, while that costs little beside the work ahead."""

        def price(s: Stage) -> float:
            return s.cost * _excess(s.spread, width) ** 2

        ahead = min(runs * stage.cost, self.goal.max_seconds, _MOST_PILOT_SECONDS / 4)
        if stage.job.sampler == "full":
            trial = self._pilot(replace(stage.job, antithetic=not stage.job.antithetic))
            stage = trial if price(trial) < 0.7 * price(stage) else stage
        while PILOT * Stage(job := replace(stage.job, M=2 * math.ceil(0.7 * stage.job.M))).cost < ahead / 6:
            trial = self._pilot(job)
            # Larger runs use the cores better and carry less bias, so they win a tie.
            if price(trial) > 1.2 * price(stage):
                break
            ahead, stage = ahead * min(1, price(trial) / max(price(stage), 1e-300)), trial
        return stage

    def _refuse_near_zero(self, stage: Stage) -> None:
        spent = sum(len(s) * s.cost for s in self.stages)
        tired = spent > _MOST_SECONDS_NEAR_ZERO and math.isinf(self.goal.max_seconds)
        zero = not stage.value.any() or (tired and np.any(np.abs(stage.value) <= stage.noise))
        if zero and not self.goal.atol:
            raise ValueError(
                f"the value cannot be told from zero, so tol cannot be met. Give atol. So far: {self.best()}"
            )

    def _refuse_if_slow(self, stage: Stage, core_seconds: float) -> None:
        """Without `max_seconds`: refuse what is hopeless, and announce what is long."""
        if math.isfinite(self.goal.max_seconds):
            return
        if core_seconds > _MOST_SECONDS_UNSETTLED and self.amplifies_noise(stage):
            raise EquationError(_unsettled(stage))
        seconds = min(core_seconds / self.workers.cores, 1e30)
        needs = f"this tolerance would take about {duration(seconds)} on {self.workers.cores} core(s)"
        remedy = "Raise tol, give atol for a value near zero, or set max_seconds"
        if core_seconds > _MOST_SECONDS:
            raise ValueError(f"{needs}. {remedy}. So far: {stage.estimate(self.seconds)}")
        if seconds > _ANNOUNCE_SECONDS and not self._announced:
            self._announced = True
            warnings.warn(f"{needs}. {remedy}", RuntimeWarning, stacklevel=5)

    def amplifies_noise(self, stage: Stage) -> bool:
        """Whether high levels are noisier than the first, and so noisy that averaging is futile."""
        limit = np.maximum(3 * self.stages[0].spread, 0.15 * np.abs(stage.value))
        return stage.job.n >= _LAST_HOPEFUL_LEVEL and bool(np.any(stage.spread > limit))

    def best(self) -> Estimate:
        def rank(stage: Stage) -> tuple[float, int]:
            return _excess(stage.half_width, self.goal.width(self.stages[0].value) + 1e-300), -stage.job.n

        return min((stage for stage in self.stages if stage.usable), key=rank).estimate(self.seconds)


def _sized(job: Job) -> Job:
    """With M for a pilot. Small is efficient, but a rare payoff that no path reaches shows no variance."""
    M = {3: 8, 4: 6}.get(job.n, 4)
    while (M + 2) ** job.n <= _AMPLE_PATHS and replace(job, M=M + 2).core_seconds < _CHEAP_RUN_SECONDS:
        M += 2
    return replace(job, M=M)


def _excess(have: np.ndarray, allowed: np.ndarray) -> float:
    """The largest ratio among the components, where 0 / 0 counts as 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.where(have > 0, have / allowed, 0).max())


def _unsettled(stage: Stage) -> str:
    sizes = ", ".join(f"{size:.2g}" for size in stage.increments)
    return (
        f"{stage.job.equation.name}: the Picard iteration does not settle at any affordable level: its "
        f"increments are {sizes}, and a run's noise is {stage.spread.max():.2g}. {_ADVICE}"
    )


def solve_to_tolerance(job: Job, goal: Goal, seed: int, workers: Workers) -> Estimate:
    """`job` gives the equation, the sampler and the dtype."""
    search = _Search(goal, seed, workers)
    try:
        estimate = search.run(job).estimate(search.seconds)
    except _OutOfTime:
        estimate = search.best()
        assert estimate.interval is not None
        message = f"max_seconds = {goal.max_seconds:g} ran out before the tolerance; this is the best so far."
        last = [stage for stage in search.stages if stage.usable][-1]
        if not np.isfinite(estimate.interval).all() or search.amplifies_noise(last):
            message += f" The Picard iteration did not settle in that time. {_ADVICE}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    job.warn_if_truncated(estimate.value)
    return estimate
