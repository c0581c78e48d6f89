"""What the template lays out: sections, and tables whose cells may link to other places on the page."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd

from reports.render.formats import Part

_ROW_NAMES = ("Equation", "Problem", "Method", "d", "n")
"""The headings of the columns that say what a row is about."""
_MOST_ROW_NAMES = 2
_LONGEST_WORDS = 45


class Cell(NamedTuple):
    text: str
    link: str = ""
    """The anchor that it leads to."""
    look: str = ""
    """A class of page.css."""
    remark: str = ""
    """A second line, in small print."""


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Cell]]

    @property
    def styles(self) -> list[str]:
        """A class of page.css for each column. Those that name the rows stay in view when it scrolls."""
        names = list(itertools.takewhile(_ROW_NAMES.__contains__, self.headings))[:_MOST_ROW_NAMES]
        others = range(len(names), len(self.headings))
        return ["name"] * len(names) + [_style([row[i] for row in self.rows]) for i in others]


class Exhibit(NamedTuple):
    """What the page has beside the `Part`s of every format."""

    kind: Literal["statement", "charts", "table", "reasons", "section"]
    content: Any
    """That of "reasons" holds paragraphs by their anchors."""


class Section(NamedTuple):
    title: str
    anchor: str
    items: Sequence[Part | Exhibit]
    is_open: bool = True
    """Otherwise only its title shows, until a reader clicks it or follows a link into it."""


def _style(cells: list[Cell]) -> str:
    if any(len(cell.text) > _LONGEST_WORDS for cell in cells):
        return "prose"
    has_results = any(cell.look in ("missed", "untried") for cell in cells)  # words in place of numbers
    has_numbers = any(cell.text.lstrip("<>-+ ")[:1].isdigit() for cell in cells)
    return "number" if has_results or has_numbers else "word"


def table(frame: pd.DataFrame, anchors: Mapping[str, str]) -> Exhibit:
    """A frame of text. `anchors` says where the names of problems and equations lead."""

    def cell(heading: str, text: str) -> Cell:
        if heading == "Verdict":
            return Cell(text, look=f"verdict {text}")
        names_a_problem = heading in ("Equation", "Problem") or heading.endswith("(problem)")
        return Cell(text, anchors.get(text, "") if names_a_problem else "")

    rows = [list(map(cell, frame.columns, texts)) for texts in frame.values.tolist()]
    return Exhibit("table", Table(list(frame.columns), rows))


def shown(parts: Iterable[Part], anchors: Mapping[str, str]) -> list[Part | Exhibit]:
    return [table(part.content, anchors) if part.kind == "table" else part for part in parts]


def inner(section: Section) -> Exhibit:
    return Exhibit("section", section)
