"""The command line to a checked `Request`, with a short message for each slip."""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import semilinear
from bench.settings import composition, values
from bench.settings.composition import GROUPS
from bench.settings.schema import KEYS, Config, Suite
from semilinear import Equation, files
from semilinear.equation import FIELDS
from semilinear.errors import one_of, positive, suggestion, whole

_FORMULAS = ("d", "xi")
_SECTIONS = ("box", "jumps")
_NEED_A_TOLERANCE = {
    "xi": "xi lists starting points and needs tol or atol; for tables write equation.xi",
    "max_seconds": "max_seconds needs tol or atol, or experiment=suite",
    "method": "method picks the solver for tol or atol; for tables write methods=[...]",
    "gradient": "gradient needs tol or atol; tables hold the value alone",
    "json": "json needs tol or atol; a table's numbers are in the report's CSV files",
}


@dataclass
class Request:
    config: Config
    sources: list[str]
    """Each is a shipped equation's name, or a path."""
    overrides: dict[str, Any]
    """These change the equations' fields."""
    given: set[str]
    """These keys stand on the command line."""
    loaded: dict[str, Equation] = field(default_factory=dict)
    """These equations came as objects, and are kept under the sources that stand for them."""
    methods: dict[str, Any] = field(default_factory=dict)
    """These methods came from Python, by title, in place of `config.methods`."""
    efforts: Any = None
    """These are for those of `methods` that have none."""

    def _load(self, source: str, **overrides: Any) -> Equation:
        if source not in self.loaded:
            return semilinear.load(source, **overrides)
        equation = self.loaded[source]
        if overrides.get("d") in (None, equation.d):
            overrides.pop("d", None)
        return equation.replace(**overrides) if overrides else equation

    def load(self, source: str, **changes: Any) -> Equation:
        """Load it with the overrides. One such as `jumps.rate` changes a single entry of its field."""
        overrides = self.overrides | changes
        entries = {key: overrides.pop(key) for key in list(overrides) if "." in key}
        if entries:
            own = self._load(source, d=overrides.get("d")).fields
            for key, value in entries.items():
                name, entry = key.split(".")
                overrides[name] = {**(overrides.get(name) or own.get(name, {})), entry: value}
        return self._load(source, **overrides)

    def equations(self, **changes: Any) -> Iterator[Equation]:
        """Yield each equation at each d: the d asked for, else the file's own, else the experiment's."""
        for source in self.sources:
            own = self.loaded[source].d if source in self.loaded else files.own_dimension(source)
            candidates = self.config.d, self.overrides.get("d"), own
            d = next((d for d in candidates if d is not None), self.config.dimensions)
            if d == []:
                raise ValueError("d is empty; give dimensions, as in d=[10,100]")
            dimensions = d if isinstance(d, list) else [d]
            yield from dict.fromkeys(self.load(source, **changes | {"d": one}) for one in dimensions)


@dataclass
class _Arguments:
    """The command line, sorted by who reads each part. Equations bypass Hydra."""

    groups: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    literals: dict[str, Any] = field(default_factory=dict)
    """These are set after Hydra has done, which would take ${...} in a path for a reference."""
    sources: list[str] = field(default_factory=list)
    overrides: dict[str, Any] = field(default_factory=dict)
    given: set[str] = field(default_factory=set)

    def add(self, key: str, text: str, folders: Sequence[Path]) -> None:
        if key == "equation":
            self.sources = values.words(key, text)
        elif key.startswith("equation."):
            self._add_field(key, text)
        elif key in GROUPS:
            self.groups[key] = one_of(key, values.unquoted(text), composition.choices(key, folders))
        else:
            _check_key(key)
            value = _setting(key, text)
            (self.literals if KEYS[key].literal else self.settings)[key] = value
            if value in (None, []) and value == KEYS[key].default:  # as if it had been left out
                return
        self.given.add(key)

    def _add_field(self, key: str, text: str) -> None:
        name, _, param = key.removeprefix("equation.").partition(".")
        if name == "params" and param:
            params = self.overrides.get("params")
            self.overrides["params"] = (params if isinstance(params, dict) else {}) | {
                param: values.formula(key, text)
            }
        elif name in _SECTIONS and param.isidentifier():
            self.overrides[f"{name}.{param}"] = values.formula(key, text)
        elif name == "name" and not param:
            self.overrides[name] = values.unquoted(text)
        else:
            self.overrides[one_of("field", key.removeprefix("equation."), FIELDS)] = values.formula(key, text)


