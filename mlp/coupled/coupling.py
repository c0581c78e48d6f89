"""The part of a system's Jacobian that couples its components, tabulated for `mlp.kernel.linear`."""

from typing import Any

import numpy as np

_LEAST_BLOCKS = 24
_MOST_VALUES = 2_000_000
_TAYLOR_TERMS = 14


def strength(matrices: np.ndarray) -> np.ndarray:
    """A bound on how fast each matrix moves u, whatever the components' units."""
    if not np.isfinite(matrices).all():
        return np.full(matrices.shape[:-2], np.inf)
    return np.asarray(np.abs(np.linalg.eigvals(np.abs(matrices))).max(axis=-1))


def expm(matrices: np.ndarray) -> np.ndarray:
    """By scaling and squaring. SciPy's wakes the threads of its BLAS, which is slow on busy cores."""
    squarings = int(np.log2(1 + strength(matrices).max())) + 3
    scaled, result = matrices / 2.0**squarings, np.eye(matrices.shape[-1])
    for order in range(_TAYLOR_TERMS, 0, -1):
        result = np.eye(matrices.shape[-1]) + scaled @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def split(jacobians: np.ndarray, edges: np.ndarray, taus: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """A rate for each step and component, and the rest as a matrix for each block of the clock.

    The steps lie between these `edges` of the clock, and `taus` has the times at all its edges.
    Components that are not coupled, or too stiffly for the table, keep the Jacobian's diagonal.
    """
    k, own = jacobians.shape[1], np.diagonal(jacobians, axis1=1, axis2=2)
    if not np.any(jacobians * (1 - np.eye(k))):
        return own, None
    fastest = np.linalg.eigvals(jacobians).real.max(axis=1)
    # In the clock's units, where a pulse is stretched.
    stretch = np.diff(taus[edges]) / np.diff(edges) * edges[-1] / taus[-1]
    rest = (jacobians - fastest[:, None, None] * np.eye(k)) * stretch[:, None, None]
    blocks = max(_LEAST_BLOCKS, int(2 * strength(rest).max() * taus[-1]) + 1)
    if (blocks * k) ** 2 > _MOST_VALUES:
        return own, None
    places = np.interp((np.arange(blocks) + 0.5) / blocks * edges[-1], edges[:-1], np.arange(len(rest)))
    return np.repeat(fastest[:, None], k, axis=1), rest[np.rint(places).astype(int)]


def coupling_fields(matrices: np.ndarray, T: float) -> dict[str, Any]:
    blocks, k, _ = matrices.shape
    flows = np.tile(np.eye(k), (blocks, blocks, 1, 1))
    for block, step in enumerate(expm(matrices[:-1] * (T / blocks)), start=1):
        flows[block, :block] = step @ flows[block - 1, :block]
    return {"coupling": np.append(matrices, flows), "blocks": blocks}
