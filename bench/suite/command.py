"""A suite, from its plan to its leaderboard."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from bench import provenance
from bench.settings.request import Request
from bench.suite import planning
from bench.suite.execution import USUAL_SHARE, Execution
from bench.suite.pinning import timed_cores
from bench.suite.planning import Contest
from reports import build
from reports.store import archive
from reports.store.database import Store, refuse_export
from reports.store.records import Grid, Run
from semilinear.errors import duration

SHIPPED = provenance.ROOT / "reports" / "suite" / "runs.csv"


def _announce(contests: Sequence[Contest], cores: int, max_seconds: float) -> None:
    cells = sum(bool(entry.ladder) for contest in contests for entry in contest.entries)
    most = cells * max_seconds / min(cores, max(cells, 1))
    print(
        f"{len(contests)} problem(s) and {cells} cell(s) of up to {max_seconds:g} s, {cores} at a time: "
        f"about {duration(USUAL_SHARE * most)} and at most {duration(most)}, plus compilation. "
        "Stored runs are reused.",
        file=sys.stderr,
        flush=True,
    )


def _others(path: Path, contests: Sequence[Contest], store: Store) -> tuple[list[Run], list[Grid]]:
    """From `path`: the problems' strength, and the methods that are neither asked for nor stored."""
    runs, grids = archive.read(path)
    own = [
        *store.grids(),
        *(c.grid for c in contests),
        *(entry.grid for c in contests for entry in c.entries),
    ]
    series, taken = {contest.grid.series for contest in contests}, {grid.id for grid in own}
    grids = [grid for grid in grids if grid.series in series and grid.id not in taken]
    keys = [key for grid in grids for cell in grid.cells for key in cell.keys]
    keys += [cell.orders[0].key for contest in contests for cell in contest.strength]
    return [runs[key] for key in keys if key in runs], grids


def _beside(word: str) -> Path | None:
    if word == "shipped":
        return SHIPPED if SHIPPED.exists() else None
    return None if word == "none" else Path(word).expanduser()


def run(request: Request) -> None:
    config = request.config
    path, output = Path(config.store).expanduser(), Path(config.output).expanduser()
    refuse_export(path)
    cores, max_seconds = timed_cores(config.threads), planning.max_seconds(config)
    contests = planning.plan(request)
    _announce(contests, cores, max_seconds)
    if config.dry_run:
        return
    build.prepare(output, path)
    with contextlib.closing(Store(path, write=True)) as store:
        if beside := _beside(config.suite.beside):
            store.add(*_others(beside, contests, store))
        Execution(store, cores, max_seconds).run(contests)
    build.publish(path, output, [contest.grid for contest in contests])
