"""One step of the five-stage Radau IIA method, of order 9, after Hairer and Wanner.

SciPy's has three stages, evaluates them one by one, and takes neither a banded Jacobian nor a norm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import get_lapack_funcs

STAGES = 5
# NumPy 2.5 gives the roots of a polynomial a complex type even where all are real.
_ROOTS = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
NODES = np.append(0, (1 + _ROOTS) / 2)
"""These are the start of the step and then its stages, as shares of its length."""
_MAX_ITERATIONS = 14
_ROUNDING = 1e3
"""An iteration that stops contracting this close to its goal has met rounding errors."""

_POWERS = np.arange(1, STAGES + 1)
_TO_TERMS = np.linalg.inv(NODES[1:, None] ** _POWERS)
_SLOPES = _POWERS * NODES[:, None] ** (_POWERS - 1) @ _TO_TERMS
"""It maps the changes at the stages to the slopes of their polynomial at the nodes."""


def _modes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stages decouple along these eigenvectors. The real one is first, then one of each pair."""
    values, vectors = np.linalg.eig(_SLOPES[1:])
    kept = np.argsort(values.imag)[STAGES // 2 :]
    return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * np.where(values[kept].imag, 2, 1)


_SHIFTS, _TO_MODES, _FROM_MODES = _modes()


class Step(NamedTuple):
    end: np.ndarray
    error: np.ndarray
    """This is the error of an embedded method of order 5, so far above the error of `end`."""
    iterations: int
    nodes: np.ndarray
    """These are the values at the `NODES`."""


def between_nodes(shares: np.ndarray) -> np.ndarray:
    """Return the weights, (shares, nodes), that give the step's polynomial at these shares of its length."""
    stages = np.vander(shares, STAGES + 1, increasing=True)[:, 1:] @ _TO_TERMS
    return np.column_stack([1 - stages.sum(axis=1), stages])


def _solver(jacobian: np.ndarray, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
    """Make a solver for shift·I - J, where each row of J is given by its band.

    To LAPACK that is the transpose.
    """
    reach = jacobian.shape[1] // 2
    matrix = np.empty((len(jacobian), 3 * reach + 1), type(shift))
    matrix[:, reach:] = -jacobian
    matrix[:, 2 * reach] += shift
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (matrix,))
    factors, pivots, _ = factorise(matrix.T, reach, reach, overwrite_ab=True)
    return lambda right_side: substitute(factors, reach, reach, right_side, pivots, trans=1)[0]


def step(
    rates: Callable[[np.ndarray], np.ndarray],
    jacobian: np.ndarray,
    v: np.ndarray,
    h: float,
    settled: Callable[[np.ndarray, np.ndarray], float],
) -> Step | None:
    """Advance v by h, or return None if Newton's iteration does not converge.

    `rates` maps the values at the nodes, (6, *v.shape), to their slopes. `settled(change, end)` is
    below 1 for a change of the iteration that no longer matters.
    """
    real = _solver(jacobian, float(_SHIFTS[0].real / h))
    others = [_solver(jacobian, complex(shift / h)) for shift in _SHIFTS[1:]]
    changes, previous = np.zeros((STAGES + 1, v.size)), np.inf
    for iteration in range(_MAX_ITERATIONS):
        slopes = rates(v + changes.reshape(-1, *v.shape)).reshape(changes.shape)
        residuals = _TO_MODES @ (slopes[1:] - _SLOPES[1:] @ changes[1:] / h)
        modes = [real(residuals[0].real), *(solve(r) for solve, r in zip(others, residuals[1:], strict=True))]
        correction = (_FROM_MODES @ np.array(modes)).real
        changes[1:] += correction
        end = v + changes[-1].reshape(v.shape)
        size = settled(np.abs(correction).max(axis=0).reshape(v.shape), end)
        contraction = size / previous if iteration else 0.5
        if not np.isfinite(size) or (contraction >= 1 and size > _ROUNDING):
            return None
        if contraction >= 1 or size * contraction / (1 - contraction) < 1:
            # Twice through the solver, so that stiff modes, which the step damps, do not count.
            error = real(real(slopes[0] - _SLOPES[0] @ changes[1:] / h)) * _SHIFTS[0].real / h
            return Step(end, error.reshape(v.shape), iteration + 1, v + changes.reshape(-1, *v.shape))
        previous = size
    return None
