"""Derivatives of a function that is a polynomial on each element, held by its values at Gauss points.

This is the local discontinuous Galerkin method, with the drift taken upwind. No point lies on an
element's end, so a formula may jump there.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse


class Basis:
    """These are polynomials with `order` terms. A function is given by its values, (points, k)."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.nodes, self.weights = legendre.leggauss(order)
        self._to_terms = np.linalg.inv(legendre.legvander(self.nodes, order - 1))
        self.derivative = legendre.legval(self.nodes, legendre.legder(np.eye(order))).T @ self._to_terms

    def points(self, ends: np.ndarray) -> np.ndarray:
        return np.ravel(ends[:-1, None] + np.diff(ends)[:, None] * (1 + self.nodes) / 2)

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the weights that give the value at each of these places in [-1, 1]."""
        return np.asarray(legendre.legvander(places, self.order - 1) @ self._to_terms)

    def sums(self, places: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Return the weights that give the sum of masses times values, over each row of places."""
        terms = np.einsum("rp,rpo->ro", masses, legendre.legvander(places, self.order - 1))
        return np.asarray(terms @ self._to_terms)

    def by_element(self, v: np.ndarray) -> np.ndarray:
        return v.reshape(-1, self.order, v.shape[-1])

    def heights(self, v: np.ndarray) -> np.ndarray:
        """Return the largest size in each element, (elements, k)."""
        return np.asarray(np.abs(self.by_element(v)).max(axis=1))

    def tails(self, v: np.ndarray) -> np.ndarray:
        """Return the size of the last two Legendre terms, which shows how well v is resolved."""
        return np.asarray(np.abs(self._to_terms[-2:] @ self.by_element(v)).max(axis=1))


class Elements:
    def __init__(self, ends: np.ndarray, basis: Basis, absorbing: tuple[bool, bool] = (False, False)) -> None:
        """At an end that is `absorbing` the function is held at 0. At any other its slope is."""
        self.absorbing = absorbing
        self.ends, self.basis, self.count, self.points = ends, basis, len(ends) - 1, basis.points(ends)
        # Rows that read a polynomial's value at an end, and columns that put a point mass there.
        left, right = basis.at(np.array([-1.0, 1.0]))[:, None]
        at_left, at_right = (left / basis.weights).T, (right / basis.weights).T
        every = np.arange(self.count)
        first, last, but_first, but_last = every[:1], every[-1:], every[1:], every[:-1]

        within = self._blocks(every, basis.derivative)
        # Each takes the value at an element's end from the neighbour on that side.
        self._from_left = within + self._blocks(but_first, at_left @ left)
        self._from_left -= self._blocks(but_first, at_left @ right, neighbour=-1)
        self._from_right = within - self._blocks(but_last, at_right @ right)
        self._from_right += self._blocks(but_last, at_right @ left, neighbour=1)

        self._divergence = self._from_right
        on_ends = self._blocks(first, at_left @ left), -self._blocks(last, at_right @ right)
        held = [matrix * is_held for matrix, is_held in zip(on_ends, absorbing, strict=True)]
        self._from_left, self._from_right = (
            m + held[0] + held[1] for m in (self._from_left, self._from_right)
        )
        # The last element would take both its values from outside, and so leave one of its terms free.
        penalty = basis.order**2 / (ends[-1] - ends[-2]) * held[1]
        self._walls = (on_ends[0] - held[0] + on_ends[1] - held[1]) @ self._from_left + penalty

    def _blocks(self, elements: np.ndarray, block: np.ndarray, neighbour: int = 0) -> sparse.csr_array:
        """Return the matrix that applies a derivative on [-1, 1] to these elements, or to their
        neighbours.
        """
        scales = 2 / np.diff(self.ends)[elements]
        pattern = sparse.coo_array((scales, (elements, elements + neighbour)), (self.count, self.count))
        return sparse.csr_array(sparse.kron(pattern, block, "coo"))

    def derivatives(self, v: np.ndarray) -> list[np.ndarray]:
        """Differentiate along the first axis: from the left, from the right, the second, and the
        term for walls.

        Added to the second, the last lets nothing diffuse through an end that does not absorb.
        """
        slope = self._from_left @ v
        return [slope, self._from_right @ v, self._divergence @ slope, self._walls @ v]

    def of_walls(self) -> np.ndarray:
        """Return what `derivatives` gains, (4, points, 2), if either absorbing end holds 1 in place of 0."""
        gains, reach = -np.array(self.derivatives(np.ones(len(self.points)))), 2 * self.basis.order
        places = np.arange(len(self.points))
        near = np.column_stack([places < reach, places[::-1] < reach]) & self.absorbing
        # Elsewhere they are rounding errors, which would swamp a small v.
        return np.asarray(gains[..., None] * near)

    def bands(self) -> np.ndarray:
        """Return the matrices of `derivatives`, (points, 4, diagonals): entry [i, j] is at [i,
        reach + j - i].
        """
        reach = 2 * self.basis.order - 1
        bands = np.zeros((len(self.points), 4, 2 * reach + 1))
        for index, matrix in enumerate(self.derivatives(sparse.eye_array(len(self.points)))):
            entries = sparse.coo_array(matrix)
            bands[entries.row, index, reach + entries.col - entries.row] = entries.data
        return bands

    def locate(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the element of each point, and its place there. Beyond an end, that is the end."""
        element = np.searchsorted(self.ends[1:-1], y)
        return element, np.clip(2 * (y - self.ends[element]) / np.diff(self.ends)[element] - 1, -1, 1)

    def interpolate(self, v: np.ndarray, y: np.ndarray) -> np.ndarray:
        element, places = self.locate(y)
        return np.asarray(np.einsum("yp,ypk->yk", self.basis.at(places), self.basis.by_element(v)[element]))
