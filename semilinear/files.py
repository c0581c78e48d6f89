"""Equation files, and the catalogue of shipped ones."""

import os
import re
from pathlib import Path
from typing import Any

from semilinear.equation import Equation, check_keys, from_fields
from semilinear.errors import EquationError, suggestion
from semilinear.reading.datafiles import implied_dimension, with_numbers
from semilinear.reading.document import parse_yaml, read_text
from semilinear.reading.overrides import overridden, without_lost_tables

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
        check_keys(values | overrides)
        merged = overridden(values, with_numbers(overrides, Path(), beside=values))
        merged = with_numbers(merged, path.parent)
        if merged.get("d") is None:
            merged["d"] = implied_dimension(merged) or own_dimension(path)
        return from_fields(without_lost_tables(merged, values))
    except EquationError as error:
        key = re.split(r"\W", str(error))[0]
        line = f", line {lines[key]}" if key in lines and key not in overrides else ""
        raise EquationError(f"{_label(path)}{line}: {error}") from None


def own_dimension(source: str | os.PathLike[str]) -> Any:
    """Return the d that a file states or implies, if any."""
    path = _find(source)
    values = read(path)[0]
    if values.get("d") is not None:
        return values["d"]
    try:
        return implied_dimension(with_numbers(values | {"params": None, "dates": None}, path.parent))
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
