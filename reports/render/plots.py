"""The paper's two log-log figures, and true error against seconds."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.judge.notes import ELSEWHERE
from reports.render.columns import REFERENCES
from reports.render.formats import printable
from reports.render.page import Page
from semilinear.errors import brief

_COLOURS = ("C3", "C0", "C2", "C1", "C4", "C5", "C6", "C7", "C8", "C9")
_MARKERS = "so^Dv<>"
_LARGEST = 1e100
"""A logarithmic axis overflows on what a diverging method may return."""


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Use our Matplotlib settings. The user's own may need LaTeX, or fonts that are not there."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        yield


def styles(labels: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return a colour and a marker for each."""
    return dict(zip(labels, zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)), strict=False))


def files(stem: str, figure: Figure, title: str) -> dict[str, bytes]:
    """Return the figure by path: as a PNG with the title, and as a PDF without, for a paper's own caption."""
    png, pdf = io.BytesIO(), io.BytesIO()
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(pdf, format="pdf", metadata={"Title": printable(title), "CreationDate": None})
        figure.suptitle(title, parse_math=False)
        figure.savefig(png, format="png", dpi=110, metadata={"Software": None})
    return {f"{stem}.png": png.getvalue(), f"{stem}.pdf": pdf.getvalue()}


def _finish(axes: Axes, xlabel: str) -> None:
    axes.set(xscale="log", yscale="log", xlabel=xlabel)
    axes.grid(alpha=0.3)


def positive(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame[frame[column].astype(float).between(0, _LARGEST, inclusive="neither")]


def _convergence(rows: pd.DataFrame, column: str) -> Figure:
    figure = Figure(figsize=(6, 4.2), layout="constrained")
    axes = figure.subplots()
    for d, group in rows.groupby("d"):
        axes.plot(group["evaluations"].astype(float), group[column].astype(float), "o-", label=f"d = {d}")
    _finish(axes, "Evaluations of random variables (the paper's count)")
    axes.set_ylabel("Relative L² error")
    axes.legend()
    return figure


def _work_precision(rows: pd.DataFrame) -> Figure:
    elsewhere = rows.get("note", pd.Series("", rows.index)).str.contains(ELSEWHERE).astype(bool)
    labels = [printable(brief(name, 30)) for name in rows["method"]]
    rows = rows.assign(label=np.char.add(labels, np.where(elsewhere, f" ({ELSEWHERE})", "")))
    looks = styles(sorted(set(rows["label"])))
    groups = list(rows.groupby("d"))
    across, down = min(len(groups), 3), (len(groups) + 2) // 3
    legend_height = 0.22 * (len(looks) // (across + 1) + 1)
    figure = Figure(figsize=(2 + 3.4 * across, 0.4 + 3.8 * down + legend_height), layout="constrained")
    lines = {}
    for place, (d, group) in enumerate(groups):
        axes = figure.add_subplot(down, across, place + 1)
        for label, line in group.groupby("label"):
            colour, marker = looks[label]
            (lines[label],) = axes.plot(
                line["seconds"].astype(float),
                line["true_error"].astype(float),
                color=colour,
                marker=marker,
                linestyle="--" if ELSEWHERE in str(label) else "-",
            )
        _finish(axes, "Seconds a run")
        axes.set(title=f"d = {d}", ylabel="" if place % 3 else "True relative L² error")
    legend = figure.legend(
        lines.values(), lines.keys(), loc="outside lower center", ncols=across + 1, fontsize="small"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def figures(page: Page) -> dict[str, bytes]:
    """Return the figures by path, relative to the output folder."""
    label, stem = brief(page.table.label, 35), f"figures/{page.table.slug}"
    result: dict[str, bytes] = {}
    with own_settings():
        for column, method in REFERENCES.items():
            if len(rows := positive(page.levels, column)):
                title = f"{label}: MLP against the {method.upper()} reference"
                result |= files(f"{stem}_{method}", _convergence(rows, column), title)
        if len(rows := positive(positive(page.work, "seconds"), "true_error")):
            result |= files(f"{stem}_work_precision", _work_precision(rows), f"{label}: work and precision")
    return result
