"""A search in progress: its estimator, its tallies, and the means to draw more."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mlp.compiler.analysis import analyse
from mlp.compiler.program import Program
from mlp.coupled.estimator import Batch, Counts, Estimator, Stratum, batch_key
from mlp.coupled.initial_guess import Guide, find_guide
from mlp.coupled.tally import Tally
from mlp.kernel.state import TERMINAL
from mlp.runtime.probe import Probe
from mlp.runtime.workers import SECONDS_PER_WORK, Workers
from mlp.search import allocation
from mlp.search.evidence import Evidence
from mlp.simd.lanes import W
from semilinear import Equation, Estimate
from semilinear.results.goal import Goal
from semilinear.results.progress import Status

_FIRST_HALVINGS = 2
"""Three step counts are the fewest that show an order."""
_FIRST_LEVELS = 3


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Settings:
    """What a search starts from. A change of any of them discards the samples."""

    equation: Equation
    sampler: str
    dtype: str
    may_widen: bool
    steps: int | None
    """The fewest, where paths are stepped."""
    slopes: bool = False
    """Whether the gradient at ξ is wanted."""
    effort: int = 1
    """Multiplies the samples within U, for an f that amplifies their noise."""
    shift: float | None = None
    """For `Guide.damped`, once it has been tuned."""

    @property
    def program(self) -> Program:
        return analyse(self.equation, self.sampler, self.slopes).program(self.dtype, coupled=True)

    def estimator(self, guide: Guide, counts: Counts) -> Estimator:
        return Estimator(self.equation, self.sampler, self.dtype, self.steps, guide, counts, self.slopes)

    def probe(self, seed: int) -> Probe:
        return Probe(self.program, self.program.step_words(self.steps), seed)


class Search:
    settings: Settings
    estimator: Estimator
    evidence: Evidence

    def __init__(self, goal: Goal, seed: int, workers: Workers, status: Status) -> None:
        self.goal, self.seed, self.workers, self.status = goal, seed, workers, status
        self.best: Evidence | None = None
        self.announced = False
        self.work = 0
        """Of all batches so far, in the plan's units."""
        self._tallies: dict[Stratum, Tally] = {}
        self._batches, self._origin, self._drawing = 0, time.perf_counter(), 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._origin

    @contextlib.contextmanager
    def untimed(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._origin += time.perf_counter() - start

    def start(self, settings: Settings) -> None:
        """Find a guide, and draw the first samples of g and of sum 0."""
        self.settings, self._tallies = settings, {}
        with self.untimed():
            probe = settings.probe(self.seed)
        guide = find_guide(probe).damped(settings.shift or 0)
        self.estimator = settings.estimator(guide, Counts())
        self.add([TERMINAL, 0])
        self.estimator = replace(
            self.estimator, counts=allocation.inner_counts(self.evidence, settings.effort)
        )

    def add_first_levels(self) -> None:
        if self.settings.program.model.recursive:
            self.add(range(1, _FIRST_LEVELS + 1))

    def new_strata(self, sums: Iterable[int]) -> dict[Stratum, float]:
        halvings = range(_FIRST_HALVINGS + 1 if self.settings.steps else 1)
        return self.first_samples(Stratum(l, j) for l in sums for j in halvings)

    def first_samples(self, strata: Iterable[Stratum]) -> dict[Stratum, float]:
        return {stratum: allocation.first_samples(self.estimator, stratum) for stratum in strata}

    def add(self, sums: Iterable[int]) -> None:
        self.draw(self.new_strata(sums))

    def core_seconds(self, samples: dict[Stratum, float]) -> float:
        """Modelled, so that no choice depends on the clock."""
        return SECONDS_PER_WORK * sum(count * self.estimator.work(s) for s, count in samples.items())

    def _in_time(self, samples: dict[Stratum, float]) -> dict[Stratum, float]:
        """As many of the samples as `max_seconds` has room for, at the pace so far."""
        if self.best is None or math.isinf(self.goal.max_seconds):
            return samples
        pace = self._drawing / (self.work * SECONDS_PER_WORK)
        share = (self.goal.max_seconds - self.seconds) / (pace * self.core_seconds(samples))
        if share >= 1:
            return samples
        fewer = {
            s: count * share for s, count in samples.items() if count * share >= W and s in self._tallies
        }
        if not fewer or self.seconds > 0.97 * self.goal.max_seconds:
            raise OutOfTime
        return fewer

    def tallies_of(self, batch: Batch, key: np.ndarray) -> dict[Stratum, Tally]:
        """Of a batch on the side."""
        tallies: dict[Stratum, Tally] = {}
        self._add(batch, key, tallies)
        return tallies

    def draw(self, samples: dict[Stratum, float]) -> None:
        batch = Batch(self.estimator, self._in_time(samples))
        self._batches += 1
        try:
            self._add(batch, batch_key(self.seed, "tolerance", self._batches), self._tallies)
        except OutOfTime:
            if self._tallies:
                self._weigh()
            raise
        self._weigh()

    def _add(self, batch: Batch, key: np.ndarray, tallies: dict[Stratum, Tally]) -> None:
        """When time runs out, what has arrived counts, but no stratum is begun."""
        with self.untimed():
            self.workers.prepare(batch)
        began, arrived, late = self.seconds, [], False
        with contextlib.closing(self.workers.results(batch, key, range(len(batch)))) as results:
            for values in results:
                arrived.append(values)
                self.status(self._account(len(arrived) / len(batch)))
                if late := self.best is not None and self.seconds > 1.03 * self.goal.max_seconds + 0.2:
                    break
        self.work, self._drawing = self.work + batch.work, self._drawing + self.seconds - began
        batch.tally(arrived, tallies, begin=not late)
        if late:
            raise OutOfTime

    def _weigh(self) -> None:
        """The newest evidence is the best, unless an earlier start got further."""
        self.evidence = now = Evidence(self.estimator, self._tallies)
        best = self.best
        if (
            best is None
            or best.estimator.guide is now.estimator.guide
            or np.all(now.half_width <= best.half_width)
        ):
            self.best = now

    def _account(self, share: float) -> str:
        if self.best is None:
            return "drawing the first paths"
        value, half_width, aim = self.best.value, self.best.half_width, self.goal.width(self.best.value)
        c = np.argmax(half_width - aim)
        so_far = f"{value[c]:.7g} ± {half_width[c]:.2g}"
        return f"{so_far}, aiming at ± {aim[c]:.2g}; round {self._batches}: {share:.0%}"

    def estimate(self, evidence: Evidence) -> Estimate:
        estimator, half_width = evidence.estimator, evidence.half_width
        gradient, gradient_stderr = evidence.gradient
        details = {
            "n": evidence.last_level + 1,
            "M": estimator.counts.copies,
            "sampler": estimator.program.model.sampler,
            "dtype": estimator.dtype,
            "stratify": True,
            "steps": estimator.steps and estimator.steps_of(max(s.halvings for s in evidence.strata)),
            "antithetic": estimator.program.mirrored,
            "runs": W,
        }
        return Estimate(
            evidence.value,
            evidence.stderr,
            evidence.lanes,
            self.seconds,
            "mlp",
            details,
            time_step_bias=estimator.steps is not None,
            interval=np.array([evidence.value - half_width, evidence.value + half_width]),
            bias=evidence.bias,
            gradient=gradient,
            gradient_stderr=gradient_stderr,
        )
