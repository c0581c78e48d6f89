"""A suite, from its plan to its leaderboard."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from bench import provenance
from bench.settings.request import Request
from bench.settings.schema import Config
from bench.suite import planning
from bench.suite.execution import USUAL_SHARE, SuiteExecution
from bench.suite.pinning import timed_cores
from bench.suite.planning import PlannedProblem
from reports import build
from reports.exits import say
from reports.store import archive
from reports.store.database import Store, refuse_export
from reports.store.records import Grid, Run
from semilinear.errors import duration

SHIPPED = provenance.ROOT / "reports" / "suite" / "runs.csv"


def _announce(problems: Sequence[PlannedProblem], cores: int, max_seconds: float) -> None:
    cells = sum(bool(entry.ladder) for problem in problems for entry in problem.entries)
    most = cells * max_seconds / min(cores, max(cells, 1))
    say(
        f"{len(problems)} problem(s) and {cells} cell(s) of up to {max_seconds:g} s, {cores} at a time: "
        f"about {duration(USUAL_SHARE * most)} and at most {duration(most)}, plus compilation. "
        "Stored runs are reused.",
    )


def _others(path: Path, problems: Sequence[PlannedProblem], store: Store) -> tuple[list[Run], list[Grid]]:
    """Read the problems' strength from `path`, and the methods that are neither asked for nor stored."""
    runs, grids = archive.read(path)
    series, taken, keys = set(), {grid.id for grid in store.grids()}, []
    for problem in problems:
        series.add(problem.grid.series)
        taken |= {problem.grid.id, *(entry.grid.id for entry in problem.entries)}
        keys += [cell.orders[0].key for cell in problem.strength]
    grids = [grid for grid in grids if grid.series in series and grid.id not in taken]
    keys += [key for grid in grids for cell in grid.cells for key in cell.keys]
    return [runs[key] for key in keys if key in runs], grids


def _beside(word: str) -> Path | None:
    if word == "shipped":
        return SHIPPED if SHIPPED.exists() else None
    return None if word == "none" else Path(word).expanduser()


def plan(request: Request) -> list[PlannedProblem]:
    refuse_export(Path(request.config.store).expanduser())
    return planning.plan(request)


def execute(config: Config, problems: Sequence[PlannedProblem], cores: int) -> None:
    with contextlib.closing(Store(Path(config.store).expanduser(), write=True)) as store:
        if beside := _beside(config.suite.beside):
            store.add(*_others(beside, problems, store))
        SuiteExecution(store, cores, planning.max_seconds(config)).run(problems)


def run(request: Request) -> None:
    config = request.config
    path, output = Path(config.store).expanduser(), Path(config.output).expanduser()
    cores, problems = timed_cores(config.threads), plan(request)
    _announce(problems, cores, planning.max_seconds(config))
    if config.dry_run:
        return
    build.prepare(output, path)
    execute(config, problems, cores)
    build.publish(path, output, [problem.grid for problem in problems])
