"""Do the planned runs that the store lacks, and store each as it finishes."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bench import signals
from bench.experiment.planning import Planned
from bench.experiment.progress import Progress
from bench.protocol import Backend, Failure, Method, Order, Outcome, Remote, Result, scorable
from reports.exits import StoreError
from reports.store.database import Store

_LONG_CORE_SECONDS = 600.0
_WORTH_A_LINE = 30.0
"""A run that takes more seconds than this is announced when it ends."""
_LEAST_SECONDS, _UNKNOWN_SECONDS = 1e-3, 1.0


@dataclass(frozen=True)
class Pending:
    cell: Planned
    order: Order[Any]
    seconds: float
    """This is how long the run is expected to take."""
    long: bool


class Work:
    """This holds the planned runs that the store lacks."""

    def __init__(self, cells: Sequence[Planned], store: Store | None, cores: int) -> None:
        self.total = len({order.key for cell in cells for order in cell.orders})
        self.pending: dict[str, Pending] = {}
        self.untimed: list[str] = []
        """These methods cannot tell how long they will take."""
        for cell in cells:
            if not (orders := [order for order in cell.orders if not (store and store.has(order.key))]):
                continue
            if (seconds := cell.method.seconds(cell.budget, cores)) is None:
                seconds = _UNKNOWN_SECONDS
                self.untimed = list(dict.fromkeys([*self.untimed, cell.method.name]))
            for order in orders:
                saved = store.checkpoint(order.key) if store else None
                left = max(seconds - (saved[0] if saved else 0), _LEAST_SECONDS)
                self.pending.setdefault(
                    order.key, Pending(cell, order, left, seconds * cores > _LONG_CORE_SECONDS)
                )

    @property
    def seconds(self) -> float:
        return sum(pending.seconds for pending in self.pending.values())

    @property
    def cells(self) -> list[Planned]:
        return list(dict.fromkeys(pending.cell for pending in self.pending.values()))

    def batches(self) -> Iterator[tuple[Method[Any], list[Order[Any]]]]:
        """Yield the runs method by method, with long runs last, so that tables take shape early."""
        for long in False, True:
            for method in dict.fromkeys(cell.method for cell in self.cells):
                own = [p.order for p in self.pending.values() if p.cell.method is method and p.long == long]
                if own:
                    yield method, own


class Execution:
    """This does the work, and is the `Site` that methods solve on."""

    def __init__(self, work: Work, store: Store, backend: Backend, remote: Remote | None) -> None:
        self.backend, self.remote = backend, remote
        self.failures: dict[Planned, Failure] = {}
        self._work, self._store = work, store
        self._progress = Progress(work.seconds)
        self._under_way: dict[str, float] = {}

    def run(self) -> None:
        with contextlib.closing(self._progress):
            for method, orders in self._work.batches():
                self.advance(orders[0], 0)
                with contextlib.closing(method.solve(orders, self)) as results:
                    for order, result in results:
                        signals.check()
                        self._take(self._work.pending[order.key], result)

    def begin(self, order: Order[Any]) -> bool:
        pending = self._work.pending[order.key]
        self.advance(order, 0)
        if pending.cell in self.failures or self._store.has(order.key):
            self._pass(pending)
            return False
        return True

    def advance(self, order: Order[Any], share: float) -> None:
        signals.check()
        pending = self._work.pending[order.key]
        self._under_way[order.key] = pending.seconds * share
        self._progress.show(pending.cell.label, sum(self._under_way.values()))

    def say(self, order: Order[Any], text: str) -> None:
        self._progress.say(f"{self._work.pending[order.key].cell.label}: {text}")

    def checkpoint(self, order: Order[Any]) -> bytes | None:
        saved = self._store.checkpoint(order.key)
        return saved[1] if saved else None

    def save_checkpoint(self, order: Order[Any], seconds: float, state: bytes) -> None:
        self._store.save_checkpoint(order.key, seconds, state)

    def _pass(self, pending: Pending) -> None:
        self._under_way.pop(pending.order.key, None)
        self._progress.advance(pending.seconds)
        self._progress.show(pending.cell.label, sum(self._under_way.values()))

    def _take(self, pending: Pending, result: Result) -> None:
        result = scorable(result)
        if isinstance(result, Failure):
            self.failures.setdefault(pending.cell, result)
        else:
            self._keep(pending, result)
        self._pass(pending)

    def _keep(self, pending: Pending, outcome: Outcome) -> None:
        run = pending.cell.record(pending.order, outcome)
        try:
            self._store.add([run])
        except StoreError as error:
            lost = f"{pending.cell.label}, run {run.run} = {run.value}"
            raise StoreError(f"{error}\nNot stored: {lost}") from None
        if min(run.seconds, pending.seconds * self.backend.cores) > _WORTH_A_LINE:
            value = " ".join(f"{v:.7g}" for v in run.value)
            self.say(pending.order, f"run {run.run} gave {value} in {run.seconds:.0f} s")
