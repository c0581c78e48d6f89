"""The sections of the page, in order, and those that an experiment contributes."""

import itertools
from collections.abc import Mapping, Sequence

import pandas as pd

from reports.judge.sweeps import sweeps
from reports.leaderboard.page import Leaderboard
from reports.render import headings
from reports.render import sweeps as sweep_parts
from reports.render.formats import Part
from reports.render.page import LEGEND, Page
from reports.web import charts
from reports.web.layout import Exhibit, Section, shown, table
from reports.web.statement import statement
from reports.web.suite import Suite

_VERDICTS = {"Equation": ("table", str), "d": ("d", str)} | {
    heading: headings.VERDICTS[heading] for heading in ("Verdict", "True value", "Relative to the value")
}


def _verdicts(pages: Sequence[Page], anchors: Mapping[str, str]) -> Section:
    rows = pd.concat([headings.shown(page.verdicts, _VERDICTS) for page in pages])
    frame = rows[[heading for heading in _VERDICTS if heading in rows]].fillna("")
    counts = ", ".join(f"{count} {word}" for word, count in frame["Verdict"].value_counts().items())
    meaning = "A verdict says whether the methods and the true value agree within their own errors"
    return Section("Verdicts", "verdicts", [Part("text", f"{meaning}: {counts}."), table(frame, anchors)])


def _equation(page: Page, anchor: str, is_open: bool) -> Section:
    heading, *parts = page.summary()
    opening = list(itertools.takewhile(lambda part: part.kind in ("code", "text"), parts))
    typeset = Exhibit("statement", statement(page.table.grid.equation))
    plots = Exhibit("charts", charts.of_page(page))
    tables = shown([*parts[len(opening) :], *page.details()], {})
    return Section(heading.content, anchor, [typeset, *opening, plots, *tables], is_open)


def sections(pages: Sequence[Page], board: Leaderboard | None) -> list[Section]:
    suite = Suite(board).sections() if board else []
    if not pages:
        return suite
    anchors = {page.table.label: f"equation-{page.table.slug}" for page in pages}
    equations = [_equation(page, anchors[page.table.label], is_open=len(pages) == 1) for page in pages]
    if swept := sweeps([page.table for page in pages]):
        equations.append(Section(sweep_parts.HEADING, "sweeps", shown(sweep_parts.parts(swept), anchors)))
    return [_verdicts(pages, anchors), *suite, *equations, Section("The columns", "columns", [LEGEND])]
