"""Which coordinates take the step of `mlp.kernel.square_root`. The choice affects speed alone."""

from dataclasses import dataclass

import numpy as np

from mlp.compiler.model import Model
from semilinear.formula.tree import Node, evaluate, uses, walk

_MOST_COORDINATES = 1000
"""Up to this many coordinates are examined one by one."""
_TINY = 1e-12


@dataclass(frozen=True)
class SquareRoots:
    volatility: Node
    count: int
    order: np.ndarray
    """The square-root coordinates, then the others."""
    regression: np.ndarray
    """(others, count): of the others' Brownian motions on theirs."""


def _vanishes_like_a_root(model: Model, volatility: Node, places: np.ndarray) -> np.ndarray:
    """For each of these coordinates: its volatility is 0 at 0, and then grows more slowly than it."""
    typical = np.where(model.start == 0, 0.1, model.start)
    x = np.tile(typical, (3, len(places), 1))
    x[:, np.arange(len(places)), places] = np.outer([0, _TINY, 16 * _TINY], np.abs(typical[places]))
    (values,) = evaluate([volatility], {"t": np.array([0.618 * model.equation.T]), "x": x})
    at_zero, near, further = np.abs(np.broadcast_to(values, x.shape)[:, np.arange(len(places)), places])
    return np.asarray(
        (at_zero == 0) & (further > 3.9 * near) & (further < 15 * near) & (model.start[places] >= 0)
    )


def find_square_roots(model: Model) -> SquareRoots | None:
    volatility, d = model.volatility, model.d
    if volatility is None or "x" not in volatility.uses or uses(model.path_formulas, "state"):
        return None
    if d <= _MOST_COORDINATES:
        found = _vanishes_like_a_root(model, volatility, np.arange(d))
    else:
        alike = all(node.op != "stack" for node in walk([volatility]))
        found = np.full(d, alike and _vanishes_like_a_root(model, volatility, np.array([0, d - 1])).all())
    if not found.any():
        return None
    roots, others, mixing = np.flatnonzero(found), np.flatnonzero(~found), model.dynamics.mixing
    regression = np.zeros(0)
    if len(others) and not model.dynamics.independent:
        rho = mixing @ mixing.T if isinstance(mixing, np.ndarray) else np.where(np.eye(d), 1, mixing)
        regression = rho[np.ix_(others, roots)] @ np.linalg.pinv(rho[np.ix_(roots, roots)], 1e-9)
    return SquareRoots(volatility, len(roots), np.append(roots, others), regression)
