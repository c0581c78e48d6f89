"""A sweep's errors and seconds, with the lines that give their orders."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.judge.sweeps import Sweep
from reports.render import plots
from reports.render.formats import printable
from reports.render.sweeps import written
from semilinear.errors import brief

_LARGEST = 1e100
"""A logarithmic axis overflows on what a diverging method may return."""


def _draw(axes: Axes, sweep: Sweep, quantity: str) -> None:
    looks, shown, labels = plots.styles(line.method for line in sweep.lines), [], []
    for line in sweep.lines:
        points = [(p.at, y) for p in line.points if (y := getattr(p, quantity)) and y < _LARGEST]
        if not points:
            continue
        (x, y), (colour, marker) = np.transpose(points), looks[line.method]
        shown += axes.plot(x, y, color=colour, marker=marker, linestyle="")
        labels.append(printable(brief(line.method, 30)))
        if order := line.order(quantity):
            axes.plot(x, order.factor * x**order.slope, color=colour, linewidth=1)
            labels[-1] += f", order {written(order)}"
    axes.set(xscale="log", yscale="log", xlabel=sweep.key)
    ticks = sorted({point.at for line in sweep.lines for point in line.points})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    for text in axes.legend(shown, labels, fontsize="small").get_texts():
        text.set_parse_math(False)


def figures(sweep: Sweep) -> dict[str, bytes]:
    """Return the figure by path, relative to the output folder."""
    panels = {"seconds": "Seconds a run"}
    if any(point.error and point.error < _LARGEST for line in sweep.lines for point in line.points):
        panels = {"error": f"{sweep.error_name}, relative"} | panels
    with plots.own_settings():
        figure = Figure(figsize=(1 + 4 * len(panels), 4), layout="constrained")
        for place, (quantity, name) in enumerate(panels.items(), 1):
            _draw(figure.add_subplot(1, len(panels), place, ylabel=name), sweep, quantity)
        return plots.files(f"figures/{sweep.slug}", figure, f"{brief(sweep.label, 45)}: against {sweep.key}")
