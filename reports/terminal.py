"""Tables that fit the terminal. Columns that matter less give way, and no number is cut."""

from collections.abc import Sequence

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from reports.judge import fits
from reports.judge.notes import notes
from reports.judge.sweeps import Sweep
from reports.leaderboard import targets
from reports.leaderboard.page import Leaderboard
from reports.render import headings, sweeps
from reports.render.formats import printable
from reports.render.page import Page

_BETWEEN_COLUMNS = 3
_LEVELS = ("d", "n", "Result", "Error (DS)", "Error (MLP)", "True error", "Runtime (s)")
_WIDE = 110
_WORDS = (
    "Derivative",
    "Method",
    "Budget",
    "Note",
    "Verdict",
    "Relative to the value",
    "Equation",
    "xi",
    "Problem",
)
"""These columns hold text, which may break anywhere. Other columns break only between numbers."""
_NARROWEST_TEXT = 12


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means a disagreement


def console() -> Console:
    """Names and formulas stay as they were written."""
    return _Console(markup=False, emoji=False, highlight=False)


def _narrowest(frame: pd.DataFrame, heading: str) -> int:
    longest = max(cell_len(word) for text in (heading, *frame[heading]) for word in text.split())
    return min(longest, _NARROWEST_TEXT) if heading in _WORDS else longest


def fitted(frame: pd.DataFrame, width: int, spare: Sequence[str] = ()) -> Table:
    """`frame` holds text. The columns in `spare` are dropped, in that order, until the rest fits."""
    frame = frame.map(printable).rename(columns=printable)
    widths = {heading: _narrowest(frame, heading) for heading in frame}

    def room() -> int:
        return width - sum(widths.values()) - _BETWEEN_COLUMNS * (len(widths) - 1)

    for heading in spare:
        if room() < 0:
            widths.pop(heading, None)
    cells = {heading: max(widths[heading], *map(cell_len, frame[heading])) for heading in widths}
    for wanted in cells, {heading: max(cells[heading], cell_len(heading)) for heading in widths}:
        for _, heading in sorted((wanted[heading] - widths[heading], heading) for heading in widths):
            widths[heading] = min(wanted[heading], widths[heading] + max(room(), 0))
    table = Table(box=box.MARKDOWN, show_edge=False, pad_edge=False)
    for heading, size in widths.items():
        justify = "left" if heading in _WORDS else "right"
        table.add_column(heading, justify=justify, overflow="fold", max_width=size)  # type: ignore[arg-type]
    for row in frame[list(widths)].itertuples(index=False):
        table.add_row(*row)
    return table


def _tables(page: Page, width: int) -> list[Table]:
    wanted = (*_LEVELS, "Evaluations (true count)") if width >= _WIDE else _LEVELS
    levels = {heading: headings.LEVELS[heading] for heading in wanted}
    verdicts = {heading: headings.VERDICTS[heading] for heading in ("d", "Verdict", "Relative to the value")}
    frames = [
        headings.shown(page.levels, levels),
        headings.shown(page.other_methods, headings.METHODS),
        page.fit_table(),
        page.derivative_table(),
        headings.shown(page.verdicts, headings.REFERENCES),
        headings.shown(page.verdicts, verdicts),
    ]
    spare = "Error (DS)", "Error (MLP)", "True error (DS)", "Note", "Mean", "Runtime (s)"
    return [fitted(frame, width, spare) for frame in frames if len(frame.columns) > 1]


def show(pages: Sequence[Page]) -> None:
    out = console()
    for page in pages:
        out.print(printable(page.heading), style="bold")
        out.print(printable("; ".join(page.formulas())))
        out.print(printable(page.settings()))
        if page.missing:
            out.print(f"UNFINISHED: {page.missing} run(s) are missing.", style="yellow")
        for table in _tables(page, out.width):
            out.print("", table)
        out.print()
        for note in notes(page.table):
            out.print(printable(note), style="yellow")


def show_sweeps(swept: Sequence[Sweep]) -> None:
    if swept:
        out = console()
        out.print(sweeps.HEADING, style="bold")
        out.print(fitted(sweeps.orders(swept), out.width, ["Budget", "Order of the seconds", "Equation"]), "")


def _split(frame: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """Split it into as many tables as its columns need, each of which starts with the first column."""
    first, *others = frame.columns
    room = width - min(max(map(cell_len, frame[first])), width // 3)
    groups: list[list[str]] = []
    used = room
    for heading in others:
        needed = _narrowest(frame, heading) + _BETWEEN_COLUMNS
        if used + needed > room:
            groups.append([])
            used = 0
        groups[-1].append(heading)
        used += needed
    return [frame[[first, *group]] for group in groups]


def show_board(board: Leaderboard) -> None:
    out = console()
    for target in board.targets if board.titles else []:
        out.print(f"Seconds to a true error of {targets.label(target)}", style="bold")
        for part in _split(board.times(target).drop(columns="Quickest"), out.width):
            out.print(fitted(part, out.width), "")
    for group in board.contested:
        overview = board.overview_of(group)
        out.print(group.heading, style="bold")
        out.print(
            fitted(overview, out.width, [name for name in overview if name.startswith("Quickest")][::-1]), ""
        )
    if len(board.fits):
        out.print(fits.HEADING, style="bold")
        out.print(fitted(board.fit_table(), out.width, ["Note"]), "")
    for text in board.conditions():
        out.print(printable(text))
    for text in board.troubles(refusals=len(board.problems) == 1):
        out.print(printable(text), style="yellow")
