"""A report as one web page, which needs no network. The template escapes every string."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2
import pandas as pd

from reports.leaderboard.page import Leaderboard
from reports.render import headings
from reports.render.formats import Part, printable
from reports.render.page import LEGEND, Page
from reports.web import charts
from reports.web.statement import statement

_SIGNATURE = b'<meta name="generator" content="picard-bench">'
_VERDICTS = {"Equation": ("table", str), "d": ("d", str)} | {
    heading: headings.VERDICTS[heading] for heading in ("Verdict", "True value", "Relative to the value")
}


class Exhibit(NamedTuple):
    """What the page has beside the `Part`s of every format."""

    kind: Literal["statement", "charts"]
    content: Any


class Section(NamedTuple):
    title: str
    items: Sequence[Part | Exhibit]


def _verdicts(pages: Sequence[Page]) -> Section:
    rows = pd.concat([headings.shown(page.verdicts, _VERDICTS) for page in pages])
    table = rows[[heading for heading in _VERDICTS if heading in rows]].fillna("")
    counts = ", ".join(f"{count} {word}" for word, count in table["Verdict"].value_counts().items())
    meaning = "A verdict says whether the methods and the true value agree within their own errors"
    return Section("Verdicts", [Part("text", f"{meaning}: {counts}."), Part("table", table)])


def _equation(page: Page) -> Section:
    heading, *parts = page.summary()
    opening = list(itertools.takewhile(lambda part: part.kind in ("code", "text"), parts))
    typeset = Exhibit("statement", statement(page.table.grid.equation))
    plots = Exhibit("charts", charts.of_page(page))
    return Section(heading.content, [typeset, *opening, plots, *parts[len(opening) :], *page.details()])


def _board(board: Leaderboard) -> Iterator[Section]:
    heading, *parts = board.parts()
    if plots := charts.profiles(board.profile):
        place = 1 + [part.kind for part in parts].index("table")
        note = Part("text", "The share of the problems that a method solves within a given time:")
        yield Section(heading.content, [*parts[:place], note, Exhibit("charts", plots), *parts[place:]])
    else:
        yield Section(heading.content, parts)
    for label, fields in ((p.label, p.block.grid.equation) for p in board.problems):
        work = charts.work_precision("Work and precision", board.work[board.work["problem"] == label])
        items = [Exhibit("statement", statement(fields)), Exhibit("charts", [work] if work["series"] else [])]
        yield Section(label, items)


def _sections(pages: Sequence[Page], board: Leaderboard | None) -> Iterator[Section]:
    if pages:
        yield _verdicts(pages)
    if board:
        yield from _board(board)
    if pages:
        yield from map(_equation, pages)
        yield Section("The columns", [LEGEND])


def _is_prose(cells: Iterable[str]) -> bool:
    return any(len(cell) > 45 for cell in cells)


def _has_numbers(cells: Iterable[str]) -> bool:
    return any(cell.lstrip("<>-+ ")[:1].isdigit() for cell in cells)


def is_foreign(path: Path) -> bool:
    """Whether something other than a report's page is there."""
    try:
        with path.open("rb") as file:
            return _SIGNATURE not in file.read(1000)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True


def index(pages: Sequence[Page], board: Leaderboard | None) -> str:
    sections = list(_sections(pages, board))
    loader = jinja2.PackageLoader(__name__, ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    environment.tests |= {"prose": _is_prose, "numbers": _has_numbers}
    # Importing plotly's figure classes would take longer than all the rest.
    library = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template("page.jinja").render(sections=sections, library=library)
