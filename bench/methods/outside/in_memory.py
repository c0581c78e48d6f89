"""A method that `bench.compare` is given as a function or an object. It travels to the runs as a pickle."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import numbers
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from bench import provenance
from bench.methods.outside.source import FileSource
from reports.store.identity import digest
from semilinear.errors import brief

_MEMBERS = ("efforts", "further_efforts", "solve", "fit", "decline", "warm_up", "honours", "title")
_LIBRARIES = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def _own_file(module: str) -> Path | None:
    """Return the file of a module that the user wrote, and None for a library's or the project's."""
    if module == "__main__" or module.partition(".")[0] in provenance.PACKAGES:
        return None
    file = getattr(sys.modules.get(module), "__file__", None)
    if module not in sys.modules and (spec := importlib.util.find_spec(module.partition(".")[0])):
        file = spec.origin
    if not file or not file.endswith(".py") or any(Path(file).is_relative_to(root) for root in _LIBRARIES):
        return None
    return Path(file)


@contextlib.contextmanager
def _pickled_whole(names: Iterable[str]) -> Iterator[None]:
    """Pickle these modules' functions as they are in memory, since their files may differ or be gone."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and name not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Fingerprint(cloudpickle.Pickler):
    """This pickles code without its place, which each start of a notebook changes, and notes its modules."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.modules |= {i.argval for i in dis.get_instructions(value) if i.opname == "IMPORT_NAME"}
            return list, ([value.co_code, value.co_consts, value.co_names, value.co_varnames],)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif inspect.isfunction(value) or inspect.isclass(value):
            self.modules.add(value.__module__)
        return super().reducer_override(value)


def _version(members: dict[str, Any], homes: set[str]) -> str:
    """Hash the code, the values that it refers to, and the user's other modules that it uses."""
    if all(isinstance(effort, numbers.Real) for effort in members["efforts"]):
        members = members | {"efforts": None}  # a run's key holds its own effort, so more may be added
    fingerprint = _Fingerprint(file := io.BytesIO())
    fingerprint.dump(members)
    modules = sorted(filter(None, fingerprint.modules - homes))
    files = [FileSource.read(path).version for name in modules if (path := _own_file(name))]
    packages = provenance.packages_behind(name.partition(".")[0] for name in modules)
    return digest(hashlib.sha256(file.getvalue()).hexdigest(), files, packages)[:12]


_unpickled = functools.lru_cache(maxsize=16)(pickle.loads)


@dataclass(frozen=True)
class PickledSource:
    pickled: bytes
    version: str
    file_names: tuple[str, ...]

    @classmethod
    def of(cls, name: str, method: Any, efforts: Any) -> "PickledSource":
        """`method` is `solve` itself or has it. It gets `efforts` unless it has its own."""
        members = {"solve": method, "efforts": efforts}
        members |= {member: getattr(method, member) for member in _MEMBERS if hasattr(method, member)}
        if not callable(members["solve"]):
            raise ValueError(
                f"methods: {name} is {brief(repr(method))}; expected a function solve(equation, effort, "
                "seed), an object that has one, the name of a method or the path of its file"
            )
        if not isinstance(members["efforts"], Iterable) or isinstance(members["efforts"], str):
            raise ValueError(f"the method {name} needs a list of efforts, as in efforts=[10, 100]")
        members["efforts"] = list(members["efforts"])
        functions = list(filter(callable, members.values()))
        homes = {home for f in functions if (home := getattr(f, "__module__", None)) and _own_file(home)}
        files = tuple(Path(f.__code__.co_filename).name for f in functions if hasattr(f, "__code__"))
        try:
            with _pickled_whole(homes):
                return cls(cloudpickle.dumps(SimpleNamespace(**members)), _version(members, homes), files)
        except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
            raise ValueError(
                f"the method {name} cannot be sent to the process that times it: {brief(error, 200)}. "
                "Make that object inside the function"
            ) from None

    @property
    def files(self) -> list[str]:
        return list(self.file_names)

    def loaded(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext(_unpickled(self.pickled))
