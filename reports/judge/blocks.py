"""Stored runs, sorted into tables: one `Table` for an equation and its settings, one `Block` for each d."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from reports.judge import variants
from reports.store.records import Cell, Grid, Role, Run


@dataclass(frozen=True)
class Sample:
    """The finished runs of one cell."""

    cell: Cell
    runs: list[Run]
    outdated: bool = False
    """This is true if the method's code has changed since the runs."""

    @property
    def wanted(self) -> int:
        return len(self.cell.keys)

    @property
    def complete(self) -> bool:
        return len(self.runs) == self.wanted

    @property
    def failure(self) -> str | None:
        return None if self.complete else self.cell.failure

    @property
    def values(self) -> np.ndarray:
        return np.array([run.value for run in self.runs])

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.values.mean(axis=0))

    @property
    def seconds(self) -> float:
        return float(np.mean([run.seconds for run in self.runs]))

    def error(self, reference: np.ndarray | None) -> float | None:
        """Return the relative L² error over the runs, in the Euclidean norm."""
        if reference is None or not self.complete or not (size := np.abs(reference).max()):
            return None
        with np.errstate(over="ignore"):  # a method that blew up is infinitely far off
            squares = np.sum(((self.values - reference) / size) ** 2, axis=1)
            return float(np.sqrt(squares.mean()) / np.linalg.norm(reference / size))


@dataclass(frozen=True, eq=False)
class Block:
    grid: Grid
    samples: list[Sample]

    @property
    def d(self) -> int:
        return self.grid.d

    def playing(self, method: str, *roles: Role) -> list[Sample]:
        return [s for s in self.samples if s.cell.solver == method and any(map(s.cell.plays, roles))]

    def budgets(self, method: str) -> list[Sample]:
        return self.playing(method, Role.MAIN, Role.TRUTH)

    def best(self, method: str) -> Sample | None:
        """Return the method's last budget, if all its runs are there."""
        budgets = self.budgets(method)
        return budgets[-1] if budgets and budgets[-1].complete else None

    def mean(self, method: str) -> np.ndarray | None:
        sample = self.best(method)
        return None if sample is None else sample.mean

    @property
    def truth(self) -> Sample | None:
        return next((s for s in self.samples if s.cell.plays(Role.TRUTH) and s.complete), None)

    @property
    def true_value(self) -> np.ndarray | None:
        return None if self.truth is None else self.truth.mean

    @property
    def missing(self) -> int:
        """Count the runs that are still to do. The true value is a bonus, and what failed has been tried."""
        due = [s for s in self.samples if not s.cell.plays(Role.TRUTH) and not s.failure]
        return sum(s.wanted - len(s.runs) for s in due)


@dataclass(frozen=True)
class Table:
    label: str
    slug: str
    """The slug is unique, and safe in a file name."""
    blocks: list[Block]

    @property
    def grid(self) -> Grid:
        return self.blocks[0].grid

    @property
    def name(self) -> str:
        return self.grid.name


def filled(grid: Grid, runs: Mapping[str, Run], latest_code: Mapping[str, str]) -> Block:
    samples = []
    for cell in grid.cells:
        done = [runs[key] for key in cell.keys if key in runs]
        outdated = any(run.algorithm != latest_code.get(run.solver, run.algorithm) for run in done)
        samples.append(Sample(cell, done, outdated))
    return Block(grid, samples)


def _laid_over(grid: Grid, earlier: Grid, runs: Mapping[str, Run]) -> Grid:
    """Return the grid, with the finished work of the methods that only the earlier request named."""
    left_out = [c for c in earlier.cells if c.solver not in grid.entrants and not c.plays(Role.TRUTH)]
    unfinished = {c.solver for c in left_out if not c.failure and not all(key in runs for key in c.keys)}
    finished = {c.solver for c in left_out if c.keys[0] in runs} - unfinished
    return replace(
        grid,
        cells=[cell for cell in left_out if cell.solver in finished] + grid.cells,
        entrants={name: e for name, e in earlier.entrants.items() if name in finished} | grid.entrants,
    )


def tables(runs: Mapping[str, Run], grids: Sequence[Grid]) -> list[Table]:
    """For each series, d and method the latest request counts. `grids` has the oldest first."""
    series: dict[str, dict[int, Grid]] = {}
    latest_code: dict[str, str] = {}
    for grid in (grid for grid in grids if grid.climb is None):
        by_d = series.setdefault(grid.series, {})
        by_d[grid.d] = _laid_over(grid, by_d[grid.d], runs) if grid.d in by_d else grid
        latest_code |= grid.algorithms
    result: list[Table] = []
    # By name; among tables of one name the latest comes first, and keeps the plain name for its files.
    latest = sorted(series.values(), key=lambda by_d: max(g.asked for g in by_d.values()), reverse=True)
    for by_d in sorted(latest, key=lambda by_d: next(iter(by_d.values())).name):
        blocks = [filled(by_d[d], runs, latest_code) for d in sorted(by_d)]
        name = blocks[0].grid.name
        slug = stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:60].strip("_") or "equation"
        if taken := sum(table.slug.split("-")[0].lower() == stem.lower() for table in result):
            slug = f"{stem}-{taken + 1}"
        result.append(Table(name, slug, blocks))
    return [
        table for _, twins in itertools.groupby(result, lambda t: t.name) for table in _labelled([*twins])
    ]


def _labelled(twins: list[Table]) -> Iterator[Table]:
    """Name what differs between tables of one name, and number them where that is too long to show."""
    remarks, seen = variants.differences([table.grid for table in twins]), Counter[str]()
    for table, remark in zip(twins, remarks, strict=True):
        seen[remark] += 1
        label = f"{table.name} ({remark})" if remark else table.name
        yield Table(f"{label} ({seen[remark]})" if seen[remark] > 1 else label, table.slug, table.blocks)
