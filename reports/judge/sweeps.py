"""Sweeps over the dimension or the time steps, and the orders that their errors and seconds show."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from reports.judge import variants
from reports.judge.blocks import Block, Sample, Table

_CLEAR_OF_NOISE = 3
"""A bias counts once it is this many times its standard error, or more if the runs are few."""
_ROUNDING = 1e-12


class Point(NamedTuple):
    at: int
    seconds: float
    error: float | None
    """Against d this is the true error. Against steps it is the bias, unless noise hides that."""


class Order(NamedTuple):
    """The slope of a straight line on logarithmic axes."""

    slope: float
    factor: float
    half_width: float | None
    """This is of a 95% interval, from the points' scatter about the line. Two points give none."""


def fitted_order(points: Sequence[tuple[float, float | None]]) -> Order | None:
    usable = [(x, y) for x, y in points if y is not None and _ROUNDING < y < np.inf]
    if len(usable) < 2:
        return None
    x, y = np.log(usable).T
    slope, intercept = np.polyfit(x, y, 1)
    width = None
    if freedom := len(x) - 2:
        scatter = np.linalg.norm(y - slope * x - intercept) / np.sqrt(freedom)
        width = float(stdtrit(freedom, 0.975) * scatter / np.linalg.norm(x - x.mean()))
    return Order(float(slope), float(np.exp(intercept)), width)


@dataclass(frozen=True)
class Line:
    """One method, at one budget, along a sweep."""

    method: str
    budget: str
    points: list[Point]

    def order(self, quantity: str) -> Order | None:
        """`quantity` is "error" or "seconds"."""
        return fitted_order([(point.at, getattr(point, quantity)) for point in self.points])


@dataclass(frozen=True)
class Sweep:
    label: str
    slug: str
    key: str
    """This is what was swept, as the command line names it."""
    lines: list[Line]

    @property
    def error_name(self) -> str:
        return "True error" if self.key == "d" else "Bias"


def _bias(sample: Sample, block: Block) -> float | None:
    """Return the relative distance of the runs' mean from the true value, if noise cannot explain it."""
    if block.truth is None or not (size := np.linalg.norm(block.truth.mean)) or len(sample.runs) < 2:
        return None
    noise = np.linalg.norm(sample.values.std(axis=0, ddof=1)) / np.sqrt(len(sample.runs))
    noise += np.linalg.norm(block.truth.runs[0].extras.error or [0])
    margin = max(_CLEAR_OF_NOISE, stdtrit(len(sample.runs) - 1, 0.975))
    distance = np.linalg.norm(sample.mean - block.truth.mean)
    return float(distance / size) if distance > margin * noise else None


def _line(key: str, method: str, blocks: dict[int, Block]) -> Line | None:
    """Take the largest budget that the method finished at every point where it finished any."""
    done = {
        at: {sample.cell.budget: sample for sample in block.budgets(method) if sample.complete}
        for at, block in sorted(blocks.items())
    }
    done = {at: samples for at, samples in done.items() if samples}
    shared = [b for b in next(iter(done.values()), {}) if all(b in samples for samples in done.values())]
    if len(done) < 2 or not shared:
        return None
    points = []
    for at, samples in done.items():
        sample, block = samples[shared[-1]], blocks[at]
        error = sample.error(block.true_value) if key == "d" else _bias(sample, block)
        points.append(Point(at, sample.seconds, error))
    return Line(block.grid.entrants[method].title, shared[-1], points)


def _over_d(table: Table) -> Sweep:
    truths = {block.truth.cell.solver for block in table.blocks if block.truth}
    methods = dict.fromkeys(m for block in table.blocks for m in block.grid.entrants if m not in truths)
    lines = (_line("d", method, {block.d: block for block in table.blocks}) for method in methods)
    return Sweep(table.label, f"{table.slug}_sweep_d", "d", list(filter(None, lines)))


def _over_steps(tables: Sequence[Table], method: str) -> Iterator[Sweep]:
    """Join the tables of one name that differ in the method's steps, and in nothing else that it sees."""
    key = f"{method}.steps"
    found: dict[tuple[int, str], dict[int, Block]] = defaultdict(dict)
    for table in tables:
        rest = sorted(
            item for item in variants.described(table.grid).items() if not item[0].endswith(".steps")
        )
        for block in table.blocks:
            # A method may round the steps that were asked for, so these are the ones that it took.
            if (best := block.best(method)) and isinstance(steps := best.cell.settings.get("steps"), int):
                found[block.d, repr(rest)].setdefault(steps, block)
    swept = [blocks for blocks in found.values() if len(blocks) > 1]
    grids = [blocks[min(blocks)].grid for blocks in swept]
    remarks, stem, taken = variants.differences(grids, without=".steps"), tables[0].slug, Counter[int]()
    for blocks, grid, remark in zip(swept, grids, remarks, strict=True):
        taken[grid.d] += 1
        slug = f"{stem}_sweep_{method}_steps_d{grid.d}" + (f"-{taken[grid.d]}" if taken[grid.d] > 1 else "")
        label = f"{grid.name} ({', '.join(filter(None, [f'd = {grid.d}', remark]))})"
        yield Sweep(label, slug, key, list(filter(None, [_line(key, method, blocks)])))


def sweeps(tables: Sequence[Table]) -> list[Sweep]:
    """`tables` are sorted by name."""
    found: list[Sweep] = []
    for _, group in itertools.groupby(tables, lambda table: table.name):
        namesakes = list(group)
        found += map(_over_d, namesakes)
        for method in dict.fromkeys(m for table in namesakes for m in table.grid.settings):
            found += _over_steps(namesakes, method)
    return [sweep for sweep in found if sweep.lines]


def frame(found: Sequence[Sweep]) -> pd.DataFrame:
    """Return one row for each point, which repeats the orders of its line."""
    rows = []
    for sweep in found:
        for line in sweep.lines:
            orders: dict[str, float | None] = {}
            for quantity in "error", "seconds":
                order = line.order(quantity)
                orders[f"{quantity}_order"] = order.slope if order else None
                orders[f"{quantity}_order_half_width"] = order.half_width if order else None
            place = {"sweep": sweep.label, "swept": sweep.key, "method": line.method, "budget": line.budget}
            rows += [place | point._asdict() | orders for point in line.points]
    return pd.DataFrame(rows, dtype=object)
