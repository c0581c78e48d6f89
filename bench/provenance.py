"""Where a run came from: the algorithm, the libraries and the machine."""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import json
import os
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from semilinear import Equation
from semilinear.formula.tree import walk

_ROOT = Path(__file__).resolve().parent.parent
# The code that turns a solver's input into numbers. For MLP, `Job.digest` covers that input.
_CODE = {
    "mlp": ("mlp/kernel/*.py", "mlp/simd/*.py", "mlp/run.py"),
    "ds": ("deepsplit/*.py", "semilinear/dynamics.py", "semilinear/formula/tree.py"),
    "exact": ("semilinear/deterministic/*.py", "semilinear/dynamics.py", "semilinear/structure.py"),
}


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def code_without_prose(source: str) -> str:
    """So that mending a comment, a docstring, an annotation or the layout outdates no run."""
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


@functools.cache
def algorithm(solver: str) -> str:
    paths = [path for pattern in _CODE[solver] for path in sorted(_ROOT.glob(pattern))]
    return digest([code_without_prose(path.read_text(encoding="utf-8")) for path in paths])[:12]


def problem(equation: Equation) -> str:
    """A hash of the PDE as it was parsed, free of its name and its spelling."""
    trees = equation.trees
    sigma = trees.sigma if isinstance(trees.sigma, tuple) else (trees.sigma,)
    roots = [*trees.f, *trees.g, trees.mu, *sigma]
    places = {node: i for i, node in enumerate(walk(roots))}

    def numbers(value: Any) -> str:
        return hashlib.sha256(np.asarray(value, "<f8").tobytes()).hexdigest()

    nodes = [(n.op, [places[a] for a in n.args], n.value is None or numbers(n.value)) for n in places]
    constants = [numbers(v) for v in (equation.T, equation.xi, equation.correlation)]
    return digest(equation.d, equation.k, nodes, [places[root] for root in roots], constants)


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in "picard-bench", "numpy", "scipy", "numba", "llvmlite", "torch":
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


@functools.cache
def machine() -> dict[str, Any]:
    import llvmlite.binding

    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    return {
        "cpu": f"{cpu} ({llvmlite.binding.get_host_cpu_name()})",
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
