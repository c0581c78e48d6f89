"""The code of a user's method: a file, or an installed package. Both can be sent to a worker."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from bench import provenance
from bench.methods.outside.import_space import ImportSpace
from reports.store.identity import digest

_PROJECT = (*provenance.PACKAGES, "conf")
_IN_USE = {"semilinear", "bench", *sys.stdlib_module_names}
"""These are at work while a method runs, so the method's own modules cannot take their names."""


class Source(Protocol):
    @property
    def version(self) -> str:
        """Return a hash of the code, and of the project's packages that it runs."""

    @property
    def files(self) -> list[str]:
        """Return the names of its files, by which an error's place is found."""

    def loaded(self) -> contextlib.AbstractContextManager[Any]:
        """Yield the object with `efforts` and `solve`, for use inside the block."""


def _imports(code: bytes) -> set[str]:
    try:
        return provenance.imported_names(code)
    except (SyntaxError, ValueError):  # importing it will say so
        return set()


def _version(texts: Iterable[bytes]) -> str:
    texts = list(texts)
    imports = set().union(*map(_imports, texts))
    # A checkout on Windows may have changed the line ends.
    hashes = [hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest() for text in texts]
    return digest(hashes, provenance.packages_behind(imports))[:12]


def _is_installed(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return spec is not None and spec.origin is not None


def _own_files(folder: Path, name: str) -> list[Path]:
    if (folder / name / "__init__.py").is_file():
        return provenance.modules(folder / name)
    if (folder / f"{name}.py").is_file():
        return [folder / f"{name}.py"]
    if (folder / name).is_dir() and (name in _PROJECT or not _is_installed(name)):
        return provenance.modules(folder / name)  # a plain folder gives way to any other library
    return []


def _beside(method: Path, name: str) -> list[Path]:
    """Return the files that `import name` takes from the folder of the method's file."""
    folder = method.parent
    in_a_clone = (folder / "semilinear" / "__init__.py").is_file()
    files = [] if in_a_clone and name in _PROJECT else _own_files(folder, name)
    if name not in _IN_USE or files == [method]:
        return files
    if files:
        owner = "picard-bench" if name in _PROJECT else "Python"
        message = f"`import {name}` in {method.name} gets {owner}'s own module, not {files[0]}; rename yours"
        warnings.warn(message, stacklevel=1)
    return []


@dataclass(frozen=True)
class FileSource:
    folder: Path
    texts: tuple[tuple[str, bytes], ...]
    """Each has its relative path. The method's file comes first, then what it imports from its own folder."""

    @classmethod
    def read(cls, path: Path) -> FileSource:
        folder, texts, waiting = path.absolute().parent, {}, [path.absolute()]
        while waiting:
            file = waiting.pop(0)
            if (name := file.relative_to(folder).as_posix()) not in texts:
                try:
                    texts[name] = file.read_bytes()
                except OSError as error:
                    raise ValueError(f"methods: {file} cannot be read: {error.strerror}") from None
                for module in sorted(_imports(texts[name])):
                    waiting += _beside(path.absolute(), module)
        return cls(folder, tuple(texts.items()))

    @property
    def version(self) -> str:
        return _version(text for _, text in self.texts)

    @property
    def files(self) -> list[str]:
        return [Path(name).name for name, _ in self.texts]

    def loaded(self) -> contextlib.AbstractContextManager[Any]:
        return _import_space(self).entered()


@functools.cache
def _import_space(source: FileSource) -> ImportSpace:
    return ImportSpace(source.folder, source.texts, source.version)


@functools.cache
def _installed_files(package: str) -> tuple[str, list[str]]:
    """Return the version and the files' names, as they were when this process first met the package."""
    spec = importlib.util.find_spec(package)
    if spec is None:
        raise ValueError(f"the package {package} is not installed")
    folders = spec.submodule_search_locations
    paths = [p for f in folders for p in provenance.modules(Path(f))] if folders else [Path(str(spec.origin))]
    for folder in folders or []:
        paths += sorted(p for p in Path(folder).rglob("*") if p.suffix in (".so", ".pyd", ".dll", ".dylib"))
    return _version(path.read_bytes() for path in paths), [path.name for path in paths]


@dataclass(frozen=True)
class InstalledSource:
    target: str
    """It is written as in an entry point: `module` or `module:object`."""
    package_version: str

    @staticmethod
    def _package(target: str) -> str:
        return target.partition(":")[0].strip().partition(".")[0]

    @classmethod
    def find(cls, target: str) -> InstalledSource:
        return cls(target, _installed_files(cls._package(target))[0])

    @property
    def version(self) -> str:
        return digest(self.target, self.package_version)[:12]

    @property
    def files(self) -> list[str]:
        try:
            return _installed_files(self._package(self.target))[1]
        except ValueError:
            return []

    @contextlib.contextmanager
    def loaded(self) -> Iterator[Any]:
        if self.find(self.target) != self:
            raise ValueError(f"a worker has another version of {self._package(self.target)}")
        yield importlib.metadata.EntryPoint("", self.target, "").load()
