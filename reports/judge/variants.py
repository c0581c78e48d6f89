"""What tells apart the tables of one equation's name: the fields and settings in which they differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from reports.store.records import Grid
from semilinear.errors import brief

_MOST_NAMED = 3
_WIDTH = 24


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def described(grid: Grid) -> dict[str, Any]:
    """Return its fields but d, and its settings, under keys such as `params.rate` and `ds.steps`."""
    fields = {name: value for name, value in grid.equation.items() if name not in ("d", "reference")}
    return dict(_flat(fields | grid.settings))


def _assignment(key: str, value: Any) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else "default" if value is None else str(value)
    return f"{key} = {brief(text, _WIDTH)}"


def differences(grids: Sequence[Grid], without: str | None = None) -> list[str]:
    """Return for each a text such as "T = 0.5, ds.steps = 4". Keys that end in `without` are left out."""
    each = [described(grid) for grid in grids]
    keys = [
        key
        for key in dict.fromkeys(key for one in each for key in one)
        if any(one.get(key) != each[0].get(key) for one in each) and not (without and key.endswith(without))
    ]
    # A closed form is dropped with the fields that it was for, and so tells nothing more.
    keys = [key for key in keys if key != "solution"] or keys
    return [", ".join(_assignment(key, one.get(key)) for key in keys[:_MOST_NAMED]) for one in each]
