"""The suite's stored grids, sorted into problems and the methods' entries for each."""

import enum
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reports.judge.blocks import Block, Sample, filled
from reports.leaderboard import groups, honesty, targets
from reports.store.records import Climb, Ending, Entrant, Grid, Role, Run

WITHOUT_F, LINEAR_F, FREE_PATHS = "f dropped", "f made linear", "no walls or jumps"
"""The changes by which a problem's strength is measured."""
_WEAK_WITHIN = 10
_STRONG_AT = 5e-3
"""A strongly nonlinear problem is not weak at this error, whatever the targets are."""


class Status(enum.Enum):
    REACHED = "reached"
    NOT_REACHED = "not reached"
    STALLED = "stalled"
    FAILED = "failed"
    DECLINED = "declined"
    NOT_RUN = "not run"
    UNFINISHED = "unfinished"

    @property
    def is_attempt(self) -> bool:
        """Whether it counts as a success or a miss."""
        return self not in (Status.DECLINED, Status.NOT_RUN, Status.UNFINISHED)


class Shift(NamedTuple):
    """How far the answer moves, relative to the true value."""

    size: float
    error: float


@dataclass(frozen=True, eq=False)
class Entry:
    """One method on one problem."""

    block: Block
    truth: Sample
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

    @property
    def best_error(self) -> float | None:
        """The least true error of any effort, however few its runs."""
        return min((targets.error_so_far(effort, self.truth.mean) for effort in self.tried), default=None)

    @property
    def coverage(self) -> honesty.Coverage:
        return honesty.coverage(self.tried, self.truth)

    def status(self, target: float) -> Status:
        if target in self.reached:
            return Status.REACHED
        if self.entrant.declined:
            return Status.DECLINED
        if self.climb.ending is Ending.UNFINISHED:
            return Status.UNFINISHED
        if self.climb.ending is Ending.STALLED:
            return Status.STALLED
        if self.climb.ending is Ending.REACHED:  # it stopped at larger targets than this
            return Status.NOT_RUN
        return Status.FAILED if self.failure else Status.NOT_REACHED


@dataclass(frozen=True, eq=False)
class Standing:
    """One problem, and how every method stands on it."""

    label: str
    block: Block
    """Its true value and its strength."""
    blocks: list[Block]
    """One for each method."""
    asked: Sequence[float]
    """The report's targets, of which the true value may be too rough for some."""

    @functools.cached_property
    def targets(self) -> list[float]:
        return targets.judged(self.block.truth, self.asked)

    @property
    def truth(self) -> np.ndarray:
        assert self.block.true_value is not None
        return self.block.true_value

    @functools.cached_property
    def entries(self) -> dict[str, Entry]:
        """By the method's name. There are none if no target can be judged."""
        if not (truth := self.block.truth) or not self.targets:
            return {}
        values = [Block(b.grid, [s for s in b.samples if not s.cell.plays(Role.FIT)]) for b in self.blocks]
        found = [Entry(b, truth, targets.reached(b.samples, self.truth, self.targets)) for b in values]
        return {entry.method: entry for entry in found}

    @functools.cached_property
    def shifts(self) -> dict[str, Shift]:
        measured = [s for s in self.block.samples if s.cell.plays(Role.STRENGTH) and s.complete]
        return {
            sample.cell.budget: Shift(
                float(targets.relative(sample.mean - self.truth, self.truth)),
                float(targets.relative(np.array(sample.runs[0].extras.error), self.truth)),
            )
            for sample in (measured if self.block.truth and self.truth.any() else [])
        }

    def is_weak(self, target: float) -> bool:
        """Whether a method that mishandles f could pass for nearly right."""
        sizes = [shift.size for change, shift in self.shifts.items() if change != FREE_PATHS]
        return any(size <= _WEAK_WITHIN * target for size in sizes)

    @functools.cached_property
    def group(self) -> groups.Group:
        is_measured = {WITHOUT_F, LINEAR_F} <= set(self.shifts)
        return groups.group_of(self.block.grid, is_measured and not self.is_weak(_STRONG_AT))

    def status(self, method: str, target: float) -> Status:
        return self.entries[method].status(target) if method in self.entries else Status.NOT_RUN

    def defeats_all(self, target: float) -> bool:
        """Whether some method tried to reach it, and none did."""
        tried = target in self.targets and any(e.status(target).is_attempt for e in self.entries.values())
        return tried and not self.times(target)

    def times(self, target: float) -> dict[str, float]:
        """The seconds of the methods that reached it, quickest first."""
        done = {m: targets.seconds(e.reached[target]) for m, e in self.entries.items() if target in e.reached}
        return dict(sorted(done.items(), key=lambda item: item[1]))

    def winner(self, target: float) -> str | None:
        return next(iter(self.times(target)), None)


def problems(
    runs: Mapping[str, Run], grids: Sequence[Grid], asked: Sequence[float] | None = None
) -> list[Standing]:
    """For each label and method the latest request counts. `grids` has the oldest first.

    The targets are those `asked` for, or else those of the latest request.
    """
    facts: dict[str, tuple[int, Grid]] = {}
    entries: dict[str, dict[str, Grid]] = {}
    latest_code: dict[str, str] = {}
    latest_targets: Sequence[float] = ()
    for grid in grids:
        if grid.climb is None:
            continue
        latest_code |= grid.algorithms
        if any(cell.plays(Role.TRUTH) for cell in grid.cells):
            facts[grid.climb.problem] = grid.climb.place, grid
            latest_targets = grid.climb.targets
        else:
            entries.setdefault(grid.series, {})[grid.id] = grid
    return [
        Standing(
            label,
            filled(grid, runs, latest_code),
            [filled(entry, runs, latest_code) for entry in entries.get(grid.series, {}).values()],
            asked or latest_targets,
        )
        for label, (_, grid) in sorted(facts.items(), key=lambda item: (item[1][0], item[0]))
    ]
