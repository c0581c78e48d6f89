"""A method's functions on one problem of the suite: one run of each effort, while they fit the time."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from msgspec.structs import replace

from bench.experiment.planning import Planned
from bench.protocol import Failure, Outcome
from bench.suite.climbing import Runner
from reports.store.records import Cell, Run

_LEAST_GROWTH = 2
"""An effort is expected to take at least this many times the seconds of the one before."""


def fit_all(
    ladder: Sequence[Planned],
    max_seconds: float,
    stored: Mapping[str, Run],
    runner: Runner,
    keep: Callable[[Run], None],
) -> Iterator[Cell]:
    """Yield the cells that were tried. One run will do, since its error is a mean over many points."""
    left = max_seconds
    for rung in ladder:
        order = rung.orders[0]
        cell, run = replace(rung.cell(), keys=[order.key]), stored.get(order.key)
        if run is None:
            result, _ = runner(rung.method, order, left)
            if not isinstance(result, Outcome):
                yield replace(cell, failure=result.reason if isinstance(result, Failure) else "out of time")
                return
            keep(run := rung.record(order, result))
        yield cell
        left -= run.seconds
        if _LEAST_GROWTH * run.seconds >= left:
            return
