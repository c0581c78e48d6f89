"""Records of a suite that was never run, for tests of what reports make of them."""

from msgspec.structs import replace

from reports.leaderboard import standings
from reports.leaderboard.page import Leaderboard
from reports.store import archive, identity
from reports.store.records import Cell, Climb, Ending, Entrant, Extras, Grid, Machine, Run
from semilinear import Equation

_IRREDUCIBLE = {"d": 20, "T": 1, "sigma": 1, "f": "-u**2", "g": "sum(cos(x))"}


class MadeUpSuite:
    def __init__(self):
        self.runs, self.grids = {}, []

    def _cell(self, role, method, budget, values, seconds, extras):
        keys = [str(len(self.runs) + run) for run in range(len(values))]
        for run, (key, value, extra) in enumerate(zip(keys, values, extras, strict=True)):
            described = {}, extra, {}, "1", {}, Machine("a processor", 1, ""), ""
            self.runs[key] = Run(key, "", method, 1, 0, run, 0, [value], seconds, 1, *described)
        return Cell(role, method, {}, keys, budget=budget)

    def problem(
        self,
        name,
        truth=1.0,
        uncertainty=1e-9,
        shifts=(),
        shift_error=0.0,
        source=None,
        equation=None,
        **fields,
    ):
        """`shifts` are those with f dropped and with f made linear, relative to the true value."""
        equation = equation or Equation(**_IRREDUCIBLE | fields)
        known = Extras(error=[uncertainty], method="closed form", source=source)
        cells = [self._cell("truth", "exact", "", [truth], 1.0, [known])]
        for change, shift in zip((standings.WITHOUT_F, standings.LINEAR_F), shifts, strict=False):
            measured = [Extras(error=[shift_error * truth])]
            cells.append(self._cell("strength", "strength", change, [truth * (1 + shift)], 1.0, measured))
        grid = Grid(
            series=name,
            equation=equation.fields | {"name": name},
            problem=identity.problem(equation),
            settings={},
            algorithms={},
            cells=cells,
            climb=Climb(f"{name} d={equation.d}", len(self.grids), 100.0, Ending.EFFORTS),
            id=name,
            asked="",
        )
        self.grids.append(grid)
        return grid

    def entry(
        self, problem, method, *efforts, failure=None, declined=None, ending=Ending.EFFORTS, intervals=None
    ):
        """Each effort is its seconds and the relative error of its three runs, which state `intervals`."""
        truth = self.runs[problem.cells[0].keys[0]].value[0]
        extras = [Extras(interval=ends and [[ends[0]], [ends[1]]]) for ends in intervals or [None] * 3]
        cells = [
            self._cell(method, method, str(place), [truth * (1 + error)] * 3, seconds, extras)
            for place, (seconds, error) in enumerate([] if declined else efforts)
        ]
        if failure:
            cells.append(Cell(method, method, {}, ["never done"], failure=failure))
        entrants, climb = {method: Entrant(method, declined=declined)}, replace(problem.climb, ending=ending)
        self.grids.append(
            replace(problem, cells=cells, entrants=entrants, climb=climb, id=problem.id + method)
        )

    def board(self, targets=None):
        return Leaderboard(standings.problems(self.runs, self.grids, targets))

    def export(self, folder):
        for name, text in archive.export(self.runs.values(), self.grids).items():
            (folder / name).write_text(text, encoding="utf-8")
