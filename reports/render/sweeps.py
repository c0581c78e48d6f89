"""What a report says about sweeps."""

from collections.abc import Sequence

import pandas as pd

from reports.judge.sweeps import Line, Order, Sweep
from reports.render.formats import Part

HEADING = "Sweeps"
_MEANING = (
    "An order p means that the quantity goes as the swept number to the power p. It is the slope of a "
    "least-squares line on logarithmic axes, with a 95% interval from three points on. Each method is at "
    "the largest budget that all points share. Against d the error is the true error. Against time steps "
    "it is the bias of the runs' mean, at the points where that exceeds three standard errors."
)


def written(order: Order | None) -> str:
    if order is None:
        return ""
    return f"{order.slope:.2f}" + ("" if order.half_width is None else f" ± {order.half_width:.2f}")


def _values(line: Line) -> str:
    return ", ".join(str(point.at) for point in line.points)


def _error_order(line: Line) -> str:
    """Say at which points it was fitted, unless at all of them."""
    known = [point.at for point in line.points if point.error]
    if not (text := written(line.order("error"))):
        return "not measurable"
    return text if len(known) == len(line.points) else f"{text} (at {', '.join(map(str, known))})"


def orders(sweeps: Sequence[Sweep]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Equation": sweep.label,
            "Swept": f"{sweep.key} = {_values(line)}",
            "Method": line.method,
            "Budget": line.budget,
            "Order of the error": _error_order(line),
            "Order of the seconds": written(line.order("seconds")),
        }
        for sweep in sweeps
        for line in sweep.lines
    )


def parts(sweeps: Sequence[Sweep]) -> list[Part]:
    return [Part("text", _MEANING), Part("table", orders(sweeps))]
