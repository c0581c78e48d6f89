"""What the command line can ask for: an experiment, a number to a tolerance, or a merge of stores."""

import contextlib
import sys
from pathlib import Path

from bench import archive, backend, planning
from bench.config import Request
from bench.execution import Execution, Work
from bench.schema import Config
from bench.store import Store
from deepsplit.presets import Preset
from mlp.job import Job
from mlp.search.tolerance import solve_to_tolerance
from semilinear import files
from semilinear.errors import brief, duration, thread_count
from semilinear.goal import Goal


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _announce(work: Work, path: Path, cores: int) -> None:
    if stored := work.total - len(work.pending):
        _say(f"Reusing {stored} of {work.total} runs from {path}.")
    if work.pending:
        _say(f"{len(work.pending)} runs to do; estimated time {duration(work.seconds)} on {cores} core(s).")


def experiment(request: Request) -> bool:
    """Whether it passed the check, if one was asked for."""
    import reports.build

    config, path = request.config, Path(request.config.store).expanduser()
    if config.dry_run:
        cores = thread_count(config.threads)
        with contextlib.ExitStack() as stack:
            store = stack.enter_context(contextlib.closing(Store(path))) if path.exists() else None
            _announce(Work(planning.plan(request, cores)[0], store, cores, config), path, cores)
        return True

    with contextlib.closing(backend.start(config)) as workers:
        cells, grids = planning.plan(request, workers.cores)
        reports.build.prepare(Path(config.output).expanduser())
        with contextlib.closing(Store(path, write=True)) as store:
            work = Work(cells, store, workers.cores, config)
            for cell in {id(cell): cell for cell, _ in work.pending.values()}.values():
                if isinstance(cell.method, Preset) and config.backend.name == "threads":
                    from deepsplit.solver import check

                    check(cell.equation, cell.method, config.ds.device)
            store.add(grids=grids)
            _announce(work, path, workers.cores)
            Execution(work, store, workers).run()
    passed = reports.build.publish(path, Path(config.output).expanduser(), grids)
    return passed or not config.check


def to_tolerance(request: Request) -> None:
    """One line for each equation, d and starting point. Nothing is stored."""
    config = request.config
    chosen = {"n_max", "runs", "mlp.M", "mlp.steps", "check", "dry_run"} & request.given
    if chosen:
        raise ValueError(f"{', '.join(sorted(chosen))} cannot be combined with a tolerance")
    if (
        config.d is None
        and "d" not in request.overrides
        and not all(map(files.own_dimension, request.sources))
    ):
        raise ValueError("a tolerance needs the dimension; add d=100, or a line `d: 100` to the file")
    goal = Goal.create(config.tol, config.atol, config.max_seconds)
    points = config.xi if isinstance(config.xi, list) else [config.xi]
    if not points:
        raise ValueError("xi is empty; give starting points, as in xi=[0,0.5] or xi=[[1,2],[3,4]]")
    jobs = [
        Job.create(equation, 1, 1, config.mlp.sampler, config.mlp.dtype)
        for xi in points
        for equation in request.equations(**({} if xi is None else {"xi": xi}))
    ]
    with contextlib.closing(backend.start(config)) as workers:
        for job in jobs:
            estimate = solve_to_tolerance(job, goal, config.seed, workers)
            equation, text = job.equation, repr(estimate).removeprefix("Estimate(")[:-1]
            print(f"{equation.name} d={equation.d} xi={brief(equation.fields['xi'], 40)}: {text}", flush=True)


def merge(config: Config) -> None:
    """Add the runs of other stores, or of exported runs.csv files, to the store."""
    contents = [archive.read(Path(source).expanduser()) for source in config.merge]
    if config.dry_run:
        return
    with contextlib.closing(Store(config.store, write=True)) as store:
        for source, (runs, grids) in zip(config.merge, contents, strict=True):
            added = store.add(runs.values(), grids)
            print(f"{source}: {added} of its {len(runs)} runs were new to {store.path}.")
