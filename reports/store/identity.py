"""The hashes under which problems, runs and grids are stored."""

import hashlib
import json
from typing import Any

import numpy as np

from semilinear import Equation
from semilinear.formula.tree import walk

_PARSED = ("d", "T", "xi", "f", "g", "mu", "sigma", "correlation", "params")
_BESIDE_THE_PDE = ("name", "r", "solution", "reference")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _numbers(value: Any) -> str:
    return hashlib.sha256(np.asarray(value, "<f8").tobytes()).hexdigest()


def problem(equation: Equation) -> str:
    """Return a hash of the PDE as it was parsed, free of its name and its spelling."""
    trees = equation.trees
    sigma = trees.sigma if isinstance(trees.sigma, tuple) else (trees.sigma,)
    roots = [*trees.f, *trees.g, trees.mu, *sigma]
    places = {node: i for i, node in enumerate(walk(roots))}
    nodes = [(n.op, [places[a] for a in n.args], n.value is None or _numbers(n.value)) for n in places]
    constants = [_numbers(v) for v in (equation.T, equation.xi, equation.correlation)]
    # A field that equations gain later counts as it is written, so that it cannot be forgotten here.
    others = sorted(item for item in equation.fields.items() if item[0] not in _PARSED + _BESIDE_THE_PDE)
    if others:  # their formulas may name params
        others.append(("params", equation.fields["params"]))
    return digest(equation.d, equation.k, nodes, [places[root] for root in roots], constants, *others)
