"""Grids as version 0.1 stored them, when there were three methods and none described itself."""

from msgspec.structs import replace

from reports.store.records import Cell, ClaimRule, Entrant, Grid, Role

_ROUNDING = 2e-6


def _entrant(cell: Cell) -> Entrant:
    if cell.solver == "mlp":
        remedies = "raise n_max or runs", "raise n_max, or shorten T", "raise mlp.steps"
        return Entrant("MLP", ClaimRule("terms", *remedies, paired=True, rounding=_ROUNDING))
    if cell.solver == "ds":
        order = 1 if cell.settings["order"] == 1 else 2
        return Entrant(
            "DS", ClaimRule("runs", "raise ds.runs", "", "raise ds.steps", order, False, _ROUNDING)
        )
    return Entrant("the true value", ClaimRule("stated", "give a more precise reference"))


def _described(cell: Cell) -> Cell:
    settings = cell.settings
    if cell.solver == "mlp":
        kind = "stratified" if settings["stratify"] else "plain"
        return replace(cell, line=f"{kind} MLP ({settings['sampler']})", budget=f"n = {settings['n']}")
    if cell.solver == "ds":
        return replace(cell, line="DS", budget=str(settings["preset"]))
    return cell


def upgraded(grid: Grid) -> Grid:
    if grid.entrants:
        return grid
    entrants = {cell.solver: _entrant(cell) for cell in grid.cells if not cell.plays(Role.COMPARE)}
    return replace(grid, cells=[_described(cell) for cell in grid.cells], entrants=entrants)
