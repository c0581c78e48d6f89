"""Runs that were made and timed elsewhere, as in another language, and come in a CSV file."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.methods.results_file import Row, read_rows
from bench.protocol import Budget, Method, Order, Outcome, Results, Site, one_by_one
from reports.store.identity import problem
from reports.store.records import Entrant, Machine
from semilinear import Equation

_UNKNOWN = Machine("elsewhere", None, "unknown")


def _recall(order: Order[list[Row]]) -> Outcome:
    row = order.budget.task[order.run]
    return Outcome(row.value, row.seconds, 0, machine=_UNKNOWN)


class Elsewhere(Method[list[Row]]):
    def __init__(self, title: str, rows: list[Row]) -> None:
        self.name, self._title, self._rows = f"{title}/elsewhere", title, rows
        self._unused = list(rows)

    @property
    def version(self) -> str:
        return "elsewhere"

    def entrant(self) -> Entrant:
        return Entrant(self._title, timed_elsewhere=True)

    def budgets(self, equation: Equation, cores: int) -> list[Budget[list[Row]]]:
        def belongs(row: Row) -> bool:
            return (row.equation, row.d) == (equation.name, equation.d)

        by_effort = defaultdict(list)
        for row in filter(belongs, self._rows):
            if len(row.value) != equation.k and np.isfinite(row.value).all():
                raise ValueError(
                    f"{row.place}: value has {len(row.value)} number(s), but {equation.name} has "
                    f"{equation.k} component(s). Put a space between them"
                )
            by_effort[row.effort].append(row)
        self._unused = [row for row in self._unused if not belongs(row)]
        return [
            Budget(
                equation=equation,
                task=rows,
                identity=[self.name, problem(equation), effort, [(row.value, row.seconds) for row in rows]],
                seed=0,
                runs=len(rows),
                settings={"effort": effort},
                line=self._title,
                label=effort,
            )
            for effort, rows in by_effort.items()
        ]

    def left_over(self) -> str | None:
        if not self._unused:
            return None
        cells = list(dict.fromkeys(f"{row.equation} at d = {row.d}" for row in self._unused))
        named = ", ".join(cells[:3]) + (", and more" if len(cells) > 3 else "")
        return (
            f"{len(self._unused)} run(s) of {self._title} are left out, from {self._unused[0].place} on, "
            f"since equation= and d= do not ask for {named}"
        )

    def seconds(self, budget: Budget[list[Row]], cores: int) -> float:
        return 0.0

    def solve(self, orders: Sequence[Order[list[Row]]], site: Site) -> Results:
        return one_by_one(_recall, orders, site)


def read(paths: Sequence[str]) -> list[Method[Any]]:
    """Return one method for each name in the files."""
    by_method = defaultdict(list)
    for path in dict.fromkeys(Path(path).expanduser() for path in paths):
        for row in read_rows(path):
            by_method[row.method].append(row)
    return [Elsewhere(title, rows) for title, rows in by_method.items()]
