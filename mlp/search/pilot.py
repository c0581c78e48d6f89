"""Whether one of the root's sums is quicker with Sobol points, and on which axes, found by trial.

A trial's points do not count towards the answer, so the choice that it makes adds no bias.
"""

from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from mlp.coupled.batch import batch_key, plan_batch
from mlp.coupled.estimator import Stratum
from mlp.kernel.state import TERMINAL
from mlp.search.state import Search
from mlp.simd.lanes import W
from mlp.sobol.components import plain_axes, principal_axes
from mlp.sobol.controls import find_controls
from mlp.sobol.design import SCRAMBLES, Design, SobolMachine, has_room
from mlp.sobol.far_events import RAY_ROWS, FarEvents, find_far_events
from mlp.sobol.path_axes import find_path_axes

_LEAST_POINTS, _MOST_POINTS = 16, 2**18
_TRIAL_SHARE = 1 / 6
"""A trial has about this share of the samples that the sum has had."""
_KNOWN_SAMPLES, _KNOWN_WORK = 2**16, 15_000_000
"""With this many plain samples, or this much work, their variance is known well enough to compare with."""
_LEAST_CARRIERS = 12
_WORTH_A_TRIAL, _LEAST_SHARE = 4.0, 0.04
"""A sum has a trial if it needs this many times the samples that it has, and this share of all the work."""
_AGAIN = 8.0
"""Points gain more as they grow denser, above all on a rare event. So a sum that has stayed plain has
another trial when its samples have grown by this factor, and must grow by as much again."""
_GAIN = 0.8
"""A choice must bring the price down to this share, since a trial's variance is uncertain by a fifth."""
_WORTH_CONTROLS = 30.0
"""Controls need a unit compiled, so the points that are needed must be this many times a trial's."""


def candidate(search: Search, ahead: dict[Stratum, float]) -> Stratum | None:
    """Return the sum that most deserves a trial, given the samples that the goal needs."""
    evidence, estimator = search.evidence, search.estimator
    if not has_room(estimator.program):
        return None
    works = {stratum: count * estimator.work(stratum) for stratum, count in ahead.items()}
    for stratum in sorted(works, key=works.__getitem__, reverse=True):
        if stratum.sum > 0 or works[stratum] < _LEAST_SHARE * sum(works.values()):
            continue
        row = evidence.strata.index(stratum)
        had = evidence.samples[row]
        if stratum in estimator.designs or had < _AGAIN * search.tried.get(stratum, 0):
            continue
        known = had >= _KNOWN_SAMPLES or had * estimator.work(stratum) >= _KNOWN_WORK
        varies = np.any(evidence.errors[row] > _LEAST_SHARE * evidence.stderr)
        if known and varies and evidence.carriers[row].min() >= _LEAST_CARRIERS:
            needed = {stratum: (_AGAIN if stratum in search.tried else _WORTH_A_TRIAL) * had}
            if ahead[stratum] >= needed[stratum] and search.affordable(needed) == needed:
                return stratum
    return None


class Trial(NamedTuple):
    price: float
    design: Design
    means: np.ndarray


