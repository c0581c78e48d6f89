"""What the command says about itself: its help, its version, its equations and its settings."""

import dataclasses
import importlib.metadata
import shutil
import textwrap
import tomllib
from pathlib import Path
from typing import Any

import yaml

from bench.settings import composition
from bench.settings.request import Request
from bench.settings.schema import KEYS
from semilinear import files
from semilinear.errors import brief

_EXAMPLES = """examples:
  picard-bench equation=allen_cahn
  picard-bench equation=black_scholes d=[10,50] n_max=5 equation.T=0.5
  picard-bench experiment=paper dry_run=true
  picard-bench equation_file=my_pde.yaml check=true
  picard-bench equation_file=my_pde.yaml d=100 tol=1e-3 json=true
  picard-bench equation=allen_cahn methods=[mlp,ds,my_method.py]
  picard-bench experiment=suite methods=[my_method.py] suite.classes=[gradient] max_seconds=20
  picard-bench --multirun equation=ridge d=10 tol=1e-2 equation.T=0.5,1
  picard-bench report              (the tables again; see report --help)
  picard-bench merge=[other.sqlite]"""
_GROUPS = {
    "experiment": "a set of equations and budgets",
    "mlp": "the estimator of MLP",
    "ds": "the budget of deep splitting",
    "backend": "where runs are computed",
}
_EQUATION_KEYS = {
    "equation=NAME": "a shipped equation, or a list of them",
    "equation.FIELD=VALUE": "change a field, such as T, f, xi or jumps.rate",
    "equation.params.NAME=VALUE": "change a constant",
}
_HELP_COLUMN = 30


def version() -> str:
    project = Path(__file__).resolve().parent.parent / "pyproject.toml"
    if project.exists():  # a clone, which need not be installed
        described = tomllib.loads(project.read_text(encoding="utf-8")).get("project", {})
        if described.get("name") == "picard-bench":
            return str(described["version"])
    return importlib.metadata.version("picard-bench")


def _typed(value: Any) -> str:
    """Write the value as it would be given on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entry(term: str, text: str) -> str:
    width = max(shutil.get_terminal_size().columns, 2 * _HELP_COLUMN)
    start = f"  {term}  ".ljust(_HELP_COLUMN)
    return textwrap.fill(text, width, initial_indent=start, subsequent_indent=" " * _HELP_COLUMN)


def _formulas(name: str, keys: tuple[str, ...] | None = None) -> list[str]:
    fields = files.read(files.CATALOGUE / f"{name}.yaml")[0]
    shown = keys or [key for key in fields if key not in ("name", "reference")]
    return [f"{key} = {brief(fields[key], 200)}".replace("'", "") for key in shown]


def epilog() -> str:
    lines = [_EXAMPLES, "", "groups:"]
    lines += [_entry(f"{g}={'|'.join(composition.choices(g))}", text) for g, text in _GROUPS.items()]
    lines += ["", "keys, with their defaults:"]
    lines += [_entry(term, text) for term, text in _EQUATION_KEYS.items()]
    lines += [_entry(f"{name}={_typed(key.default)}", key.help) for name, key in KEYS.items()]
    lines += ["", "equations (--list gives them in full):"]
    lines += [_entry(name, "; ".join(_formulas(name, ("f", "g")))) for name in files.shipped()]
    return "\n".join(lines)


def catalogue() -> str:
    width = shutil.get_terminal_size().columns
    lines = ["du/dt + mu . grad u + Tr(sigma sigma' Hess u)/2 + f = 0, u(T, x) = g(x)"]
    for name in files.shipped():
        lines += ["", name]
        lines += [
            textwrap.fill(f, width, initial_indent="  ", subsequent_indent=" " * 6) for f in _formulas(name)
        ]
    return "\n".join(lines)


def settings(request: Request) -> str:
    """Return the settings as YAML, once every file and argument has had its say."""
    values = dataclasses.asdict(request.config)
    if not request.config.equation_file or "equation" in request.given:
        values |= {"equations": request.sources, "equation_file": None}
    if request.overrides:
        values["equation"] = request.overrides
    return yaml.safe_dump(values, sort_keys=False, allow_unicode=True).rstrip()
