"""Changes to an equation's fields, as `load` and `Equation.replace` make them."""

from collections.abc import Mapping
from typing import Any

from semilinear.errors import EquationError, suggestion
from semilinear.formula.spelling import identifier
from semilinear.reading.fields import plain
from semilinear.reading.params import idle_tables, words
from semilinear.reading.scope import holds_function

_DEFAULTS = {"mu": 0, "xi": 0}
_LEAVE_ANSWERS_TRUE = {"name", "d", "params", "reference", "solution"}


def overridden(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the overrides, of which `params` merges, and drop the known answers that they outdate."""
    result, before = {**values, **overrides}, _DEFAULTS | dict(values)
    changed = {key for key in overrides if not _same(before.get(key), overrides[key])} - _LEAVE_ANSWERS_TRUE
    old, new = values.get("params") or {}, overrides.get("params") or {}
    if isinstance(old, Mapping) and isinstance(new, Mapping) and "params" in overrides:
        result["params"] = {**old, **new}
        changed |= {f"params.{name}" for name in new if not _same(old.get(name), new[name])}
        _refuse_unused(result, old)
    if changed and "reference" not in overrides:
        result.pop("reference", None)
    # A closed form holds at every point, and for other values of the constants that it names.
    named = words(values.get("solution"))
    followed = {"xi", "r", *(f"params.{n}" for n in named), *({"T"} & set(named))}
    if changed - followed and "solution" not in overrides:
        result.pop("solution", None)
    return result


def _refuse_unused(fields: Mapping[str, Any], old_params: Mapping[str, Any]) -> None:
    """A new param that no formula uses is most likely a misspelt one."""
    used = words(fields)
    for name in fields["params"].keys() - old_params.keys():
        if identifier(str(name)) not in used and not holds_function(fields):
            known = suggestion(name, old_params) if old_params else "This equation has no params."
            raise EquationError(f"params: no formula uses {name!r}. {known}")


def without_lost_tables(merged: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Drop each table whose only formula an override has replaced or dropped."""
    if not isinstance(params := merged.get("params"), Mapping) or not (lost := words(own) - words(merged)):
        return merged
    if holds_function(merged):
        return merged
    tables = {name: plain(f"params.{name}", value) for name, value in params.items() if name in lost}
    idle = idle_tables({"params": tables}, merged["d"])
    return merged | {"params": {name: value for name, value in params.items() if name not in idle}}


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list) and a and isinstance(a[0], Mapping):
        return len(a) == len(b) and all(map(_same, a, b))
    try:
        return a is b or bool(plain("", a) == plain("", b))
    except EquationError:
        return False