class Pilot:
    """A price is the work that the sum would take to reach a unit of error, against `scale`."""

    def __init__(self, search: Search, stratum: Stratum, scale: np.ndarray) -> None:
        self.search, self.stratum = search, stratum
        evidence, row = search.evidence, search.evidence.strata.index(stratum)
        self.spread = evidence.spreads[row]
        self.scale = np.maximum(scale, 1e-9 * evidence.stderr) + np.finfo(float).tiny
        share = _TRIAL_SHARE * evidence.samples[row] / (2 * SCRAMBLES)
        self.samples = 2 * SCRAMBLES * 2 ** round(np.log2(np.clip(share, _LEAST_POINTS, _MOST_POINTS)))
        number = 2 * stratum.halvings + (stratum.sum == TERMINAL)
        self.key = batch_key(search.seed, "pilot", number)

    def _price(self, spread: np.ndarray, work: float) -> float:
        return float(np.max(spread / self.scale) ** 2 * work)

    def _means(self, design: Design) -> np.ndarray:
        """Return each scramble's mean, (SCRAMBLES, k). All trials draw the same points."""
        estimator = replace(self.search.estimator, designs={self.stratum: design})
        batch = plan_batch(estimator, {self.stratum: self.samples})
        return np.asarray(sum(self.search.results(batch, self.key)))[:, : len(self.spread)]

    def _spread(self, means: np.ndarray) -> np.ndarray:
        """Return the spread of a plain sample that would be as precise."""
        return np.asarray(((means - means[0]) / self.scale).std(axis=0, ddof=1) * self.scale) * np.sqrt(
            self.samples / SCRAMBLES
        )

    def _designs(self) -> list[Design]:
        estimator, seed = self.search.estimator, int(self.key[0])
        if self.stratum.halvings and (coarsest := estimator.designs.get(Stratum(self.stratum.sum))):
            return [Design(seed, coarsest.axes, self.spread, far_events=coarsest.far_events)]
        model = estimator.program.model
        with np.errstate(all="ignore"):
            axes = plain_axes(model), principal_axes(model, model.f if self.stratum.sum == 0 else model.g)
        return [Design(seed, found, self.spread) for found in axes if found]

    def _with_controls(self, design: Design, means: np.ndarray) -> Design:
        """Regress the scrambles' means, since the points have removed much of what a control would."""
        controls = find_controls(self.search.estimator.program.model)
        if not controls:
            return design
        units = np.diag([self.spread[0] / control.size for control in controls])
        changes = np.hstack([means - self._means(replace(design, controls=tuple(row))) for row in units])
        changes, target = ((part - part.mean(axis=0)) / self.spread[0] for part in (changes, means[:, 0]))
        weights = np.linalg.lstsq(changes, target, rcond=1e-3)[0]
        if not np.sum((target - changes @ weights) ** 2) < _GAIN * np.sum(target**2):
            return design
        return replace(design, controls=tuple(map(float, weights @ units)))

    def _machine(self, design: Design) -> SobolMachine:
        machine = replace(self.search.estimator, designs={self.stratum: design}).sobol_machine(self.stratum)
        with self.search.untimed():
            machine.frames()
        return machine

    def _distorted(self, machine: SobolMachine, row: int, **distortion: Any) -> np.ndarray:
        """Return the samples at the first point of each scramble in a row, (W, k)."""
        out = np.zeros((self.search.estimator.width, W))
        count = machine.fields["paths_a_point"] if self.stratum.sum == TERMINAL else 1
        frames = machine.distorted_frames(row, **distortion)
        frames.call("sample", self.key, row, self.stratum.sum, count, 1, len(out), out)
        return out[: len(self.spread)].T

    def _far_events(self, design: Design) -> FarEvents:
        """A halving of the steps has those of the fewest steps, since it can bring one about."""
        if design.far_events:
            return design.far_events
        machine = self._machine(design)

        def stretched(stretch: float) -> np.ndarray:
            return np.vstack([self._distorted(machine, row, stretch=stretch) for row in range(RAY_ROWS)])

        return find_far_events(stretched, len(self.spread))

    def _with_path_axes(self, design: Design) -> Design | None:
        estimator = self.search.estimator
        if self.stratum != Stratum(TERMINAL) or estimator.steps_of(0) == 1:
            return None
        machine = self._machine(design)

        def nudged(place: int, nudge: float) -> np.ndarray:
            return np.asarray(self._distorted(machine, 0, place=place, nudge=nudge) / self.scale)

        axes = find_path_axes(nudged, machine.places[:-1])  # the last place is for a time
        return None if axes is None else replace(design, path_axes=axes)

    def _trial(self, design: Design) -> Trial:
        means, estimator = self._means(design), replace(self.search.estimator, designs={self.stratum: design})
        return Trial(self._price(self._spread(means), estimator.work(self.stratum)), design, means)

    def best_design(self, needed: float) -> Design | None:
        """Return None if plain sampling, of which the goal needs this many samples, is about as quick."""
        estimator, by_price = self.search.estimator, attrgetter("price")
        best = min(map(self._trial, self._designs()), key=by_price)
        if turned := self._with_path_axes(best.design):
            best = min(best, self._trial(turned), key=by_price)
        price, design, means = best
        gain = price / self._price(self.spread, estimator.work(self.stratum))
        if not gain < _GAIN:
            return None
        wanted = self.stratum == Stratum(TERMINAL) and not estimator.settings.gradient
        if wanted and needed * gain > _WORTH_CONTROLS * self.samples:
            design = self._with_controls(design, means)
        return replace(design, seed=int(self.key[1]), far_events=self._far_events(design))
