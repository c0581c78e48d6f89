"""The kernel's clock, and the tables of a term structure on it.

Times are drawn on a clock that runs from T at t = 0 down to 0, in equal cells. The time left,
T - t, is linear within a cell, and every knot of the timeline lies on a cell's edge. So one
multiplication finds any table's entry, and a pulse in f can be given more cells than its length
deserves, which has it drawn more often and weighted less.
"""

from dataclasses import dataclass

import numpy as np

from mlp.compiler.model import Model
from semilinear.formula.tree import uses
from semilinear.process.term_structure import TermStructure
from semilinear.process.timeline import divided, timeline

NARROW = 1 / 20
"""A piece of f's timeline that is shorter than this share of T could be missed by uniform times."""
_EQUAL_SHARE = 0.25
"""Of the cells, where f has narrow pieces: the share that goes to all pieces alike."""
_CELLS, _CELLS_A_PIECE = 256, 4
_TERM_CELLS, _TERM_CELLS_A_PIECE, _MOST_TERM_VALUES = 4096, 64, 1_000_000
_RANK_TOLERANCE = 1e-9
_MOST_DATES, _SAME_TIME = 32, 1e-9


@dataclass(frozen=True)
class Clock:
    taus: np.ndarray
    """(cells + 1,): T - t at the cells' edges, from 0 up."""
    knots: np.ndarray
    """The edges that are knots of the timeline."""
    needed: bool
    """Whether the paper's estimator needs it, for a term structure or a narrow piece."""

    @property
    def cells(self) -> int:
        return len(self.taus) - 1


def table(edges: np.ndarray) -> np.ndarray:
    """(cells + 1, columns) of values at the edges, as `mlp.kernel.clock.look_up` reads them."""
    return np.stack([edges[:-1], np.diff(edges, axis=0)], axis=-1).ravel()


def _knots_of_f(model: Model) -> np.ndarray:
    """Through u or the state, f jumps at dates too. Of many dates, the first ones count."""
    knots = timeline(model.equation, model.sources).knots
    dates = model.date_times[: _MOST_DATES if model.recursive or uses(model.f, "state") else 0]
    is_apart = np.abs(dates[:, None] - knots).min(axis=1) > _SAME_TIME * model.equation.T
    return np.union1d(knots, dates[is_apart])


def make_clock(model: Model) -> Clock:
    equation, terms = model.equation, model.terms
    in_f = _knots_of_f(model)
    narrow = np.diff(in_f).min() < NARROW * equation.T
    knots = np.union1d(in_f, terms.timeline.knots) if terms else in_f
    shares = np.diff(knots) / equation.T
    if narrow:
        shares = (1 - _EQUAL_SHARE) * shares + _EQUAL_SHARE / len(shares)
    cells, least = _CELLS, _CELLS_A_PIECE
    if terms:
        room = _MOST_TERM_VALUES // terms.columns
        cells = int(np.clip(room, 4 * _CELLS, _TERM_CELLS))
        least = int(np.clip(room // len(shares), _CELLS_A_PIECE, _TERM_CELLS_A_PIECE))
    counts = np.maximum(np.rint(shares * cells), least).astype(int)[::-1]
    taus = divided(equation.T - knots[::-1], counts)
    return Clock(taus, np.append(0, np.cumsum(counts)), bool(narrow or terms))


def _factorised(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few functions of time, and how much of each the columns hold: Gram-Schmidt with pivoting.

    It uses no BLAS, whose last bits may depend on the number of threads.
    """
    sizes = np.abs(columns).max(axis=0)
    rest = columns / np.where(sizes > 0, sizes, 1)
    basis: list[np.ndarray] = []
    loadings: list[np.ndarray] = []
    while len(basis) < min(rest.shape) and (errors := np.abs(rest).max(axis=0)).max() > _RANK_TOLERANCE:
        function = rest[:, errors.argmax()] / errors.max()
        amounts = np.einsum("n,nc->c", function, rest) / np.sum(function**2)
        rest -= np.outer(function, amounts)
        basis.append(function)
        loadings.append(amounts * sizes)
    return np.reshape(basis, (-1, len(rest))).T, np.reshape(loadings, (-1, len(sizes)))


def term_tables(terms: TermStructure, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The basis at the clock's edges, (cells + 1, rank), and the loadings, (columns, rank, 3).

    Together they give the growth, the mean and the variance since t = 0 of a path that starts in 0.
    """
    growth, shift, variance = terms.between(terms.equation.T - clock.taus[::-1])
    since = np.zeros((clock.cells + 1, 3, terms.columns))
    since[1:] = np.cumsum(np.stack([growth, shift, variance], axis=1), axis=0)
    if growth.any():
        for i, decay in enumerate(np.exp(growth)):
            since[i + 1, 1] = decay * since[i, 1] + shift[i]
            since[i + 1, 2] = decay**2 * since[i, 2] + variance[i]
    basis, loadings = _factorised(since[::-1].reshape(clock.cells + 1, -1))
    return basis, loadings.reshape(len(loadings), 3, terms.columns).transpose(2, 0, 1)
