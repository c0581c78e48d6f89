"""Where a run came from: the code, the libraries and the machine."""

import ast
import contextlib
import functools
import importlib.metadata
import os
import platform
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from reports.store.identity import digest
from reports.store.records import Machine

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("semilinear", "mlp", "deepsplit", "bench", "reports")
_HARNESS = {"bench", "reports"}
_TEST_PROBLEMS = "semilinear/generator/"
"""No solver imports it, which the import rules hold."""


def code_without_prose(source: str) -> str:
    """Drop comments, docstrings, annotations and layout, so that mending them outdates no run."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            node.annotation = None
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                s for s in node.body if not isinstance(s, ast.Expr) or not isinstance(s.value, ast.Constant)
            ]
    return ast.unparse(tree)


def imported_names(source: str | bytes) -> set[str]:
    """Return the top-level names that the source imports, inside its functions too."""
    names: set[str] = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def modules(folder: Path) -> list[Path]:
    """Return the Python files below a folder, without the copies that editors and notebooks hide there."""
    paths = (path.relative_to(folder) for path in folder.rglob("*.py"))
    visible = [path for path in paths if not any(part.startswith(".") for part in path.parts)]
    return [folder / path for path in sorted(visible, key=Path.as_posix)]


@functools.cache
def _package(name: str) -> str:
    code = {}
    for path in modules(ROOT / name):
        if not (relative := path.relative_to(ROOT).as_posix()).startswith(_TEST_PROBLEMS):
            code[relative] = code_without_prose(path.read_text(encoding="utf-8"))
    return digest(code)


def packages_behind(imports: Iterable[str]) -> list[str]:
    """Return hashes of the whole of each solver among the imports, and of `semilinear`."""
    names = {"semilinear", *imports} & set(PACKAGES) - _HARNESS
    return [_package(name) for name in sorted(names)]


@functools.cache
def algorithm(file: str) -> str:
    """Return a hash of a built-in method's file and of the packages that it runs."""
    source = Path(file).read_text(encoding="utf-8")
    return digest(code_without_prose(source), packages_behind(imported_names(source)))[:12]


def installation() -> str:
    """Return a hash of all the code, which a worker must share with its driver."""
    return digest([_package(name) for name in PACKAGES])


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in "picard-bench", "numpy", "scipy", "numba", "llvmlite", "torch":
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


@functools.cache
def machine() -> Machine:
    import llvmlite.binding

    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    system = f"{platform.system()} {platform.machine()}"
    return Machine(f"{cpu} ({llvmlite.binding.get_host_cpu_name()})", os.cpu_count(), system)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
