"""Derivatives as labelled numbers, for a terminal or a table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MOST_IN_FULL = 10


class Entry(NamedTuple):
    label: str
    value: float
    stderr: float


def _u(component: int, k: int) -> str:
    return "u" if k == 1 else f"u[{component}]"


def of_first_order(name: str, values: np.ndarray, errors: np.ndarray) -> Iterator[Entry]:
    """The arrays are (k,) + the shape of what is named, which is x for the gradient."""
    for (c, *place), value in np.ndenumerate(values):
        label = f"d{_u(c, len(values))}/d{name}" + "".join(f"[{i}]" for i in place)
        yield Entry(label, float(value), float(errors[c, *place]))


def of_hessian(values: np.ndarray, errors: np.ndarray, abridged: bool = False) -> Iterator[Entry]:
    """Yield the upper triangle. If `abridged`, a large Hessian gives its diagonal and its sum alone."""
    k, d, _ = values.shape
    in_full = d <= _MOST_IN_FULL or not abridged
    for c in range(k):
        for i, j in zip(*np.triu_indices(d) if in_full else np.diag_indices(d), strict=True):
            yield Entry(f"d2{_u(c, k)}/dx[{i}]dx[{j}]", float(values[c, i, j]), float(errors[c, i, j]))
        if not in_full:  # the entries' errors are correlated, and their sum bounds that of the sum
            yield Entry(f"sum of all d2{_u(c, k)}/dx[i]dx[j]", float(values[c].sum()), float(errors[c].sum()))
