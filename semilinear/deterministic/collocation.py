"""Chebyshev collocation in space and Radau's method in time, refined until the value settles."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.integrate import Radau
from scipy.interpolate import BarycentricInterpolator

from semilinear.deterministic.line import Line
from semilinear.equation import not_finite
from semilinear.errors import EquationError
from semilinear.formula.tree import evaluate_system

# Nodes, standard deviations in the domain, tolerance in time. All three change from level to
# level, so that the differences between levels show every source of error.
LEVELS = (
    (40, 7.0, 1e-6),
    (57, 7.3, 1e-7),
    (80, 7.6, 2e-8),
    (113, 7.9, 1e-8),
    (160, 8.2, 5e-9),
    (227, 8.5, 3e-9),
    (320, 8.8, 2e-9),
)
_SETTLED = 4e-9
_MAX_STEPS = 1500
_MAX_UNKNOWNS = 500
_OVERSAMPLING = 512


def _nodes(n: int) -> np.ndarray:
    return (1 - np.cos(np.pi * np.arange(n + 1) / n)) / 2


def _derivative(z: np.ndarray) -> np.ndarray:
    weights = (-1.0) ** np.arange(len(z))
    weights[[0, -1]] /= 2
    matrix = weights / weights[:, None] / (z[:, None] - z + np.eye(len(z)))
    return matrix - np.diag(matrix.sum(axis=1))


class Grid:
    def __init__(self, line: Line, n: int, sigmas: float) -> None:
        self.line, self.domain, self.z = line, line.domain(sigmas), _nodes(n)
        stretch = self.domain.stretch if abs(self.domain.stretch) > 1e-6 else 1e-6
        self.stretch, self.shape = stretch, self._shape(self.z, stretch)
        slope = stretch * np.exp(stretch * self.z) / np.expm1(stretch)
        first = _derivative(self.z)
        self.first = first / slope[:, None]
        self.second = (first @ first - stretch * first) / slope[:, None] ** 2

    @staticmethod
    def _shape(z: np.ndarray, stretch: float) -> np.ndarray:
        return np.asarray(np.expm1(stretch * z) / np.expm1(stretch))

    def _width(self, t: float) -> float:
        return self.domain.width + self.domain.growth * t

    def points(self, t: float) -> np.ndarray:
        return self.domain.low + self._width(t) * self.shape

    def terminal(self) -> np.ndarray:
        """g's leading Chebyshev terms. Unlike its values at the nodes, they know where a kink lies."""
        n = len(self.z) - 1
        z = (1 - np.cos(np.pi * (np.arange(n * _OVERSAMPLING) + 0.5) / (n * _OVERSAMPLING))) / 2
        y = self.domain.low + self._width(self.line.equation.T) * self._shape(z, self.stretch)
        g = evaluate_system(self.line.formulas.g, {"x": y[:, None]})
        if not np.isfinite(g).all():
            raise not_finite(self.line.equation, "g")
        terms = fft.dct(g, 2, axis=0)[: n + 1] / (2 * len(z))
        terms[-1] *= 2
        return np.asarray(fft.dct(terms, 1, axis=0))

    def factors(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the first and second derivatives. The ends keep only the drift that points inwards."""
        drift, variance = self.line.coefficients(t, self.points(t))
        first, second = (
            (drift - self.domain.growth * self.shape) / self._width(t),
            variance / 2 / self._width(t) ** 2,
        )
        first[0], first[-1], second[[0, -1]] = max(first[0], 0), min(first[-1], 0), 0
        if not np.isfinite(first + second).all():
            raise not_finite(self.line.equation, "mu", "sigma")
        return first[:, None], second[:, None]

    def f(self, t: float, v: np.ndarray) -> np.ndarray:
        leaves = {"t": np.array([t]), "x": self.points(t)[:, None], "u": v}
        return np.asarray(evaluate_system(self.line.formulas.f, leaves))

    def function(self, t: float, v: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        def at(y: np.ndarray) -> np.ndarray:
            share = (y - self.domain.low) / self._width(t)
            z = np.log1p(share * np.expm1(self.stretch)) / self.stretch
            weights = (-1.0) ** np.arange(len(v)) * np.r_[0.5, np.ones(len(v) - 2), 0.5]
            return np.asarray(BarycentricInterpolator(self.z, v, wi=weights)(z))

        return at


def solve(
    line: Line, level: int, until: float = 0.0
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """v(until, ·), and the size of each component where the paths are."""
    n, sigmas, tolerance = LEVELS[level]
    grid, T, k = Grid(line, n, sigmas), line.equation.T, line.equation.k
    v = grid.terminal()
    if not np.isfinite(slope := grid.f(T / 2, v)).all():
        raise not_finite(line.equation, "f")
    size = np.mean((np.abs(v) + T * np.abs(slope))[n // 3 : 2 * n // 3], axis=0)
    size = np.where(size > 0, size, size.max() or 1)
    # Following the ripples that a rough g leaves would cost many steps and gain nothing.
    ripple = np.abs(fft.dct(v, 1, axis=0)[-8:]).max(axis=0) / n
    tolerance = min(max(tolerance, 0.03 * (ripple / size).max()), 1e-3)

    def rate(tau: float, flat: np.ndarray) -> np.ndarray:
        v, (first, second) = flat.reshape(-1, k), grid.factors(T - tau)
        return np.ravel(first * (grid.first @ v) + second * (grid.second @ v) + grid.f(T - tau, v))

    def jacobian(tau: float, flat: np.ndarray) -> np.ndarray:
        v, (first, second) = flat.reshape(-1, k), grid.factors(T - tau)
        matrix = np.kron(first * grid.first + second * grid.second, np.eye(k))
        blocks, each = matrix.reshape(n + 1, k, n + 1, k), np.arange(n + 1)
        for c in range(k):
            step = 1e-7 * (np.abs(v[:, c : c + 1]) + 1e-3 * size[c])
            change = (grid.f(T - tau, v + step * np.eye(k)[c]) - grid.f(T - tau, v)) / step
            blocks[each, :, each, c] += np.nan_to_num(change, posinf=0, neginf=0)
        return matrix

    # Radau's error estimate is of lower order than its result, so the tolerance is met many times over.
    atol = np.tile(tolerance * size, n + 1)
    solver = Radau(rate, 0, v.ravel(), T - until, rtol=tolerance, atol=atol, jac=jacobian)
    for _ in range(_MAX_STEPS):
        if solver.status == "running":
            solver.step()
    if solver.status != "finished":
        raise EquationError(
            f"{line.equation.name}: the deterministic solve stalls at t = {T - solver.t:.4g}. "
            "The solution may blow up there, or f may jump or be undefined"
        )
    return grid.function(until, solver.y.reshape(-1, k)), size


def refine(line: Line) -> tuple[np.ndarray, np.ndarray]:
    """v(0, start) on the finest grid needed, and its error: twice the spread of the last three grids."""
    values: list[np.ndarray] = []
    for level, (n, _, _) in enumerate(LEVELS):
        if level >= 3 and n * line.equation.k > _MAX_UNKNOWNS:
            break
        try:
            with np.errstate(all="ignore"):
                function, size = solve(line, level)
        except EquationError:
            if level < 3:
                raise
            break
        values.append(function(np.array([line.formulas.start]))[0])
        if level >= 2:
            error = 2 * np.ptp(values[-3:], axis=0) + 1e-12 * size
            if np.all(error <= _SETTLED * np.maximum(np.abs(values[-1]), 0.01 * size)):
                break
    return values[-1], error
