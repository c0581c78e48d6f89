"""The few directions of the noise that matter most, and a rotation that gives them the first dimensions.

They are the directions in which the formulas' sums grow, and the leading principal components of the
paths. One reflection for each costs O(d), where a whole matrix would cost O(d²). It also leaves the other
dimensions close to single coordinates, which suits a sum over the coordinates.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlp.compiler.model import Model
from mlp.sobol.end_law import EndLaw, end_law
from semilinear.formula.derivatives import gradient
from semilinear.formula.tree import Node, evaluate, walk
from semilinear.process.dynamics import mixed

_MOST_SUMS, _MOST_COMPONENTS = 3, 4
_ITERATIONS = 8
_DOMINANT = 1.2
"""A component counts if it has this many times the variance of any one coordinate."""
_NEW = 0.02
"""A direction counts if this much of its length is outside the span of those before."""


class Axes(NamedTuple):
    reflectors: np.ndarray
    """(r, rows): vectors v of length √2, for the maps z - v (v·z) in the order in which they act."""
    variances: np.ndarray
    """(rows,): the variance that each normal gives the path. The largest get the first dimensions."""


def plain_axes(model: Model) -> Axes:
    """The radial sampler draws two normals: one along x, and one for the length of the rest."""
    variances = np.ones(2) if model.sampler == "radial" else end_law(model).deviation ** 2
    if model.noises < model.d:
        variances = (variances @ np.square(model.dynamics.mixing))[: model.noises]
    return Axes(np.empty((0, len(variances))), variances)


def _to_normals(model: Model, law: EndLaw, vectors: np.ndarray) -> np.ndarray:
    """Turn gradients in the end, or in its logarithm, into gradients in the independent normals."""
    mixing = model.dynamics.mixing
    return mixed(vectors * law.deviation, mixing.T if isinstance(mixing, np.ndarray) else mixing)


def _along_sums(model: Model, law: EndLaw, roots: Sequence[Node]) -> Iterator[np.ndarray]:
    sums = [node for node in walk(roots) if node.op == "sum" and node.uses - {"t"} == {"x"}]
    for node in sums[:_MOST_SUMS]:
        (slope,) = evaluate([gradient(node, model.d)], {"t": np.array([model.equation.T]), "x": law.median})
        yield _to_normals(model, law, slope * law.median if law.geometric else slope)


def _principal_components(model: Model, law: EndLaw) -> np.ndarray:
    """Find the dominant ones by subspace iteration, which needs no d × d matrix."""
    if model.dynamics.independent:
        return np.empty((0, model.d))
    basis = np.random.default_rng(0).standard_normal((min(model.d, 2 * _MOST_COMPONENTS), model.d))
    for _ in range(_ITERATIONS):
        ends = mixed(basis, model.dynamics.mixing) * law.deviation
        basis = np.linalg.qr(_to_normals(model, law, ends).T)[0].T
    ends = mixed(basis, model.dynamics.mixing) * law.deviation
    variances, rotation = np.linalg.eigh(ends @ ends.T)
    components = (rotation.T @ basis)[variances > _DOMINANT * np.max(law.deviation**2)]
    return np.asarray(components[::-1][:_MOST_COMPONENTS])


def principal_axes(model: Model, roots: Sequence[Node]) -> Axes | None:
    """Return the axes for these formulas, if any direction stands out."""
    if model.d == 1 or model.noises < model.d or (model.stepped and model.volatility is None):
        return None
    law, variances = end_law(model), plain_axes(model).variances
    if not 0 < (largest := variances.max()) < np.inf:
        return None
    scaled = law._replace(deviation=law.deviation / np.sqrt(largest))
    reflectors: list[np.ndarray] = []
    leading: list[float] = []
    for direction in *_along_sums(model, scaled, roots), *_principal_components(model, scaled):
        if len(leading) == model.d - 1 or not 0 < (length := np.linalg.norm(direction)) < np.inf:
            continue
        rest = direction / length
        variance = np.sum((mixed(rest, model.dynamics.mixing) * law.deviation) ** 2)
        for v in reflectors:
            rest = rest - v * (v @ rest)
        rest[: len(leading)] = 0
        if (length := np.linalg.norm(rest)) > _NEW:
            rest[len(leading)] += np.copysign(length, rest[len(leading)])
            reflectors.append(rest * (np.sqrt(2) / np.linalg.norm(rest)))
            leading.append(max(variance, largest))
    if not leading:
        return None
    variances[: len(leading)] = np.maximum.accumulate(leading[::-1])[::-1]
    return Axes(np.array(reflectors[::-1]), variances)
