"""The methods, a file each, and the only place that finds them by name."""

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from bench.methods import elsewhere
from bench.methods.ds import DeepSplitting
from bench.methods.ds_tol import SplittingToTolerance, preset_fits
from bench.methods.exact import TrueValue
from bench.methods.mlp import MultilevelPicard
from bench.methods.mlp_tol import PicardToTolerance
from bench.methods.outside.in_memory import PickledSource
from bench.methods.outside.source import FileSource, InstalledSource, Source
from bench.methods.outside.user import UserMethod
from bench.methods.strength import Strength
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
        SplittingToTolerance(config),
    ]
    return {method.name: method for method in methods}


def _require_free(name: str, ours: list[str], what: str) -> None:
    if name in (*ours, *(role.value for role in Role)):
        raise ValueError(f"methods: the name {name!r} is taken; rename {what}")


def _baseline(path: Path) -> FileSource:
    """Its hash also covers the files that baselines share."""
    source = FileSource.read(path)
    shared = tuple((file.name, file.read_bytes()) for file in sorted(path.parent.glob("_[a-z]*.py")))
    return dataclasses.replace(source, texts=source.texts + shared)


def _source(word: str, ours: list[str]) -> tuple[str, Source]:
    """Return the name and the code of a method that is not built in."""
    installed = entry_points(group=ENTRY_POINTS)
    if word.lower().endswith(".py"):
        path = Path(word).expanduser()
        name, source = path.stem, FileSource.read(path)
        _require_free(name, ours, word)
        return name, source
    if word in installed.names:
        return word, InstalledSource.find(installed[word].value)
    if word in BASELINES:
        return word, _baseline(BASELINES[word])
    hint = suggestion(word, [*ours, *BASELINES, *installed.names])
    raise ValueError(f"unknown method {word!r}. {hint} A file's name must end in .py")


def _found(title: str, method: Any, efforts: Any, config: Config, load_seconds: float | None) -> Method[Any]:
    """`method` is a name, a path, or an object in memory, which is then called by its `title`."""
    ours = built_in(config)
    if not isinstance(method, str | os.PathLike):
        _require_free(title, list(ours), "your function")
        return UserMethod(title, PickledSource.of(title, method, efforts), config, load_seconds)
    word = os.fspath(method)
    return ours[word] if word in ours else UserMethod(*_source(word, list(ours)), config, load_seconds)


def by_title(
    config: Config, given: Mapping[str, Any], efforts: Any = None, load_seconds: float | None = None
) -> dict[str, Method[Any]]:
    methods = {title: _found(title, one, efforts, config, load_seconds) for title, one in given.items()}
    names = [method.name for method in methods.values()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"methods: two are called {twice[0]!r}; rename one of them")
    return methods


def with_companions(config: Config, methods: Sequence[Method[Any]]) -> list[Method[Any]]:
    """Put the true value first. Add the files of results, and the methods' fits under their own names."""
    fits = [preset_fits(m, config) if isinstance(m, DeepSplitting) else m.fits() for m in methods]
    rivals = [method for method in methods if method.name != TrueValue.name]
    return [TrueValue(), *rivals, *elsewhere.read(config.results), *filter(None, fits)]


def chosen(config: Config, load_seconds: float | None = None) -> list[Method[Any]]:
    """Return the methods that `config` asks for, with their companions."""
    if not config.methods and not config.results:
        raise ValueError("methods is empty; name some, as in methods=[mlp,ds,my_method.py]")
    asked = by_title(config, {word: word for word in config.methods}, None, load_seconds)
    return with_companions(config, list(asked.values()))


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
