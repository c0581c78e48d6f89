"""Import a method's file, and keep its modules apart from all others of the same names."""

import atexit
import contextlib
import importlib
import importlib.machinery
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

Texts = tuple[tuple[str, bytes], ...]
"""These are a method's files by relative path: its own first, then those that it imports."""


def _is_in_place(folder: Path, texts: Texts) -> bool:
    try:
        return all((folder / name).read_bytes() == text for name, text in texts)
    except OSError:
        return False


def _temporary_copy(texts: Texts) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="picard-method-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, text in texts:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text)
    return folder


def _can_go_by_its_name(file: Path) -> bool:
    """Return whether importing the file's name would find no other module."""
    if "." in file.stem or file.stem in sys.modules:
        return False
    spec = importlib.util.find_spec(file.stem)
    return spec is None or spec.origin in (None, str(file))


def _plain_package(folder: Path) -> ModuleType:
    """Make a package of a folder with no __init__.py. Python would prefer any installed package to it."""
    spec = importlib.machinery.ModuleSpec(folder.name, None, is_package=True)
    spec.submodule_search_locations = [str(folder)]
    return importlib.util.module_from_spec(spec)


class ImportSpace:
    """The modules of one version of one method are in `sys.modules` only while its code runs."""

    def __init__(self, folder: Path, texts: Texts, version: str) -> None:
        self._folder = folder if _is_in_place(folder, texts) else _temporary_copy(texts)
        (main, self._code), *others = texts
        self._file = self._folder / main
        # A process that the method starts finds the method's functions by importing this name.
        self._name = self._file.stem if _can_go_by_its_name(self._file) else f"picard_method_{version}"
        self._neighbours = {Path(name).parts[0].removesuffix(".py") for name, _ in others}
        self._modules = {name: _plain_package(self._folder / name) for name in self._plain_folders(texts)}
        self._method: ModuleType | None = None

    @staticmethod
    def _plain_folders(texts: Texts) -> set[str]:
        paths = {name for name, _ in texts}
        folders = {path.partition("/")[0] for path in paths if "/" in path}
        return {folder for folder in folders if f"{folder}/__init__.py" not in paths}

    def _take_modules(self) -> dict[str, ModuleType]:
        own = {self._name, *self._neighbours}
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in own}

    def _execute(self) -> ModuleType:
        module = sys.modules[self._name] = ModuleType(self._name)
        module.__file__ = str(self._file)
        exec(compile(self._code, module.__file__, "exec", dont_inherit=True), vars(module))
        return module

    @contextlib.contextmanager
    def entered(self) -> Iterator[ModuleType]:
        outer, no_bytecode, entry = self._take_modules(), sys.dont_write_bytecode, str(self._folder)
        sys.modules.update(self._modules)
        path = list(sys.path)
        sys.path.insert(0 if self._neighbours else len(path), entry)
        if self._neighbours:
            # Cached bytecode is matched by the second and the size, and so can outlive an edit.
            sys.dont_write_bytecode = True
            importlib.invalidate_caches()
        try:
            self._method = self._method or self._execute()
            yield self._method
        finally:
            self._modules = self._take_modules()
            sys.modules.update(outer)
            added_by_the_method = [other for other in sys.path if other not in (*path, entry)]
            sys.path[:] = added_by_the_method + path
            sys.dont_write_bytecode = no_bytecode
