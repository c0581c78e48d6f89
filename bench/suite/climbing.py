"""One cell of the suite: a method climbs its efforts on a problem, and does only runs that can matter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from bench.experiment.planning import Planned
from bench.protocol import Failure, Method, Order, Result
from bench.suite.process import Overran
from reports.judge.blocks import Sample
from reports.leaderboard import targets
from reports.store.records import Ending, Overrun, Run

Runner = Callable[[Method[Any], Order[Any], float], tuple[Result | Overran, float]]
"""A runner is called as `TimedProcess.run` is."""

_UNEVENNESS = 1.25
"""A run may take this many times its share of the time that is left."""
_SHARE_FOR_MORE_RUNS = 0.08
"""An effort gets more than the least number of runs while they all fit in this share of `max_seconds`."""
_MOST_GROWTH = 10.0
"""A forecast assumes that seconds grow by at most this factor from one effort to the next."""
_INSTANT = 1e-9
_FAILURES_IN_A_ROW = 2
_STALL_EFFORTS, _STALL_GROWTH, _STALL_CHANGE, _STALL_SHARE = 3, 10, 0.1, 0.01


class _End(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


@dataclass
class Climber:
    truth: np.ndarray
    goals: list[float]
    max_seconds: float
    stored: Mapping[str, Run]
    runner: Runner
    keep: Callable[[Run], None]
    overrun: Overrun | None = None
    """At first this is an earlier request's, so that a run is not started again with no more time."""
    efforts: list[Sample] = field(default_factory=list)
    declined: str | None = None
    spent: float = 0.0

    def climb(self, ladder: Sequence[Planned]) -> Ending:
        try:
            for rung, below in zip(ladder, [None, *ladder], strict=False):
                self._try(rung, below)
                if not self._open_goals():
                    return Ending.REACHED
                if self._keeps_failing():
                    return Ending.FAILED
        except _End as end:
            return end.ending
        return Ending.STALLED if self._has_stalled() else Ending.EFFORTS

    def _open_goals(self) -> list[float]:
        reached = targets.reached(self.efforts, self.truth, self.goals)
        return [goal for goal in self.goals if goal not in reached]

    def _keeps_failing(self) -> bool:
        return (
            sum(bool(effort.failure) for effort in self.efforts[-_FAILURES_IN_A_ROW:]) == _FAILURES_IN_A_ROW
        )

    def _has_stalled(self) -> bool:
        """Return whether ten times the work has moved the value by under a tenth of its error.

        This is asked only after the last effort, since training may leave a plateau at any time.
        """
        last = [effort for effort in self.efforts if effort.runs][-_STALL_EFFORTS:]
        if len(last) < _STALL_EFFORTS:
            return False
        least = max(_STALL_GROWTH * targets.seconds(last[0]), _STALL_SHARE * self.max_seconds)
        change = max(targets.relative(effort.mean - last[-1].mean, self.truth) for effort in last)
        error = targets.error_so_far(last[-1], self.truth)
        return bool(targets.seconds(last[-1]) >= least and change < _STALL_CHANGE * error)

    def _forecast(self, rung: Planned, below: Planned | None) -> float:
        """Forecast a run's seconds, on the low side, since it is better to stop a run than to deny it."""
        if below is None or not self.efforts[-1].runs:
            return 0.0
        times = [targets.seconds(effort) for effort in self.efforts[-2:] if effort.runs]
        growth = min(times[-1] / max(times[0], _INSTANT), _MOST_GROWTH)
        now, then = (cell.method.seconds(cell.budget, 1) for cell in (rung, below))
        if now and then:
            growth = min(growth, now / then)
        return times[-1] * max(growth, 1)

    def _limit(self, key: str, runs_to_do: int, expected: float) -> float:
        """Return the run's limit, or end the climb if too few runs can fit for the effort to count."""
        left = self.max_seconds - self.spent
        limit = min(left, _UNEVENNESS * left / runs_to_do)
        if self.overrun and self.overrun.key == key:
            expected = max(expected, self.overrun.seconds * _UNEVENNESS)
        if expected >= limit:
            raise _End(Ending.TIME)
        return limit

    def _run(self, rung: Planned, order: Order[Any], limit: float) -> Run | Failure:
        result, seconds = self.runner(rung.method, order, limit)
        if isinstance(result, Overran):
            self.overrun = Overrun(order.key, limit)
            raise _End(Ending.TIME)
        if not isinstance(result, Failure):
            self.keep(run := rung.record(order, result))
            return run
        if result.declined:
            self.declined = result.reason
            raise _End(Ending.DECLINED)
        self.spent += seconds
        return result

    def _wanted(self, rung: Planned, runs: list[Run]) -> int:
        """The number of runs follows from the first one's seconds, and never from their errors."""
        affordable = 0.0
        if runs:
            room = min(_SHARE_FOR_MORE_RUNS * self.max_seconds, (self.max_seconds - self.spent) / 2)
            affordable = room / max(runs[0].seconds, _INSTANT)
        return int(min(max(affordable, targets.LEAST_RUNS), len(rung.orders)))

    def _try(self, rung: Planned, below: Planned | None) -> None:
        """Do the effort's runs, until all are done or they show that it can meet no open target."""
        cell, lower, runs = rung.cell(), list(self.efforts), list[Run]()
        expected, wanted = self._forecast(rung, below), self._wanted(rung, [])
        while len(runs) < wanted:
            order = rung.orders[len(runs)]
            run = self.stored.get(order.key) or self._run(
                rung, order, self._limit(order.key, max(targets.LEAST_RUNS - len(runs), 1), expected)
            )
            if isinstance(run, Failure):
                self.efforts = [
                    *lower,
                    Sample(replace(cell, keys=cell.keys[:wanted], failure=run.reason), runs),
                ]
                return
            runs.append(run)
            self.spent += run.seconds
            if len(runs) == 1:
                wanted = self._wanted(rung, runs)
            effort, expected = (
                Sample(replace(cell, keys=cell.keys[:wanted]), runs),
                min(r.seconds for r in runs),
            )
            self.efforts = [*lower, effort]
            if targets.least_error(effort, self.truth) > max(self._open_goals(), default=0):
                return
