"""Readers for the fields that hold keys of their own, and for laws such as normal(0, 1)."""

import ast
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from semilinear.errors import EquationError, brief, suggestion
from semilinear.formula.parse import MAX_CHARACTERS
from semilinear.formula.spelling import normalise


def section(key: str, value: Any, known: Collection[str], required: Collection[str]) -> dict[str, Any]:
    """The entries that are given."""
    if not isinstance(value, Mapping):
        raise EquationError(f"{key}: expected the keys {', '.join(known)}, got {brief(repr(value))}")
    for name in value:
        if name not in known:
            raise EquationError(f"{key}: unknown key {brief(name)}. {suggestion(name, known)}")
    if missing := [name for name in required if value.get(name) is None]:
        raise EquationError(f"{key}: needs {' and '.join(missing)}")
    return {name: value[name] for name in known if value.get(name) is not None}


def flag(key: str, value: Any) -> bool:
    words = {"true": True, "yes": True, "false": False, "no": False}
    if not isinstance(value, bool | np.bool_ | str) or str(value).lower() not in words:
        raise EquationError(f"{key}: expected true or false, got {brief(repr(value))}")
    return words[str(value).lower()]


def law(key: str, text: Any, laws: Mapping[str, tuple[str, ...]]) -> tuple[str, list[str]]:
    """The law's name, and the formula of each argument. `laws` names the arguments of each."""
    choices = " or ".join(f"{name}({', '.join(arguments)})" for name, arguments in laws.items())
    error = EquationError(f"{key}: expected {choices}, got {brief(repr(text))}")
    if not isinstance(text, str) or len(text) > MAX_CHARACTERS:
        raise error
    source = normalise(text)[0]
    try:
        call = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise error from None
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.keywords:
        raise error
    if call.func.id not in laws or len(call.args) != len(laws[call.func.id]):
        raise error
    return call.func.id, [source.encode()[a.col_offset : a.end_col_offset].decode() for a in call.args]


def require(key: str, holds: Any, message: str) -> None:
    """`holds` is one truth, or one for each coordinate."""
    if not np.all(holds):
        place = f" (coordinate {np.argmin(holds)})" if np.any(holds) else ""
        raise EquationError(f"{key}: {message}{place}")
