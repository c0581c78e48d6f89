"""Values of u(0, ξ) that an equation file quotes, with their source."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from semilinear.errors import EquationError, brief, suggestion
from semilinear.reading.fields import Reader, plain

_KEYS = ("d", "value", "uncertainty", "source")


@dataclass(frozen=True)
class Reference:
    value: tuple[float, ...]
    uncertainty: float
    source: str


def read_reference(entries: Any, d: int, k: int) -> tuple[list[dict[str, Any]], Reference | None]:
    """Return the entries as plain data, and the one that holds for this d."""
    entries = [] if entries is None else [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        raise EquationError(f"reference: expected a list of entries, each with {', '.join(_KEYS)}")
    reader = Reader(1, {})
    found: dict[float, Reference] = {}
    for i, entry in enumerate(entries):
        key = f"reference[{i}]"
        for name in entry:
            if name not in _KEYS:
                raise EquationError(f"{key}: unknown key {brief(name)}. {suggestion(name, _KEYS)}")
        if missing := [name for name in _KEYS if entry.get(name) is None]:
            raise EquationError(f"{key}: needs {', '.join(missing)}")
        listed = written if isinstance(written := plain(key, entry["value"]), list) else [written]
        value = tuple(reader.single(key, number).value for number in listed)
        at, uncertainty = (reader.number(key, plain(key, entry[n])) for n in ("d", "uncertainty"))
        if len(value) != k or uncertainty < 0 or at in found:
            raise EquationError(f"{key}: needs {k} value(s), an uncertainty ≥ 0 and a d of its own")
        found[at] = Reference(value, uncertainty, str(entry["source"]))
    return [{name: plain("reference", e[name]) for name in _KEYS} for e in entries], found.get(d)
