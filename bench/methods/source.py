"""The code of a user's method: a file, or an installed package. Both can be sent to a worker."""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import importlib.util
import shutil
import sys
import tempfile
import types
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from bench import provenance
from reports.store.identity import digest


class Source(Protocol):
    @property
    def version(self) -> str:
        """A hash of the code, and of the project's packages that it runs."""

    @property
    def files(self) -> list[str]:
        """The names of its files, by which an error's place is found."""

    def loaded(self) -> contextlib.AbstractContextManager[Any]:
        """The object with `efforts` and `solve`, for use inside the block."""


def _imports(code: bytes) -> set[str]:
    try:
        return provenance.imported_names(code)
    except (SyntaxError, ValueError):  # importing it will say so
        return set()


def _version(texts: Iterable[bytes]) -> str:
    texts = list(texts)
    imports = set().union(*map(_imports, texts))
    hashes = [hashlib.sha256(text).hexdigest() for text in texts]
    return digest(hashes, provenance.packages_behind(imports))[:12]


def _is_installed(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return spec is not None and spec.origin is not None


def _beside(folder: Path, name: str) -> list[Path]:
    """The files that `import name` would take from the folder."""
    if name in provenance.PACKAGES or name in sys.stdlib_module_names:
        return []
    if (folder / name / "__init__.py").is_file():
        return provenance.modules(folder / name)
    if (folder / f"{name}.py").is_file():
        return [folder / f"{name}.py"]
    if (folder / name).is_dir() and not _is_installed(name):  # a plain folder gives way to a library
        return provenance.modules(folder / name)
    return []


@dataclass(frozen=True)
class FileSource:
    folder: Path
    texts: tuple[tuple[str, bytes], ...]
    """By relative path: the method's file first, then what it imports from its own folder."""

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
                waiting += [p for module in sorted(_imports(texts[name])) for p in _beside(folder, module)]
        return cls(folder, tuple(texts.items()))

    @property
    def version(self) -> str:
        return _version(text for _, text in self.texts)

    @property
    def files(self) -> list[str]:
        return [Path(name).name for name, _ in self.texts]

    def loaded(self) -> contextlib.AbstractContextManager[Any]:
        return _import_space(self).entered()


class _ImportSpace:
    """Keeps the modules beside one method from those of another, and from older versions of them."""

    def __init__(self, source: FileSource) -> None:
        self._folder = source.folder if self._is_in_place(source) else self._copy(source)
        (self._main, self._code), *others = source.texts
        self._tops = {Path(name).parts[0].removesuffix(".py") for name, _ in others}
        self._modules: dict[str, types.ModuleType] = {}
        self._name = f"picard_method_{source.version}"
        self._method: types.ModuleType | None = None

    @staticmethod
    def _is_in_place(source: FileSource) -> bool:
        try:
            return all((source.folder / name).read_bytes() == text for name, text in source.texts)
        except OSError:
            return False

    @staticmethod
    def _copy(source: FileSource) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="picard-method-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in source.texts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        return folder

    def _take_modules(self) -> dict[str, types.ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] in self._tops}

    def _execute(self) -> types.ModuleType:
        module = sys.modules[self._name] = types.ModuleType(self._name)
        module.__file__ = str(self._folder / self._main)
        exec(compile(self._code, module.__file__, "exec", dont_inherit=True), vars(module))
        return module

    @contextlib.contextmanager
    def entered(self) -> Iterator[types.ModuleType]:
        # Cached bytecode is matched by the second and the size, and so can outlive an edit.
        outer, path, no_bytecode = self._take_modules(), list(sys.path), sys.dont_write_bytecode
        sys.modules.update(self._modules)
        if self._tops:
            sys.path.insert(0, str(self._folder))
            sys.dont_write_bytecode = True
            importlib.invalidate_caches()
        try:
            self._method = self._method or self._execute()
            yield self._method
        finally:
            self._modules = self._take_modules()
            sys.modules.update(outer)
            if self._tops:
                sys.path[:] = [entry for entry in sys.path if entry in path or entry != str(self._folder)]
            sys.dont_write_bytecode = no_bytecode


_import_space = functools.cache(_ImportSpace)


@functools.cache
def _installed_files(package: str) -> tuple[str, list[str]]:
    """The version and the files' names, as they were when this process first met the package."""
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
    """As in an entry point: `module` or `module:object`."""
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
