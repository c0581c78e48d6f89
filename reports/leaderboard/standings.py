"""The suite's stored grids, sorted into problems and the methods' entries for each."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reports.judge.blocks import Block, Sample, filled
from reports.leaderboard import targets
from reports.store.records import Climb, Ending, Entrant, Grid, Role, Run

WITHOUT_F, LINEAR_F, FREE_PATHS = "f dropped", "f made linear", "no walls or jumps"
"""The changes by which a problem's strength is measured."""
_WEAK_WITHIN = 10


class Shift(NamedTuple):
    """How far the answer moves, relative to the true value."""

    size: float
    error: float


@dataclass(frozen=True, eq=False)
class Entry:
    """One method on one problem."""

    block: Block
    reached: dict[float, Sample]

    @property
    def method(self) -> str:
        return next(iter(self.block.grid.entrants))

    @property
    def entrant(self) -> Entrant:
        return self.block.grid.entrants[self.method]

    @property
    def climb(self) -> Climb:
        assert self.block.grid.climb is not None
        return self.block.grid.climb

    @property
    def tried(self) -> list[Sample]:
        return [sample for sample in self.block.samples if sample.runs]

    @property
    def failure(self) -> str | None:
        """That of the last effort which it began."""
        return self.block.samples[-1].failure if self.block.samples else None

    def status(self, target: float) -> str:
        if target in self.reached:
            return "reached"
        if self.entrant.declined:
            return "declined"
        if self.climb.ending is Ending.UNFINISHED:
            return "unfinished"
        if self.climb.ending is Ending.STALLED:
            return "stalled"
        return "failed" if self.failure else "not reached"


@dataclass(frozen=True, eq=False)
class Problem:
    label: str
    block: Block
    """Its true value and its strength."""
    blocks: list[Block]
    """One for each method."""

    @functools.cached_property
    def targets(self) -> list[float]:
        return targets.judged(self.block.truth)

    @property
    def truth(self) -> np.ndarray:
        assert self.block.true_value is not None
        return self.block.true_value

    @functools.cached_property
    def entries(self) -> dict[str, Entry]:
        """By the method's name. There are none if no target can be judged."""
        found = [
            Entry(block, targets.reached(block.samples, self.truth, self.targets))
            for block in (self.blocks if self.targets else [])
        ]
        return {entry.method: entry for entry in found}

    @functools.cached_property
    def shifts(self) -> dict[str, Shift]:
        measured = [s for s in self.block.samples if s.cell.plays(Role.STRENGTH) and s.complete]
        return {
            sample.cell.budget: Shift(
                float(targets.relative(sample.mean - self.truth, self.truth)),
                float(targets.relative(np.array(sample.runs[0].extras.error), self.truth)),
            )
            for sample in (measured if self.targets else [])
        }

    def is_weak(self, target: float) -> bool:
        """Whether a method that mishandles f could pass for nearly right."""
        sizes = [shift.size for change, shift in self.shifts.items() if change != FREE_PATHS]
        return any(size <= _WEAK_WITHIN * target for size in sizes)

    def times(self, target: float) -> dict[str, float]:
        """The seconds of the methods that reached it, quickest first."""
        done = {m: targets.seconds(e.reached[target]) for m, e in self.entries.items() if target in e.reached}
        return dict(sorted(done.items(), key=lambda item: item[1]))

    def winner(self, target: float) -> str | None:
        return next(iter(self.times(target)), None)


def problems(runs: Mapping[str, Run], grids: Sequence[Grid]) -> list[Problem]:
    """For each label and method the latest request counts. `grids` has the oldest first."""
    facts: dict[str, tuple[int, Grid]] = {}
    entries: dict[str, dict[str, Grid]] = {}
    latest_code: dict[str, str] = {}
    for grid in grids:
        if grid.climb is None:
            continue
        latest_code |= grid.algorithms
        if any(cell.plays(Role.TRUTH) for cell in grid.cells):
            facts[grid.climb.problem] = grid.climb.place, grid
        else:
            entries.setdefault(grid.series, {})[grid.id] = grid
    return [
        Problem(
            label,
            filled(grid, runs, latest_code),
            [filled(entry, runs, latest_code) for entry in entries.get(grid.series, {}).values()],
        )
        for label, (_, grid) in sorted(facts.items(), key=lambda item: (item[1][0], item[0]))
    ]
