"""Hydra's part: the shipped configs and the user's, composed into one.

Its compose API is used since `@hydra.main` makes output folders, prints tracebacks and fails on
Python 3.14.
"""

import copy
import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bench.settings.schema import Config
from semilinear.errors import brief
from semilinear.reading.document import read_text

CONF = Path(__file__).resolve().parents[2] / "conf"
GROUPS = ("experiment", "mlp", "ds", "backend")
_SUFFIXES = (".yaml", ".yml")
_PACKAGE = re.compile(r"(?m)^\s*#\s*@package\s+(\S+)")
_TEMPLATE = re.compile(r"\$(VALUE|KEY|FULL_KEY|OBJECT_TYPE|REF_TYPE)")
_TYPES = {"Integer": "one whole number", "Float": "one number", "bool": "true or false"}
_WRONG_TYPE = re.compile(
    r"Value '(?P<value>.*)' (of type '\w+' could not be converted to|is not a valid) "
    rf"(?P<type>{'|'.join(_TYPES)})"
)


class _TextLoader(yaml.SafeLoader):
    """This leaves scalars as text for the schema. YAML 1.1 reads `010` as 8 and `no` as false."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        names = [name.value for name, _ in node.value]
        for place, (name, _) in enumerate(node.value):
            if name.value in names[:place]:
                raise yaml.MarkedYAMLError(None, None, f"{name.value} is given twice", name.start_mark)
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        """In [...] YAML also splits at the comma of max(a, b): put that back together."""
        entries: list[Any] = []
        for entry in super().construct_sequence(node, deep):
            if entries and isinstance(last := entries[-1], str) and last.count("(") > last.count(")"):
                entries[-1] = f"{last}, {entry}"
            else:
                entries.append(entry)
        return entries

    def construct_scalar(self, node: Any) -> Any:
        if "\ufffd" in node.value:
            problem = "holds bytes that are not UTF-8; save the file as UTF-8"
            raise yaml.MarkedYAMLError(None, None, problem, node.start_mark)
        return super().construct_scalar(node)


def _read(path: Path) -> tuple[dict[str, Any], str | None]:
    """Return the file's settings, and the package that a comment anywhere in it names."""
    try:
        text = read_text(path)
        documents = [document for document in yaml.load_all(text, _TextLoader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {brief(error, 200)}") from None
    if len(documents) > 1 or not all(isinstance(document, dict) for document in documents):
        raise ValueError(f"{path}: expected one document, with lines of `key: value`")
    package = _PACKAGE.search(text)
    return documents[0] if documents else {}, package[1] if package else None


class _UsersFolder(ConfigSource):
    """This reads configs as people save them. An experiment's keys are always global."""

    @staticmethod
    def scheme() -> str:
        return "user"

    def _folder(self) -> Path:
        return Path(bytes.fromhex(self.path).decode(errors="surrogateescape"))

    @classmethod
    def address(cls, folder: Path) -> str:
        """Write it in hexadecimal, since the search path goes through Hydra's grammar."""
        return f"{cls.scheme()}://{str(folder.resolve()).encode(errors='surrogateescape').hex()}"

    def _file(self, name: str) -> Path | None:
        paths = (self._folder() / (name.removesuffix(".yaml") + suffix) for suffix in _SUFFIXES)
        return next((path for path in paths if path.is_file()), None)

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._file(config_path)
        assert path is not None
        values, package = _read(path)
        if package is None and config_path.startswith("experiment/"):
            package = "_global_"
        return ConfigResult(self.provider, str(path), OmegaConf.create(values), {"package": package})

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return (self._folder() / config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return [] if results_filter is ObjectType.GROUP else _names(self._folder() / config_path)


ConfigStore.instance().store(name="schema", node=Config)


def _names(folder: Path) -> list[str]:
    return sorted({path.stem for suffix in _SUFFIXES for path in folder.glob(f"*{suffix}")})


def choices(group: str, folders: Sequence[Path] = ()) -> list[str]:
    return sorted(name for folder in (CONF, *folders) for name in _names(folder / group))


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise ValueError(f"--config-dir {folder}: no such folder")
    # A user's equation wins over a shipped one, so that the catalogue can grow.
    for shipped in (path for path in CONF.rglob("*.yaml") if path.parent.name != "equation"):
        for suffix in _SUFFIXES:
            if (path := (folder / shipped.relative_to(CONF)).with_suffix(suffix)).exists():
                raise ValueError(f"{path} has the name of a shipped config, which would win; rename it")


def _reason(error: BaseException) -> str:
    causes = [cause for cause in (error, error.__cause__ or error.__context__) if str(cause or "")]
    key = next(filter(None, (getattr(cause, "full_key", None) for cause in causes)), None)
    lines = [str(cause).splitlines()[0] for cause in causes]
    # OmegaConf's first error is a template, which it fills in as it raises the second.
    text = " ".join(line for line in dict.fromkeys(lines) if not _TEMPLATE.search(line)) or lines[0]
    text = re.sub(r" \w+ raised while composing config:", "", text)
    if key and (wrong := _WRONG_TYPE.search(text)):
        return f"{text[: wrong.start()]}{key} must be {_TYPES[wrong['type']]}, got {wrong['value']}"
    return f"{key}: {text}" if key else text


def _from_files(groups: tuple[tuple[str, str], ...], folders: Sequence[Path] = ()) -> DictConfig:
    overrides = [f"{group}='{choice}'" for group, choice in groups]
    if folders:
        Plugins.instance().register(_UsersFolder)
        overrides.append(f"hydra.searchpath={[_UsersFolder.address(folder) for folder in folders]}")
    with hydra.initialize_config_dir(config_dir=str(CONF), version_base="1.3"):
        return hydra.compose("config", overrides)


_from_shipped_files = functools.cache(_from_files)
"""Hydra takes a sixth of a second, and a sweep may have thousands of jobs."""


def compose(groups: Mapping[str, str], values: Mapping[str, Any], folders: Sequence[Path]) -> Config:
    """`values` are by dotted key, and win over every file."""
    try:
        chosen = tuple(groups.items())
        composed = _from_files(chosen, folders) if folders else copy.deepcopy(_from_shipped_files(chosen))
        for name, value in values.items():
            OmegaConf.update(composed, name, value, merge=False)
        config = OmegaConf.to_object(composed)
    except (HydraException, OmegaConfBaseException) as error:
        raise ValueError(f"cannot read the settings: {_reason(error)}") from None
    assert isinstance(config, Config)
    return config
