"""Do the suite's cells side by side, one to a core, and store each run as it finishes."""

import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from bench.experiment.planning import Planned
from bench.experiment.progress import Progress
from bench.protocol import Failure, Outcome
from bench.suite.climbing import Climber
from bench.suite.fitting import fit_all
from bench.suite.planning import PlannedEntry, PlannedProblem
from bench.suite.process import TimedProcess, one_thread_each
from reports.judge.blocks import Sample
from reports.leaderboard import targets
from reports.store.database import Store
from reports.store.records import Ending, Grid, Run

_FACT_SECONDS = 300.0
"""This limits the time for a true value, or on one measure of a problem's strength."""
_AMPLE_SECONDS = 1e6
"""This is allowed to runs that were made elsewhere, and only need to be read."""
USUAL_SHARE = 0.45
"""A cell takes this share of `max_seconds` on average."""
_POLL_SECONDS = 0.5


class _Task(NamedTuple):
    label: str
    do: Callable[[TimedProcess], Grid]


class SuiteExecution:
    """Each process has a thread that waits for it. The calling thread alone uses the store."""

    def __init__(self, store: Store, cores: int, max_seconds: float) -> None:
        self._store, self._max_seconds = store, max_seconds
        self._runs, self._earlier = store.runs(), {grid.id: grid for grid in store.grids()}
        self._processes = [TimedProcess() for _ in range(cores)]
        self._finished: queue.SimpleQueue[Run | Grid | BaseException] = queue.SimpleQueue()
        self._failures: dict[str, str] = {}

    def run(self, problems: Sequence[PlannedProblem]) -> None:
        entries = [entry for problem in problems for entry in problem.entries]
        # A cell keeps its earlier result until it has a new one.
        fresh = [entry.grid for entry in entries if not entry.ladder or entry.grid.id not in self._earlier]
        self._store.add(grids=[*(problem.grid for problem in problems), *fresh])
        truths = [
            _Task(f"{c.label}: true value", functools.partial(self._facts, c, [c.truth])) for c in problems
        ]
        with one_thread_each(), contextlib.ExitStack() as stack:
            for process in self._processes:
                stack.callback(process.close)
            self._do_all(truths, seconds_each=1.0)
            tasks = [task for problem in problems for task in self._tasks(problem)]
            self._do_all(tasks, seconds_each=USUAL_SHARE * self._max_seconds)

    def _tasks(self, problem: PlannedProblem) -> list[_Task]:
        run = self._runs.get(problem.truth.orders[0].key)
        truth, climb = Sample(problem.truth.cell(), [run]) if run else None, problem.grid.climb
        assert climb
        if not truth or not targets.judged(truth, climb.targets):
            return []
        return [
            _Task(f"{problem.label}: strength", functools.partial(self._facts, problem, problem.strength)),
            *(
                _Task(f"{problem.label}: {entry.method.name}", functools.partial(self._climb, truth, entry))
                for entry in problem.entries
                if entry.ladder
            ),
        ]

    def _do_all(self, tasks: list[_Task], seconds_each: float) -> None:
        waiting: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        for task in tasks:
            waiting.put(task)
        for process in self._processes:
            threading.Thread(target=self._work, args=(process, waiting), daemon=True).start()
        each, done = seconds_each / len(self._processes), 0
        with contextlib.closing(Progress(each * len(tasks))) as progress:
            while done < len(tasks):
                progress.show(tasks[done].label)
                with contextlib.suppress(queue.Empty):
                    if self._take(self._finished.get(timeout=_POLL_SECONDS)):
                        done += 1
                        progress.advance(each)

    def _take(self, finished: Run | Grid | BaseException) -> bool:
        """Store it, and return whether it ends a task."""
        if isinstance(finished, BaseException):
            raise finished
        if isinstance(finished, Run):
            self._store.add([finished])
        else:
            self._store.add(grids=[finished])
        return isinstance(finished, Grid)

    def _work(self, process: TimedProcess, waiting: queue.SimpleQueue[_Task]) -> None:
        try:
            with contextlib.suppress(queue.Empty):
                while True:
                    self._finished.put(waiting.get_nowait().do(process))
        except BaseException as error:
            self._finished.put(error)

    def _keep(self, run: Run) -> None:
        self._runs[run.key] = run
        self._finished.put(run)

    def _facts(self, problem: PlannedProblem, cells: list[Planned], process: TimedProcess) -> Grid:
        for cell in cells:
            (order,) = cell.orders
            if order.key not in self._runs:
                result, _ = process.run(cell.method, order, _FACT_SECONDS)
                if isinstance(result, Outcome):
                    self._keep(cell.record(order, result))
                else:
                    self._failures[order.key] = (
                        result.reason if isinstance(result, Failure) else "it took too long"
                    )
        described = [replace(cell, failure=self._failures.get(cell.keys[0])) for cell in problem.grid.cells]
        return replace(problem.grid, cells=described)

    def _climb(self, truth: Sample, entry: PlannedEntry, process: TimedProcess) -> Grid:
        grid, name, limit = entry.grid, entry.method.name, self._max_seconds
        earlier = self._earlier.get(grid.id, grid)
        assert grid.climb and earlier.climb
        if earlier.cells and earlier.cells[0].keys[0] == entry.ladder[0].orders[0].key:  # the same runs go on
            limit = max(limit, earlier.climb.max_seconds)
        allowed = _AMPLE_SECONDS if grid.entrants[name].timed_elsewhere else self._max_seconds
        climber = Climber(
            truth.mean,
            targets.judged(truth, grid.climb.targets),
            allowed,
            self._runs,
            process.run,
            self._keep,
            earlier.climb.overrun,
        )
        ending = climber.climb(entry.ladder)
        overrun = climber.overrun if ending is Ending.TIME else None
        fits = fit_all([] if climber.declined else entry.fits, allowed, self._runs, process.run, self._keep)
        return replace(
            grid,
            cells=[*(effort.cell for effort in climber.efforts), *fits],
            entrants={name: replace(grid.entrants[name], declined=climber.declined)},
            climb=replace(grid.climb, max_seconds=limit, ending=ending, overrun=overrun),
        )
