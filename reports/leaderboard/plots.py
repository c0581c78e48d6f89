"""The share of problems solved against time, and each problem's true error against seconds."""

import math
from collections.abc import Collection

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from reports.leaderboard import targets
from reports.leaderboard.groups import Group
from reports.leaderboard.page import Leaderboard
from reports.render import plots
from reports.render.formats import printable
from semilinear.errors import brief

_ACROSS, _HEADLINE_ACROSS = 5, 4
"""The most panels in a row. The figure of the hardest problems has to be legible at the width of a page."""
_LEAST_ERROR, _LARGEST_ERROR = 1e-6, 10
"""What lies beyond is drawn at these, since it would squeeze the rest."""
_LEGEND_ROW = 0.3


def _range(values: pd.Series) -> tuple[float, float]:
    """For a logarithmic axis that all panels share. It holds at least one power of ten."""
    return values.min() / 4, values.max() * 4


def _panels(
    board: Leaderboard, drawn: Collection[str], count: int, across: int, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many panels, and one legend of the methods that are `drawn`."""
    styles = {title: style for title, style in plots.styles(board.titles.values()).items() if title in drawn}
    down, columns = math.ceil(count / across), max(across, 2)
    legend_height = _LEGEND_ROW * math.ceil(len(styles) / columns)
    figure = Figure(
        figsize=(max(size[0] * across, 6), size[1] * down + 0.4 + legend_height), layout="constrained"
    )
    panels = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    lines = [panels[0].plot([], [], color=colour, marker=marker)[0] for colour, marker in styles.values()]
    labels = [printable(brief(title, 40)) for title in styles]
    for text in figure.legend(lines, labels, loc="outside lower center", ncols=columns).get_texts():
        text.set_parse_math(False)
    return figure, panels


def _profile(board: Leaderboard) -> Figure:
    styles, rows = plots.styles(board.titles.values()), plots.positive(board.profile, "seconds")
    count = len(board.targets)
    figure, panels = _panels(board, set(rows["method"]), count, min(count, _ACROSS), (4, 3.6))
    first, last = _range(rows["seconds"])
    for axes, target in zip(panels, board.targets, strict=True):
        for title, line in rows[rows["target"] == target].groupby("method"):
            colour, marker = styles[str(title)]
            seconds, shares = [first, *line["seconds"], last], [0, *line["share"], line["share"].max()]
            axes.step(seconds, shares, where="post", color=colour, marker=marker, markevery=[-2])
        axes.set(xscale="log", xlim=(first, last), ylim=(0, 1.02), xlabel="Seconds a run")
        axes.xaxis.set_minor_formatter("")
        axes.set_title(f"To a true error of {targets.label(target)}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Share solved, of the problems tried")
    return figure


def work_precision(board: Leaderboard, work: pd.DataFrame, most_across: int = _ACROSS) -> Figure:
    rows = plots.positive(plots.positive(work, "seconds"), "true_error")
    rows = rows.astype({"seconds": float, "true_error": float})
    rows["true_error"] = rows["true_error"].clip(_LEAST_ERROR, _LARGEST_ERROR)
    groups = list(rows.groupby("problem", sort=False))
    count = max(len(groups), 1)
    across = math.ceil(count / math.ceil(count / most_across))  # rows of about equal length
    figure, panels = _panels(board, set(rows["method"]), count, across, (2.6, 2.3))
    styles = plots.styles(board.titles.values())
    limits = {"xlim": _range(rows["seconds"]), "ylim": _range(rows["true_error"])} if groups else {}
    for axes in panels[::across]:
        axes.set_ylabel("True error")
    for axes in panels[-across:]:
        axes.set_xlabel("Seconds a run")
    for axes, (problem, group) in zip(panels, groups, strict=False):
        for title, line in group.groupby("method"):
            colour, marker = styles[str(title)]
            axes.plot(line["seconds"], line["true_error"], color=colour, marker=marker, markersize=4)
        axes.set(xscale="log", yscale="log", **limits)
        axes.set_title(printable(brief(problem, 36)), fontsize="medium", parse_math=False)
        axes.yaxis.set_major_locator(LogLocator(numticks=12))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    return figure


def figures(board: Leaderboard) -> dict[str, bytes]:
    """By path, relative to the output folder."""
    result: dict[str, bytes] = {}
    with plots.own_settings():
        if len(plots.positive(board.profile, "seconds")):
            result |= plots.files("figures/suite-profile", _profile(board), "Problems solved against time")
        title = f"True error, clipped to [{_LEAST_ERROR:g}, {_LARGEST_ERROR}], against seconds a run"
        if len(board.work):
            result |= plots.files("figures/suite-efforts", work_precision(board, board.work), title)
        if len(hardest := board.work[board.work["group"] == Group.NONLINEAR.value]):
            figure = work_precision(board, hardest, _HEADLINE_ACROSS)
            result |= plots.files("figures/suite-nonlinear", figure, f"{Group.NONLINEAR.heading}\n{title}")
    return result
