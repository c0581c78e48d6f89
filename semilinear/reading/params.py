"""The names of params, and the uses that formulas make of them."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping
from typing import Any

from semilinear.errors import EquationError, brief
from semilinear.formula.parse import names_in, syntax_tree
from semilinear.formula.spelling import identifier
from semilinear.reading.fields import is_numbers

RESERVED = ("t", "T", "d", "x", "u", "pi", "inf")


def param_name(name: object, key: str = "params") -> str:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(identifier(name)):
        raise EquationError(
            f"{key}: {brief(repr(name))} cannot be a name. Use letters, digits and _, "
            "start with a letter, and avoid Python's keywords (lam for lambda)"
        )
    if identifier(name) in RESERVED:
        raise EquationError(f"{key}: {name!r} already has a meaning in formulas; rename it")
    return identifier(name)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts(list(value.values()))
    elif isinstance(value, list | tuple) and not is_numbers(value):
        for entry in value:
            yield from _texts(entry)


def words(value: Any) -> set[str]:
    """Return every word in the formulas of a field, or of several. This needs no parsing, and so is quick."""
    texts = (identifier(re.sub("[\u00b2\u00b3\u00b9\u2070-\u207b]", " ", text)) for text in _texts(value))
    return {word for text in texts for word in re.findall(r"[^\W\d]\w*", text)}


def names_used(value: Any) -> set[str]:
    """Return the names whose values the formulas use. A function that they call is not among them."""
    return {name for text in _texts(value) for name in names_in(syntax_tree(text))}


def surfaces(fields: Mapping[str, Any]) -> set[str]:
    """Return the params from which `interp2` takes both a table and its axes, whole or in slices."""
    params = fields["params"] if isinstance(fields.get("params"), Mapping) else {}
    found: set[str] = set()
    for call in (n for text in _texts(fields) if "interp2" in text for n in ast.walk(syntax_tree(text))):
        if not isinstance(call, ast.Call) or ast.unparse(call.func) != "interp2":
            continue
        if len(call.args) == 3:
            found |= names_in(call.args[2])
        for axis in call.args[2:4]:
            defined = (syntax_tree(text) for name in names_in(axis) for text in _texts(params.get(name)))
            parts = (node for tree in (axis, *defined) for node in ast.walk(tree))
            found.update(*(names_in(node.value) for node in parts if isinstance(node, ast.Subscript)))
    return found


def idle_tables(fields: Mapping[str, Any], d: object) -> list[str]:
    """Return the params that list other than d numbers and that no formula uses. Such a list is a slip."""
    used = words([value for key, value in fields.items() if key not in ("name", "reference")])
    lists = {name: value for name, value in fields["params"].items() if isinstance(value, list)}
    flat = [name for name, value in lists.items() if not any(isinstance(row, list) for row in value[:1])]
    return [name for name in flat if len(lists[name]) != d and name not in used]


def without_idle_tables(fields: Mapping[str, Any], d: object) -> dict[str, Any]:
    """Drop the tables of fields that have lost the formula that used them."""
    result = dict(fields)
    while idle := idle_tables(result, d):
        result["params"] = {name: value for name, value in result["params"].items() if name not in idle}
    return result
