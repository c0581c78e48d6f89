"""Compiled units, kept on disk under a hash of everything that went into them.

A unit is one file, written whole and read with a checksum. One that is missing or damaged is
compiled again, so the folder may be purged at any time, and shared between processes and machines.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import re
import sys
import types
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from mlp.simd.frames import compile_unit

_PACKAGE = Path(__file__).resolve().parent.parent
_CHECKSUM = hashlib.sha256().digest_size
_loaded: list[Any] = []
"""Machine code lives as long as its library."""


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


@functools.cache
def _kernel_digest() -> bytes:
    paths = sorted([*_PACKAGE.glob("kernel/*.py"), *_PACKAGE.glob("simd/*.py")])
    return _digest(*(path.read_bytes() for path in paths))


def folder() -> Path:
    """Named after the processor and the compiler, since machines of several kinds may share a home."""
    triple, processor, features = cpu_target.target_context.codegen().magic_tuple()
    details = _digest(repr((triple, features, llvmlite.__version__, numba.config.OPT)).encode())
    name = re.sub(r"[^\w.+-]", "_", f"{processor}-numba-{numba.__version__}-{details.hex()[:8]}")
    return Path(os.environ.get("PICARD_BENCH_CACHE") or platformdirs.user_cache_dir("picard-bench"), name)


def _read(path: Path) -> tuple[str, Any] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM], content[_CHECKSUM:]
    if checksum != _digest(path.name.encode(), payload):
        return None
    symbol, code = pickle.loads(payload)
    return symbol, cpu_target.target_context.codegen().unserialize_library(code)


def _write(path: Path, symbol: str, library: Any) -> None:
    """A full disk or a read-only home costs a compilation, and no more."""
    payload = pickle.dumps((symbol, library.serialize_using_object_code()))
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_digest(path.name.encode(), payload) + payload)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


def _compile(package: str, file: str, function: str, formulas: str, dtype: str) -> tuple[str, Any]:
    """Import the kernel's files afresh under the package's name, with these formulas among them."""
    root, generated = types.ModuleType(package), types.ModuleType(f"{package}.formulas")
    root.__path__ = [str(_PACKAGE / "kernel")]
    sys.modules.update({root.__name__: root, generated.__name__: generated})
    try:
        exec(compile(formulas, "<formulas>", "exec"), vars(generated))  # holds no text of the user's
        result = compile_unit(getattr(importlib.import_module(f"{package}.{file}"), function), dtype)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == package]:
            del sys.modules[name]
    return result.fndesc.llvm_func_name, result.library


@functools.cache
def _address(file: str, function: str, formulas: str, dtype: str) -> int:
    digest = _digest(_kernel_digest(), *(text.encode() for text in (file, function, formulas, dtype)))
    name = f"{file}_{digest.hex()[:32]}"
    path = folder() / f"{name}.unit"
    if (found := _read(path)) is None:
        found = _compile(f"mlp_{name}", file, function, formulas, dtype)
        _write(path, *found)
    symbol, library = found
    _loaded.append(library)
    return int(library.get_pointer_to_function(symbol))


def code_address(file: str, function: str, formulas: str, dtype: str) -> int:
    """Of that function of `mlp.kernel`, compiled for these formulas or loaded from disk."""
    with global_compiler_lock:
        return _address(file, function, formulas, dtype)
