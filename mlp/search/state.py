"""A search in progress: its estimator, its tallies, and the means to draw more."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mlp.coupled.batch import Batch, batch_key, plan_batch
from mlp.coupled.estimator import Estimator, Stratum
from mlp.coupled.initial_guess import InitialGuess
from mlp.coupled.tally import Tally
from mlp.kernel.state import TERMINAL
from mlp.runtime.workers import SECONDS_PER_WORK, Workers
from mlp.search import allocation
from mlp.search.evidence import Evidence
from mlp.settings import Settings
from mlp.simd.lanes import W
from mlp.sobol.design import Design
from semilinear import Estimate
from semilinear.errors import duration
from semilinear.results.goal import Goal, OutOfTime
from semilinear.results.progress import Status

GRACE_SECONDS = 2.0
"""The first estimate may take this many modelled seconds, however small `max_seconds` is."""
_MARGIN = 0.7
_FIRST_HALVINGS = 2
"""Three step counts are the fewest that show an order."""


class Search:
    estimator: Estimator
    evidence: Evidence

    def __init__(self, settings: Settings, goal: Goal, seed: int, workers: Workers, status: Status) -> None:
        self.settings, self.goal, self.seed, self.workers, self.status = settings, goal, seed, workers, status
        self.effort = 1
        """This multiplies the samples within U, for an f that amplifies their noise."""
        self.shift: float | None = None
        """The argument of `InitialGuess.damped`, once it has been tuned."""
        self.best: Evidence | None = None
        self.announced = False
        self.obstacle = ""
        """The refinement that `max_seconds` had no room for."""
        self.work = 0
        """The work of all batches so far."""
        self.tried: dict[Stratum, int] = {}
        """The strata that have had a trial of Sobol points, and their plain samples at that time."""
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

    def start(self, guess: InitialGuess) -> None:
        """Discard all samples, and draw the first of g and of sum 0."""
        self._tallies, self.tried, self.obstacle = {}, {}, ""
        self.estimator = Estimator(self.settings, guess.damped(self.shift or 0))
        self.draw(self.new_strata([TERMINAL, 0]))
        self.estimator = replace(self.estimator, counts=allocation.inner_counts(self.evidence, self.effort))

    def new_strata(self, sums: Iterable[int]) -> dict[Stratum, float]:
        halvings = range(_FIRST_HALVINGS + 1 if self.settings.steps else 1)
        strata = (Stratum(l, j) for l in sums for j in halvings)
        return {stratum: allocation.first_samples(self.estimator, stratum) for stratum in strata}

    def affordable(self, samples: dict[Stratum, float]) -> dict[Stratum, float]:
        """Return as many of the samples as `max_seconds` has room for, at the pace so far.

        New strata are begun all together or not at all, and `obstacle` then says what did not fit.
        """
        left, needed = self.goal.max_seconds - self.seconds, self.estimator.seconds(samples)
        if self.best is None:
            share = min(max(left, GRACE_SECONDS) / needed, 1)
            return {stratum: max(count * share, 2 * W) for stratum, count in samples.items()}
        needed *= self._drawing / (self.work * SECONDS_PER_WORK)
        if needed <= left:
            return samples
        if left < 0.03 * self.goal.max_seconds:
            return {}
        fewer = {stratum: count * left / needed for stratum, count in samples.items()}
        if not (new := [stratum for stratum in samples if stratum not in self._tallies]):
            return {stratum: count for stratum, count in fewer.items() if count >= W}
        # A new stratum that arrives late is lost, so it gets a margin.
        if (least := min(fewer.values()) * _MARGIN) >= 2 * W:
            return {stratum: count * _MARGIN for stratum, count in fewer.items()}
        what = "finer time steps" if all(stratum.halvings for stratum in new) else "the next level"
        self.obstacle = f"{what}, which would take about {duration(left * 2 * W / least)}"
        return {}

    def results(self, batch: Batch, key: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the results of the batch's tasks in order, and raise `OutOfTime` if they come too late."""
        with self.untimed():
            self.workers.prepare(batch)
        began = self.seconds
        with contextlib.closing(self.workers.results(batch, key, range(len(batch)))) as results:
            for done, values in enumerate(results, start=1):
                if done == len(batch):
                    self.work, self._drawing = self.work + batch.work, self._drawing + self.seconds - began
                self.status(self._account(done / len(batch)))
                yield values
                if self.best is not None and self.seconds > 1.03 * self.goal.max_seconds + 0.2:
                    raise OutOfTime

    def tallies_of(self, batch: Batch, key: np.ndarray) -> dict[Stratum, Tally]:
        """Draw a batch that does not count towards the answer."""
        tallies: dict[Stratum, Tally] = {}
        batch.tally(self.results(batch, key), tallies)
        return tallies

    def _next_key(self) -> np.ndarray:
        self._batches += 1
        return batch_key(self.seed, "tolerance", self._batches)

    def draw(self, samples: dict[Stratum, float]) -> None:
        """When time runs out, what has arrived counts, but no stratum is begun."""
        had = {stratum: tally.samples for stratum, tally in self._tallies.items()}
        if not (batch := plan_batch(self.estimator, self.affordable(samples), had)):
            raise OutOfTime
        key, late = self._next_key(), False

        def in_time() -> Iterator[np.ndarray]:
            nonlocal late
            try:
                yield from self.results(batch, key)
            except OutOfTime:
                late = True

        batch.tally(in_time(), self._tallies)
        if late:
            self._tallies = {stratum: self._tallies[stratum] for stratum in had}
        if self._tallies:
            self._weigh()
        if late:
            raise OutOfTime

    def take_sobol_points(self, stratum: Stratum, design: Design) -> None:
        """Replace the stratum's plain samples by as many of these, which see as many rare events.

        They come in stages, since the scrambles can agree by accident at one number of points.
        """
        estimator = replace(self.estimator, designs={**self.estimator.designs, stratum: design})
        tallies: dict[Stratum, Tally] = {}
        had = 0
        for count in allocation.stages(estimator, stratum, self._tallies[stratum].samples):
            batch, key = plan_batch(estimator, {stratum: count - had}, {stratum: had}), self._next_key()
            batch.tally(self.results(batch, key), tallies)
            had = count
        self.estimator, self._tallies = estimator, self._tallies | tallies
        self._weigh()

    def _weigh(self) -> None:
        """The newest evidence is the best, unless an earlier start got further."""
        self.evidence = now = Evidence(self.estimator, self._tallies)
        best = self.best
        if (
            best is None
            or best.estimator.guess is now.estimator.guess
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
            "sampler": estimator.settings.model.sampler,
            "dtype": estimator.settings.dtype,
            "stratify": True,
            "steps": estimator.settings.steps
            and estimator.steps_of(max(s.halvings for s in evidence.strata)),
            "antithetic": estimator.program.mirrored,
            "runs": W,
            "sobol": bool(estimator.designs),
        }
        return Estimate(
            evidence.value,
            evidence.stderr,
            evidence.lanes,
            self.seconds,
            "mlp",
            details,
            time_step_bias=estimator.settings.steps is not None,
            interval=np.array([evidence.value - half_width, evidence.value + half_width]),
            bias=evidence.bias,
            gradient=gradient,
            gradient_stderr=gradient_stderr,
        )
