"""The methods, a file each, and the only place that finds them by name."""

import dataclasses
import warnings
from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from bench.methods import elsewhere
from bench.methods.ds import DeepSplitting
from bench.methods.exact import TrueValue
from bench.methods.mlp import MultilevelPicard
from bench.methods.mlp_tol import PicardToTolerance
from bench.methods.source import FileSource, InstalledSource, Source
from bench.methods.strength import Strength
from bench.methods.user import UserMethod
from bench.protocol import Method, ToleranceSolver
from bench.settings.schema import Config
from reports.store.records import Role, Settings
from semilinear.errors import one_of, suggestion

ENTRY_POINTS = "picard_bench.methods"
BASELINES = {path.stem: path for path in sorted((Path(__file__).parents[1] / "baselines").glob("[a-z]*.py"))}


def built_in(config: Config) -> dict[str, Method[Any]]:
    methods: list[Method[Any]] = [
        TrueValue(),
        MultilevelPicard(config),
        DeepSplitting(config),
        PicardToTolerance(config),
    ]
    return {method.name: method for method in methods}


def _source(word: str, ours: list[str]) -> tuple[str, Source]:
    """Return the name and the code of a method that is not built in."""
    installed = entry_points(group=ENTRY_POINTS)
    if word.lower().endswith(".py"):
        path = Path(word).expanduser()
        name, source = path.stem, FileSource.read(path)
        if name in (*ours, *(role.value for role in Role)):
            raise ValueError(f"methods: the name {name!r} is taken; rename {word}")
        return name, source
    if word in installed.names:
        return word, InstalledSource.find(installed[word].value)
    if word in BASELINES:
        return word, FileSource.read(BASELINES[word])
    hint = suggestion(word, [*ours, *BASELINES, *installed.names])
    raise ValueError(f"unknown method {word!r}. {hint} A file's name must end in .py")


def chosen(config: Config, load_seconds: float | None = None) -> list[Method[Any]]:
    """Return the true value, the methods that were asked for, and those of the files of results."""
    if not config.methods and not config.results:
        raise ValueError("methods is empty; name some, as in methods=[mlp,ds,my_method.py]")
    ours = built_in(config)
    words = dict.fromkeys([TrueValue.name, *config.methods])
    methods = [
        ours[word] if word in ours else UserMethod(*_source(word, list(ours)), config, load_seconds)
        for word in words
    ]
    names = [method.name for method in methods]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"methods: two are called {twice[0]!r}; rename one of the files")
    return methods + elsewhere.read(config.results)


def versions(config: Config, methods: Sequence[Method[Any]]) -> dict[str, str]:
    """Return their hashes and those of all built-in methods, by which reports find outdated runs."""
    return {method.name: method.version for method in (*built_in(config).values(), *methods)}


def warn_of_unused_input(methods: Sequence[Method[Any]]) -> None:
    for message in filter(None, (method.left_over() for method in methods)):
        warnings.warn(message, stacklevel=1)


def for_strength() -> Method[Any]:
    return Strength()


def for_tolerance(config: Config) -> ToleranceSolver:
    solvers: dict[str, ToleranceSolver] = {"mlp": MultilevelPicard(config), "ds": DeepSplitting(config)}
    return solvers[one_of("method", config.method, solvers)]


def table_options(config: Config) -> dict[str, Settings]:
    """Return the options that give the paper's columns their meaning, so that a change starts a new table."""
    ds: Settings = {"preset": config.ds.preset, "device": config.ds.device}
    if config.ds.steps is not None:
        ds["steps"] = config.ds.steps
    return {"mlp": dataclasses.asdict(config.mlp), "ds": ds}
