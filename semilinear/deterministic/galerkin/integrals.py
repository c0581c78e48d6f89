"""Means over a jump, or over the point of a non-local term, of functions on the elements."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre

from semilinear.deterministic.galerkin.elements import Elements
from semilinear.deterministic.laws import Law
from semilinear.formula.tree import NUMPY, Node, evaluate

_THERE = {"y", "uy"}
_NEGLIGIBLE = 1e-40
"""A smaller mass is dropped, since products with still smaller numbers are slow."""


def averaging(elements: Elements, law: Law, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row i gives E v(origins[i] + Y). v is 0 beyond a wall that absorbs, and flat beyond any other end.

    The second result, (origins, 2), is the chance of landing beyond each wall that absorbs.
    """
    blocks = np.array_split(origins, 1 + len(origins) // 32)
    rows, lost = zip(*(_rows(elements, law, block[:, None]) for block in blocks), strict=True)
    return np.concatenate(rows), np.concatenate(lost)


def _rows(elements: Elements, law: Law, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ends, basis = elements.ends, elements.basis
    # Between two cuts both the density and v are smooth.
    cuts = np.sort(np.hstack([ends - origins, np.broadcast_to(law.knots, (len(origins), len(law.knots)))]))
    middles, halves = (cuts[:, 1:] + cuts[:, :-1]) / 2, np.diff(cuts) / 2
    nodes, weights = legendre.leggauss(basis.order + 4)
    sizes = middles[..., None] + halves[..., None] * nodes
    masses = law.density(sizes) * halves[..., None] * weights
    masses /= masses.sum(axis=(1, 2), keepdims=True)
    landings = origins + middles
    lost = np.stack([landings < ends[0], landings > ends[-1]], axis=-1) & elements.absorbing
    kept = np.nonzero(~lost.any(axis=-1) & (masses.sum(axis=-1) > _NEGLIGIBLE))
    element = np.searchsorted(ends[1:-1], landings[kept])
    places = 2 * (origins[kept[0]] + sizes[kept] - ends[element, None]) / np.diff(ends)[element, None] - 1
    matrix = np.zeros((len(origins), elements.count, basis.order))
    np.add.at(matrix, (kept[0], element), basis.sums(places.clip(-1, 1), masses[kept]))
    return matrix.reshape(len(origins), -1), np.einsum("ocn,ocs->os", masses, lost)


def mean_over_y(node: Node, leaves: Mapping[str, np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """Average a formula over y.

    x and y run over the same points, and row i of `matrix` is the law of y at point i.

    Only what ties x to y inseparably is evaluated on all pairs of points.
    """
    if not node.uses & _THERE:
        return np.asarray(evaluate([node], leaves)[0])
    if node.uses <= {"t", *_THERE}:
        return np.asarray(matrix @ evaluate([node], leaves)[0])
    is_free = [not arg.uses & _THERE for arg in node.args]
    is_scaled = (node.op == "mul" and any(is_free)) or (node.op == "truediv" and is_free[1])
    if is_scaled or node.op in ("add", "sub", "neg", "sum"):
        return np.asarray(NUMPY[node.op](*(mean_over_y(arg, leaves, matrix) for arg in node.args)))
    pairs = {
        name: np.expand_dims(values, -3 if name in (*_THERE, "grad") else -2) if values.ndim > 1 else values
        for name, values in leaves.items()
    }
    return np.asarray((matrix[:, None] @ evaluate([node], pairs)[0])[..., 0, :])
