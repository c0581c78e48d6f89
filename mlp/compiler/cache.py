"""Compiled kernels, kept on disk under a hash of everything that went into them."""

import atexit
import functools
import hashlib
import importlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import platformdirs

_HERE = Path(__file__).resolve().parent.parent
_lock = threading.Lock()


@functools.cache
def _sources() -> dict[Path, bytes]:
    return {
        path: path.read_bytes() for path in sorted([*_HERE.glob("kernel/*.py"), *_HERE.glob("simd/*.py")])
    }


@functools.cache
def _folder() -> Path:
    folder = Path(os.environ.get("PICARD_BENCH_CACHE") or platformdirs.user_cache_dir("picard-bench"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a read-only home costs a compilation, and no more
        folder = Path(tempfile.mkdtemp(prefix="picard-bench-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _write(package: Path, formulas: str) -> None:
    """Whole or not at all, since other processes may be doing the same."""
    with tempfile.TemporaryDirectory(dir=package.parent) as scratch:
        draft = Path(scratch, "draft")
        draft.mkdir()
        for path, text in _sources().items():
            if path.parent.name == "kernel":
                (draft / path.name).write_bytes(text)
        (draft / "formulas.py").write_text(formulas, encoding="utf-8")
        try:
            draft.rename(package)
        except OSError:
            if not package.exists():
                raise


@functools.cache
def kernel(formulas: str) -> Any:
    """`top.run_task` for these formulas. Its first call compiles it, or loads it from disk."""
    digest = hashlib.sha256(b"\0".join([formulas.encode(), *_sources().values()]))
    name = f"mlp_kernel_{digest.hexdigest()[:32]}"
    with _lock:
        if name not in sys.modules:
            package = _folder() / name
            if not package.exists():
                _write(package, formulas)
            spec = importlib.util.spec_from_file_location(name, package / "__init__.py")
            assert spec is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)
        return importlib.import_module(f"{name}.top").run_task
