"""Equation files, and the catalogue of shipped ones."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from semilinear.equation import Equation, check_keys, from_fields, implied_dimension
from semilinear.errors import EquationError, suggestion
from semilinear.formula.spelling import identifier
from semilinear.reading.datafiles import with_numbers
from semilinear.reading.document import parse_yaml, read_text
from semilinear.reading.fields import plain
from semilinear.reading.params import idle_tables, words

FORMAT = 1
CATALOGUE = Path(__file__).resolve().parent.parent / "conf" / "equation"


def shipped() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.yaml"))


def load(source: str | os.PathLike[str], /, **overrides: Any) -> Equation:
    """Read a shipped equation by name, or a YAML file. Keywords override its fields.

    `params` overrides only the constants that it names. A .csv or .npy file is looked for beside
    the YAML file that names it, and in the current folder if a keyword does.
    """
    path = _find(source)
    values, lines = read(path)
    try:
        merged = _override(values, with_numbers(overrides, Path()))
        merged = with_numbers(merged, path.parent)
        if merged.get("d") is None:
            merged["d"] = implied_dimension(merged) or own_dimension(path)
        return from_fields(_without_lost_tables(merged, values))
    except EquationError as error:
        key = re.split(r"\W", str(error))[0]
        line = f", line {lines[key]}" if key in lines and key not in overrides else ""
        raise EquationError(f"{_label(path)}{line}: {error}") from None


def own_dimension(source: str | os.PathLike[str]) -> Any:
    """The d that a file states or implies, if any."""
    path = _find(source)
    values = read(path)[0]
    if values.get("d") is not None:
        return values["d"]
    try:
        return implied_dimension(with_numbers(values | {"params": None}, path.parent))
    except EquationError as error:
        raise EquationError(f"{_label(path)}: {error}") from None


def _label(path: Path) -> str:
    return path.name if path.parent == CATALOGUE else str(path)


def _find(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise EquationError(f"expected an equation's name or a file's path, got {source!r}")
    if source in shipped():
        return CATALOGUE / f"{source}.yaml"
    path = Path(os.path.expanduser(source))
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise EquationError(f"{path}: no such file")
    raise EquationError(f"unknown equation {str(source)!r}. {suggestion(source, shipped())}")


def read(path: Path) -> tuple[dict[str, Any], dict[str, int]]:
    try:
        values, lines = parse_yaml(read_text(path))
        if not isinstance(values, dict):
            raise EquationError("expected lines of `key: value`, with at least f, g, sigma and T")
        if (version := values.pop("format", FORMAT)) != FORMAT:
            raise EquationError(f"format: {version} is not known here ({FORMAT} is); upgrade picard-bench")
    except EquationError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise EquationError(f"{_label(path)}{joint}{error}") from None
    values["name"] = values.get("name") or path.stem
    return values, lines


def _override(values: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply the overrides, and drop the known answers that they outdate."""
    check_keys(values)
    check_keys(overrides)
    result = values | dict(overrides)
    before = {"mu": 0, "xi": 0} | values
    changed = {key for key in overrides if not _same(before.get(key), overrides[key])}
    changed -= {"name", "d", "params", "reference", "solution"}
    old, new = values.get("params") or {}, overrides.get("params") or {}
    if isinstance(old, Mapping) and isinstance(new, Mapping) and "params" in overrides:
        result["params"] = {**old, **new}
        changed |= {f"params.{name}" for name in new if not _same(old.get(name), new[name])}
        used = words(result)
        for name in new.keys() - old.keys():
            if identifier(str(name)) not in used and not any(map(callable, result.values())):
                known = suggestion(name, old) if old else "This equation has no params."
                raise EquationError(f"params: no formula uses {name!r}. {known}")
    if changed and "reference" not in overrides:
        result.pop("reference", None)
    # A closed form holds at every point, and for other values of the constants that it names.
    named = words(values.get("solution"))
    followed = {"xi", "r", *(f"params.{n}" for n in named), *({"T"} & set(named))}
    if changed - followed and "solution" not in overrides:
        result.pop("solution", None)
    return result


def _without_lost_tables(merged: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """An override may replace or drop the only formula that used one of the file's tables."""
    if not isinstance(params := merged.get("params"), Mapping) or not (lost := words(own) - words(merged)):
        return merged
    tables = {name: plain(f"params.{name}", value) for name, value in params.items() if name in lost}
    idle = [] if any(map(callable, merged.values())) else idle_tables({"params": tables}, merged["d"])
    return merged | {"params": {name: value for name, value in params.items() if name not in idle}}


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    try:
        return a is b or bool(plain("", a) == plain("", b))
    except EquationError:
        return False
