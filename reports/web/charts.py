"""What each plot shows, as plain data for charts.js."""

import html
from typing import Literal, TypedDict

import pandas as pd

from reports.judge.notes import ELSEWHERE
from reports.leaderboard import targets
from reports.render.formats import printable
from reports.render.page import Page
from semilinear.errors import brief

_LARGEST = 1e100
"""A logarithmic axis overflows on what a diverging method may return."""


class Series(TypedDict):
    name: str
    x: list[float]
    y: list[float]
    hover: list[str]


class Chart(TypedDict):
    """Seconds are on the horizontal axis."""

    kind: Literal["error", "share"]
    title: str
    full_title: str
    """For a saved picture, which does not stand in a section."""
    axis: str
    series: list[Series]


def _text(name: object, width: int = 60) -> str:
    """Plotly reads some HTML tags in its labels, and these three entities."""
    return html.escape(printable(brief(name, width)), quote=False)


def work_precision(
    subject: str, title: str, rows: pd.DataFrame, error: str = "true_error", axis: str = "True"
) -> Chart:
    for column in "seconds", error:
        rows = rows[rows[column].astype(float).between(0, _LARGEST, inclusive="neither")]
    series = []
    for method, line in rows.groupby("method", sort=False):
        is_foreign = any(ELSEWHERE in str(note) for note in line.get("note", []))
        name = _text(method, 30) + (f" ({ELSEWHERE})" if is_foreign else "")
        seconds, errors = line["seconds"].astype(float).tolist(), line[error].astype(float).tolist()
        points = zip(line["budget"], seconds, errors, strict=True)
        hover = [f"{_text(method)}<br>{_text(b)}<br>error {e:.2e} in {s:.3g} s" for b, s, e in points]
        series.append(Series(name=name, x=seconds, y=errors, hover=hover))
    return Chart(
        kind="error",
        title=title,
        full_title=f"{_text(subject)}: {title}",
        axis=f"{axis} relative L² error",
        series=series,
    )


def of_page(page: Page) -> list[Chart]:
    """One for each d. Where the true value is not known, MLP's reference stands in for it."""
    charts = []
    for d, rows in page.methods.groupby("d"):
        if rows["true_error"].notna().any():
            charts.append(work_precision(page.table.label, f"d = {d}", rows))
        else:
            title = f"d = {d}, against the MLP reference"
            charts.append(work_precision(page.table.label, title, rows, "error_mlp", "Estimated"))
    return [chart for chart in charts if chart["series"]]


def profiles(rows: pd.DataFrame) -> list[Chart]:
    """One for each target. Every line runs on to the right, so that the final shares can be compared."""
    charts = []
    for target, of_target in rows.groupby("target", sort=False):
        series, end = [], 2 * float(rows["seconds"].max())
        for method, line in of_target.groupby("method", sort=False):
            seconds, shares = line["seconds"].tolist(), line["share"].tolist()
            x, y = [seconds[0], *seconds, end], [0, *shares, shares[-1]]
            tried = line["tried"].iloc[0]
            points = zip(x, y, strict=True)
            hover = [
                f"{_text(method)}<br>{share * tried:.0f} of {tried} within {s:.3g} s" for s, share in points
            ]
            series.append(Series(name=_text(method, 30), x=x, y=y, hover=hover))
        title = f"True error {targets.label(target)}"
        full_title = f"Problems solved to a true error of {targets.label(target)}"
        charts.append(
            Chart(
                kind="share", title=title, full_title=full_title, axis="Solved, of those tried", series=series
            )
        )
    return charts
