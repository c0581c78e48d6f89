"""T and the params: the named constants of an equation."""

import keyword
import re
from collections.abc import Mapping
from typing import Any

from semilinear.errors import EquationError, brief
from semilinear.formula.spelling import identifier
from semilinear.reading.fields import Reader, is_numbers

RESERVED = ("t", "T", "d", "x", "u", "pi", "inf")


def param_name(name: object) -> str:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(identifier(name)):
        raise EquationError(
            f"params: {brief(repr(name))} cannot be a name. Use letters, digits and _, "
            "start with a letter, and avoid Python's keywords (lam for lambda)"
        )
    if identifier(name) in RESERVED:
        raise EquationError(f"params: {name!r} already has a meaning in formulas; rename it")
    return identifier(name)


def read_constants(reader: Reader, T: Any, params: Mapping[str, Any]) -> None:
    """Give the reader T and the params, each of which may use those before it."""
    if not isinstance(T, str):
        reader.names["T"] = reader.single("T", T)
    for name, value in [*params.items(), ("T", T)]:
        if "T" not in reader.names:
            try:
                reader.names["T"] = reader.single("T", T)
            except EquationError:
                if name == "T":  # before that, a later param may still define it
                    raise
        if name != "T":
            reader.names[name] = reader.value(f"params.{name}", value)


def words(value: Any) -> set[str]:
    """The names in the formulas of a field, or of several."""
    if isinstance(value, str):
        return set(
            re.findall(r"[^\W\d]\w*", identifier(re.sub("[\u00b2\u00b3\u00b9\u2070-\u207b]", " ", value)))
        )
    if isinstance(value, Mapping):
        return words(list(value.values()))
    if isinstance(value, list | tuple) and not is_numbers(value):
        return {word for entry in value for word in words(entry)}
    return set()


def idle_tables(fields: Mapping[str, Any], d: object) -> list[str]:
    """The params that list other than d numbers, and that no formula uses. Such a list is a slip."""
    used = words([value for key, value in fields.items() if key not in ("name", "reference")])
    lists = {name: value for name, value in fields["params"].items() if isinstance(value, list)}
    flat = [name for name, value in lists.items() if not any(isinstance(row, list) for row in value[:1])]
    return [name for name in flat if len(lists[name]) != d and name not in used]


def without_idle_tables(fields: Mapping[str, Any], d: object) -> dict[str, Any]:
    """For fields that have lost the formula that used one."""
    result = dict(fields)
    while idle := idle_tables(result, d):
        result["params"] = {name: value for name, value in result["params"].items() if name not in idle}
    return result
