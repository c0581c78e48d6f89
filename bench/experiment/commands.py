"""An experiment, from its plan to its report; and a merge of stores."""

import contextlib
from pathlib import Path

from bench import backends
from bench.experiment import planning
from bench.experiment.execution import Execution, Work
from bench.experiment.planning import Planned
from bench.protocol import Failure
from bench.settings.request import Request
from bench.settings.schema import Config
from reports import build
from reports.exits import say
from reports.store import archive
from reports.store.database import Store, refuse_export
from reports.store.records import Role
from semilinear.cores import thread_count
from semilinear.errors import duration


def _announce(work: Work, path: Path, cores: int) -> None:
    if stored := work.total - len(work.pending):
        say(f"Reusing {stored} of {work.total} runs from {path}.")
    if work.pending:
        guess = f", at a guess for {', '.join(work.untimed)}" if work.untimed else ""
        estimate = f"estimated time {duration(work.seconds)} on {cores} core(s){guess}"
        say(f"{len(work.pending)} runs to do; {estimate}.")


def _dry_run(request: Request, path: Path) -> None:
    cores = thread_count(request.config.threads)
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(Store(path))) if path.exists() else None
        _announce(Work(planning.plan(request, cores).cells, store, cores), path, cores)


def _raise_if_essential(failures: dict[Planned, Failure]) -> None:
    for cell, failure in failures.items():
        if cell.method.essential and cell.budget.role is Role.MAIN and not failure.declined:
            raise ValueError(f"{cell.label} failed: {failure.reason}")


def experiment(request: Request) -> bool:
    """Run it, and return whether it passed the check, if one was asked for."""
    config = request.config
    path, output = Path(config.store).expanduser(), Path(config.output).expanduser()
    refuse_export(path)
    if config.dry_run:
        _dry_run(request, path)
        return True

    with backends.started(config) as (workers, remote):
        plan = planning.plan(request, workers.cores)
        build.prepare(output, path)
        with contextlib.closing(Store(path, write=True)) as store:
            work = Work(plan.cells, store, workers.cores)
            for cell in [] if remote else work.cells:
                cell.method.check(cell.budget)
            store.add(grids=plan.grids)
            _announce(work, path, workers.cores)
            execution = Execution(work, store, workers, remote)
            execution.run()
            grids = plan.grids_with({cell.orders[0].key: why for cell, why in execution.failures.items()})
            if execution.failures:
                store.add(grids=grids)
    passed = build.publish(path, output, grids)
    _raise_if_essential(execution.failures)
    return passed or not config.check


def merge(config: Config) -> None:
    """Add the runs of other stores, or of exported runs.csv files, to the store."""
    contents = [archive.read(Path(source).expanduser()) for source in config.merge]
    if config.dry_run:
        return
    with contextlib.closing(Store(config.store, write=True)) as store:
        for source, (runs, grids) in zip(config.merge, contents, strict=True):
            added = store.add(runs.values(), grids)
            print(f"{source}: {added} of its {len(runs)} runs were new to {store.path}.")
