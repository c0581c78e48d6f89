"""Markdown, LaTeX and CSV. Every string is escaped here, so names from users stay text."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from reports.store.archive import guarded


class Part(NamedTuple):
    kind: Literal["heading", "subheading", "text", "code", "table", "figure"]
    content: Any
    """It is text, lines of code, a frame of strings, or a figure's relative path."""


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _markdown_text(text: str) -> str:
    special = r"[\\`*\[\]|#~$]|(?<![^\W_])_|_(?![^\W_])|(?<=\w)@|:(?=//)|(?<=www)\."
    text = re.sub(special, lambda found: "\\" + found[0], printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _pipes(frame: pd.DataFrame) -> str:
    words = [frame[c].str.contains(r"[a-df-z]").any() for c in frame]
    align = ["left" if is_text else "right" for is_text in words]
    return str(frame.to_markdown(index=False, disable_numparse=True, colalign=align))


def markdown(parts: Iterable[Part]) -> str:
    pieces = []
    for kind, content in parts:
        if kind == "table":
            pieces.append(_pipes(content.map(_markdown_text).rename(columns=_markdown_text)))
        elif kind == "code":
            pieces.append("\n".join(f"    {printable(line)}" for line in content))
        elif kind == "figure":
            pieces.append(f"![]({content})")
        else:
            pieces.append(
                {"heading": "## ", "subheading": "### ", "text": ""}[kind] + _markdown_text(content)
            )
    return "\n\n".join(pieces) + "\n"


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}',
    "`": r"\`{}", "[": "{[}", "]": "{]}", "*": "{*}", "²": r"$^2$", "±": r"$\pm$", "\u2212": "-",
}  # fmt: skip
_HEADING_WIDTH = 18
_PREAMBLE = r"""% Compile twice, so that the headings line up with their columns.
\documentclass{article}
\usepackage[landscape,margin=12mm,includefoot]{geometry}
\usepackage{booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\setlength{\tabcolsep}{3pt}
\begin{document}
\small\raggedright"""


def _latex_text(text: str) -> str:
    def character(c: str) -> str:
        # pdflatex knows the accented letters of Latin-1, and stops at most others.
        if c.isascii() or c in "ßæÆøØ" or (ord(c) < 256 and len(unicodedata.normalize("NFD", c)) == 2):
            return c
        return f"(U+{ord(c):04X})"

    return "".join(_LATEX.get(c) or character(c) for c in printable(text))


def _latex_cells(frame: pd.DataFrame) -> tuple[str, str, str]:
    """Return a table's column specification, its row of headings, and its other rows."""

    def heading(name: str) -> str:
        pieces = re.split(r" (?=\()", name)
        lines = [
            line for piece in pieces for line in textwrap.wrap(piece, _HEADING_WIDTH, break_long_words=False)
        ]
        return r"\shortstack[r]{" + r"\\".join(map(_latex_text, lines)) + "}"

    prose = [frame[c].str.len().max() > 40 for c in frame]
    columns = "".join(r"p{55mm}" if is_prose else "r" for is_prose in prose)
    rows = [" & ".join(map(_latex_text, row)) + r" \\" for row in frame.itertuples(index=False)]
    return columns, " & ".join(map(heading, frame.columns)) + r" \\ \midrule", "\n".join(rows)


def _latex_table(frame: pd.DataFrame) -> str:
    columns, headings, rows = _latex_cells(frame)
    opening = rf"{{\footnotesize\begin{{longtable}}[l]{{{columns}}} \toprule"
    return "\n".join([opening, rf"{headings} \endhead", rows, r"\bottomrule \end{longtable}}"])


def bare_tables(stem: str, parts: Iterable[Part]) -> dict[str, str]:
    """Return each table as a `tabular` to \\input, under a path made of `stem` and the table's subheading."""
    files: dict[str, str] = {}
    name, taken = stem, Counter[str]()
    for kind, content in parts:
        if kind == "subheading":
            name = f"{stem}-{re.sub(r'[^a-z0-9.-]+', '_', content.lower())}"
        elif kind == "table" and not content.empty:
            taken[name] += 1
            columns, headings, rows = _latex_cells(content)
            lines = rf"\begin{{tabular}}{{{columns}}} \toprule", headings, rows, r"\bottomrule \end{tabular}"
            path = f"{name}-{taken[name]}.tex" if taken[name] > 1 else f"{name}.tex"
            files[path] = "\n".join(["% Needs \\usepackage{booktabs}.", *lines, ""])
    return files


def latex(parts: Iterable[Part]) -> str:
    """Return a whole document, without the figures, so that it compiles wherever it is copied."""
    pieces = [_PREAMBLE]
    for kind, content in parts:
        if kind == "table":
            pieces.append(_latex_table(content))
        elif kind == "code":
            pieces.append("\\\\\n".join(rf"\texttt{{{_latex_text(line)}}}" for line in content))
        elif kind != "figure":
            form = {"heading": r"\section*{%s}", "subheading": r"\subsection*{%s}", "text": "%s"}[kind]
            pieces.append(form % _latex_text(content))
    return "\n\n".join([*pieces, r"\end{document}"]) + "\n"


def csv(frames: Iterable[pd.DataFrame]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return " ".join(repr(float(v)) for v in value)
        if isinstance(value, str):
            return guarded(value)
        return "" if value is None else str(value)

    return str(pd.concat([frame.map(cell) for frame in frames]).to_csv(index=False, lineterminator="\n"))