def _check_key(key: str) -> None:
    known = [*KEYS, *GROUPS, "equation"]
    if key not in known:
        nested = [name for name in known if name.endswith(f".{key}")]
        hint = f"Did you mean {nested[0]!r}?" if nested else suggestion(key, known).partition("Choose")[0]
        if key in FIELDS:
            hint = f"Did you mean 'equation.{key}'?"
        raise ValueError(f"unknown key {key!r}. {hint.strip() or '--help lists the keys.'}")


def _setting(key: str, text: str) -> Any:
    """Scalars stay text, which the schema converts."""
    default = KEYS[key].default
    if key in _FORMULAS:
        return values.formula(key, text)
    if isinstance(default, list):
        return values.words(key, text)
    if values.is_null(text):
        if KEYS[key].literal and default is not None:
            raise ValueError(f"{key} cannot be null; leave it out for {default}")
        return None
    if KEYS[key].literal and not values.unquoted(text):
        raise ValueError(f"{key} is empty")
    return values.unquoted(text)


def _numbers(value: Any) -> Any:
    """Read text from an experiment file as a number, where it is one."""
    if isinstance(value, list):
        return [_numbers(entry) for entry in value]
    return values.formula("", value) if isinstance(value, str) and not re.search(r"[\[{]", value) else value


def pair(argument: str) -> tuple[str, str]:
    key, equals, text = argument.lstrip("+").partition("=")
    if not equals:
        raise ValueError(f"expected key=value, got {argument!r}. Write lists without spaces: d=[10,100]")
    return key, text


def field_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    """Read changes to fields from words such as `T=3` and `params.rate=2`."""
    typed = _Arguments()
    for key, text in map(pair, arguments):
        typed.add(f"equation.{key}", text, ())
    return typed.overrides


def read(arguments: Sequence[str], folders: Sequence[Path] = ()) -> Request:
    for folder in folders:
        composition.check_folder(folder)
    typed = _Arguments()
    for argument in arguments:
        typed.add(*pair(argument), folders)
    config = composition.compose(typed.groups, typed.settings, folders)
    for key, value in typed.literals.items():
        *sections, name = key.split(".")
        setattr(functools.reduce(getattr, sections, config), name, value)
    config.d, config.xi = _numbers(config.d), _numbers(config.xi)
    _check(config)

    if config.equation_file and typed.sources and "equation_file" in typed.given:
        raise ValueError("give equation or equation_file, not both")
    sources = typed.sources or config.equations
    if config.equation_file and not typed.sources:
        sources = [os.path.abspath(os.path.expanduser(config.equation_file))]
    own = {path.stem: str(path) for folder in folders for path in (folder / "equation").glob("*.y*ml")}
    return Request(config, [own.get(source, source) for source in sources], typed.overrides, typed.given)


def _check(config: Config) -> None:
    whole("n_max", config.n_max, 1, 40)
    whole("runs", config.runs, 1, 100_000)
    whole("seed", config.seed, 0, 2**63 - 1)
    positive("backend.wait", config.backend.wait)
    if config.scale is not None:
        positive("scale", config.scale)
    one_of("backend.name", config.backend.name, ("threads", "dask"))
    for name in "address", "certificate":
        if getattr(config.backend, name) and config.backend.name != "dask":
            raise ValueError(f"backend.{name} needs backend=dask")
    if config.tol is None and config.atol is None:
        for key, message in _NEED_A_TOLERANCE.items():
            if getattr(config, key) != KEYS[key].default and not (
                key == "max_seconds" and config.suite.problems
            ):
                raise ValueError(message)
        can_give_them = {"mlp_tol", "ds_tol"} & set(config.methods) and not config.suite.problems
        if (config.hessian or config.sensitivities) and not can_give_them:
            raise ValueError(
                "hessian and sensitivities need tol or atol; or for tables outside the suite, "
                "mlp_tol or ds_tol among the methods"
            )
    if not config.suite.problems and config.suite != Suite():
        raise ValueError("suite.classes, suite.targets and suite.beside need experiment=suite")
