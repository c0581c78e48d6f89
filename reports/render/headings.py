"""The printed tables: for each heading, the column that it shows and how that is written."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from semilinear.errors import brief

Column = tuple[str | tuple[str, ...], Callable[..., str]]
"""This is the frame's column, or several, and the function that writes a row's values of them."""
_MOST_DIGITS = 10


def _digits(count: int) -> Callable[[Any], str]:
    return lambda values: " ".join(f"{v:#.{count}g}" for v in values)


def known_digits(values: Iterable[float], uncertainty: float | None) -> str:
    """Write each value up to the place of its uncertainty's one digit, as 57.30 for 57.3 ± 6e-02."""

    def written(value: float) -> str:
        digits = _MOST_DIGITS
        if uncertainty and math.isfinite(uncertainty) and math.isfinite(value):
            first, last = (int(text.partition("e")[2]) for text in (f"{value:e}", f"{uncertainty:.0e}"))
            digits = min(max(first - last + 1, 1), _MOST_DIGITS)
        return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")

    return " ".join(map(written, values))


def _seconds(value: float) -> str:
    return f"{value:.3g}" if 1e-3 <= value < 100 else f"{value:.5f}" if value < 1 else f"{value:.0f}"


def _yes(value: bool) -> str:
    return "yes" if value else "no"


_VALUE, _ERROR, _ROUGH = _digits(7), "{:.2e}".format, "{:.1e}".format
LEVELS: dict[str, Column] = {
    "d": ("d", str),
    "n": ("n", str),
    "Result": ("result", _VALUE),
    "Reference (DS)": ("ds_reference", _VALUE),
    "Reference (MLP)": ("mlp_reference", _VALUE),
    "Error (DS)": ("error_ds", _ERROR),
    "Error (MLP)": ("error_mlp", _ERROR),
    "Evaluations (paper's count)": ("evaluations", str),
    "Evaluations (true count)": ("true_evaluations", str),
    "Runtime (s)": ("seconds", _seconds),
    "True error": ("true_error_mlp", _ERROR),
}
VERDICTS: dict[str, Column] = {
    "d": ("d", str),
    "True value": (("true_value", "true_value_error"), known_digits),
    "±": ("true_value_error", "{:.0e}".format),
    "From": ("true_value_source", brief),
    "True error (MLP)": ("true_error_mlp", _ROUGH),
    "True error (DS)": ("true_error_ds", _ROUGH),
    "Verdict": ("verdict", str),
    "Relative to the value": ("reason", str),
}
PAPER_ROWS: dict[str, Column] = {
    "d": ("d", str),
    "n": ("n", str),
    "Error (DS)": ("error_ds", _ERROR),
    "Paper's (DS)": ("paper_error_ds", _ERROR),
    "Error (MLP)": ("error_mlp", _ERROR),
    "Paper's (MLP)": ("paper_error_mlp", _ERROR),
    "Agree": ("agrees_with_paper", _yes),
    "Sampler": ("sampler", str),
    "Runtime (s)": ("seconds", _seconds),
    "Paper's (s)": ("paper_seconds", _seconds),
}
DERIVATIVES: dict[str, Column] = {
    "d": ("d", str),
    "Method": ("method", str),
    "Budget": ("budget", str),
    "Derivative": ("derivative", str),
    "Value": (("value", "stderr"), lambda value, stderr: known_digits([value], stderr / 10)),
    "Standard error": ("stderr", _ROUGH),
}
PAPER_REFERENCES: dict[str, Column] = {"d": ("d", str)} | {
    heading.format(role.upper()): (source.format(role), form)
    for role in ("mlp", "ds")
    for heading, (source, form) in {
        "Paper's ({})": ("paper_{}_reference", lambda values: " ".join(f"{v:.5f}" for v in values)),
        "Agree ({})": ("{}_reference_agrees", _yes),
        "Paper's off by ({})": ("paper_{}_reference_error", _ROUGH),
        "Ours off by ({})": ("{}_reference_error", _ROUGH),
    }.items()
}
WORK: dict[str, Column] = {
    "d": ("d", str),
    "Method": ("method", str),
    "Budget": ("budget", str),
    "Runtime (s)": ("seconds", _seconds),
    "True error": ("true_error", _ERROR),
    "Note": ("note", str),
}
METHODS: dict[str, Column] = {
    "d": ("d", str),
    "Method": ("method", str),
    "Budget": ("budget", str),
    "Mean": ("value", _VALUE),
    "Error (DS)": ("error_ds", _ERROR),
    "Error (MLP)": ("error_mlp", _ERROR),
    "True error": ("true_error", _ERROR),
    "Runtime (s)": ("seconds", _seconds),
    "Note": ("note", str),
}
FITS: dict[str, Column] = {
    "Method": ("method", str),
    "Budget": ("budget", str),
    "Runtime (s)": ("seconds", _seconds),
    "Error in u": ("u_error", _ERROR),
    "Error in the gradient": ("gradient_error", _ERROR),
    "Note": ("reason", str),
}
REFERENCES: dict[str, Column] = {
    "d": ("d", str),
    "Reference (DS)": ("ds_reference", _VALUE),
    "Reference (MLP)": ("mlp_reference", _VALUE),
    "True value": VERDICTS["True value"],
    "True error (DS)": VERDICTS["True error (DS)"],
}
PROBLEMS: dict[str, Column] = {
    "Problem": ("problem", str),
    "Class": ("class", str),
    "True value": (("true_value", "uncertainty"), known_digits),
    "±": ("uncertainty", "{:.0e}".format),
    "From": ("source", brief),
}


def shown(frame: pd.DataFrame, layout: Mapping[str, Column]) -> pd.DataFrame:
    """Return the layout's columns as text, without those that are empty."""
    text = {}
    for heading, (source, form) in layout.items():
        names = [source] if isinstance(source, str) else source
        rows = zip(*(frame.get(name, []) for name in names), strict=True)
        text[heading] = ["" if values[0] is None else form(*values) for values in rows]
    return pd.DataFrame({heading: cells for heading, cells in text.items() if any(cells)})
