"""The value of an equation's `solution`, once it is seen to meet g and the walls, and to solve the PDE.

The derivatives are differences over shorter and shorter steps. Only a residual that stays the same
as they shrink counts against a solution, so neither a stiff one nor rounding raises an alarm.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from semilinear.deterministic.closed_form.terms import ClosedForm
from semilinear.equation import Equation
from semilinear.errors import EquationError, not_finite
from semilinear.features import JUMPS, REFLECTION, features
from semilinear.formula.tree import uses
from semilinear.process.timeline import timeline

MAX_D = 100_000
"""Above it, only g is checked."""
_VALUES_AT_ONCE = 1_000_000
_STEPS = 4.0 ** -np.arange(4, 24)
"""The steps are shares of T."""
_OF_TERMS, _OF_VALUE = 1e-6, 1e-7
"""A residual is small against the PDE's own terms, or against u / T."""
_WALLS = 4
"""This many walls are looked at, on each side and at each time."""
_ZOOMS, _ZOOM_POINTS = 8.0 ** np.arange(6), np.linspace(-1, 1, 33)[:, None]


def closed_form(equation: Equation) -> np.ndarray:
    with np.errstate(all="ignore"):
        check = _Check(equation)
        check.meets_g()
        value = check.u(0.0, equation.xi)
        if not np.isfinite(value).all():
            raise not_finite(equation, "solution", advice="It must be finite at t = 0 and xi.")
        # Nothing defines where a jump across a reflecting wall lands.
        if equation.d <= MAX_D and not {JUMPS, REFLECTION} <= set(features(equation)):
            check.meets_walls(value)
            check.solves_the_pde(value)
    return value


class _Check:
    def __init__(self, equation: Equation) -> None:
        trees = equation.trees
        self.equation, self.u, self.functions = equation, ClosedForm(equation), equation.functions(np)
        self.paths = trees.mu, trees.noise
        self.random = np.random.default_rng(0)
        self.low: np.ndarray | float = equation.box.low if equation.box else -np.inf
        self.high: np.ndarray | float = equation.box.high if equation.box else np.inf

    def inside(self, x: np.ndarray) -> np.ndarray:
        """Coordinates beyond a wall come back between it and ξ, or near it if ξ is on it."""
        wall, share = x.clip(self.low, self.high), self.random.uniform(0.1, 0.9, x.shape)
        mirrored = (2 * wall - x).clip(self.low, self.high)
        inward = np.where(wall == self.equation.xi, mirrored, self.equation.xi)
        return np.where(x == wall, x, wall + share * (inward - wall))

    def refusal(self, finding: str) -> EquationError:
        return EquationError(
            f"solution: {finding}, so it does not solve {self.equation.name}. Correct it, or leave it out"
        )

    def meets_g(self) -> None:
        xi = self.equation.xi
        x = self.inside(xi * self.random.uniform(0.5, 1.5, (3, len(xi))) + [[0], [0.1], [0.3]])
        end, g = self.u(self.equation.T, x), self.functions.g(x)
        known = np.isfinite(end) & np.isfinite(g)
        if not np.allclose(end[known], g[known], rtol=1e-8, atol=1e-12 * np.abs(g[known]).max(initial=0)):
            raise self.refusal("differs from g at t = T")

    def meets_walls(self, value: np.ndarray) -> None:
        box, xi, T = self.equation.box, self.equation.xi, self.equation.T
        if box is None:
            return
        for share, side in itertools.product((0.21, 0.67), (box.low, box.high)):
            walled = np.flatnonzero(np.isfinite(side))
            for i in self.random.permutation(walled)[:_WALLS]:
                t, near = share * T, self.inside(xi + self.excursion(share * T))
                x = np.where(np.arange(len(xi)) == i, side, near)
                size = np.nanmax(np.abs([value, self.u(t, near), self.u(t, x)]), axis=0)
                if box.wall is None:  # a slope counts by what it changes over the reach of the noise
                    miss = self.u.gradient(t, x)[:, i] * self.noise(t, x, T)[i]
                else:
                    miss = self.u(t, x) - box.wall
                if np.any(np.abs(miss) > _OF_TERMS * size):
                    finding = "has a slope across" if box.wall is None else "differs from box.wall on"
                    raise self.refusal(f"{finding} the wall at x[{i}] = {side[i]:g}")

    def solves_the_pde(self, value: np.ndarray) -> None:
        points = [(t, self.inside(self.equation.xi + self.excursion(t))) for t in self.times()]
        size = np.nanmax(np.abs([value, *(self.u(t, x) for t, x in points)]), axis=0)
        for t, x in points:
            if residual := _lasting(self.residuals(t, x, size)):
                place = np.array2string(x, precision=4, threshold=4, edgeitems=2)
                raise self.refusal(
                    f"leaves a residual of {residual:.3g} in the PDE at t = {t:.4g}, x = {place}"
                )
        for t in 0.29 * self.equation.T, 0.71 * self.equation.T:
            if self.has_kink(t, size):
                raise self.refusal(f"has a kink or a jump in x at t = {t:.4g}, which the noise would smooth")

    def times(self) -> np.ndarray:
        """Return times spread over the horizon, and inside the shortest pieces between events,
        such as a pulse.
        """
        knots = timeline(self.equation, (*self.equation.trees.f, *self.paths)).knots
        lengths, is_costly = np.diff(knots), self.equation.d > 200
        shortest = np.argsort(lengths)[: 1 if is_costly else 8]
        shares = np.array([0.13, 0.81] if is_costly else [0.03, 0.13, 0.37, 0.59, 0.81, 0.97])
        return np.append(shares * self.equation.T, knots[shortest] + 0.43 * lengths[shortest])

    def noise(self, t: float, x: np.ndarray, duration: float) -> np.ndarray:
        return np.asarray(self.functions.sigma(t, x, np.sqrt(duration) * self.random.standard_normal(len(x))))

    def excursion(self, t: float) -> np.ndarray:
        """Return a move from ξ such as the noise makes by t.

        It keeps each sign, if the dynamics may need that.
        """
        xi = self.equation.xi
        move = self.noise(t, xi, t)
        if uses(self.paths, "x"):
            move = np.where(xi == 0, move, np.tanh(2 * move / xi) * xi / 2)
        return np.asarray(np.nan_to_num(move))

    def directions(self) -> np.ndarray:
        """Return increments whose outer products add up to the identity: exactly, or in the mean
        for a large d.
        """
        d = self.equation.d
        count = min(d, max(16, _VALUES_AT_ONCE // d))
        groups = np.arange(d) % count == np.arange(count)[:, None]
        return np.asarray(groups * self.random.choice([-1.0, 1.0], d))

    def residuals(self, t: float, x: np.ndarray, size: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For shorter and shorter steps, yield the PDE's residual in each component, and whether
        it is small.
        """
        T, u, mu = self.equation.T, self.u(t, x), self.u.drift(t, x)
        f, jumps, noise = self.u.f(t, x), self.u.jumps(t, x), self.functions.sigma(t, x, self.directions())
        before = None
        for h in T * _STEPS[min(t, T - t) > T * _STEPS]:
            along = (self.u(t + h, x + h * mu) - self.u(t - h, x - h * mu)) / (2 * h)
            across = (self.u(t, x + np.sqrt(h) * noise) + self.u(t, x - np.sqrt(h) * noise) - 2 * u) / (2 * h)
            total = along + across.sum(axis=0) + f.value + jumps.value
            terms = np.abs(along) + np.abs(across).sum(axis=0) + np.abs(f.value)
            allowed = _OF_TERMS * terms + _OF_VALUE * size / T + f.error + jumps.error
            if len(noise) < len(x):  # eight standard errors of the random directions
                allowed += 8 * np.sqrt(len(noise)) * across.std(axis=0)
            if before is not None:
                extrapolated = (4 * total - before) / 3
                yield extrapolated, np.abs(extrapolated) <= allowed
            before = total

    def has_kink(self, t: float, size: np.ndarray) -> bool:
        """Tell whether the slope jumps across the noise. The residual would vanish on either side of that."""
        x, jump = self.sharpest_bend(t, self.equation.xi, 1.9 * self.excursion(self.equation.T), size)
        if not jump:
            return False
        # Where there is no noise, or it runs along the kink, a kink may last.
        _, across_noise = self.sharpest_bend(t, x, 0.01 * self.noise(t, x, self.equation.T), size)
        return across_noise > 1e-4 * jump

    def sharpest_bend(
        self, t: float, x: np.ndarray, move: np.ndarray, size: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Zoom in between x ± move. Returns the place, and the jump in slope if that outlasts the zoom."""
        jumps = []
        for zoom in _ZOOMS:
            points = x + _ZOOM_POINTS * move / zoom
            second_differences = np.diff(self.u(t, points), 2, axis=0)
            bends = np.nan_to_num(np.abs(second_differences) / size, posinf=0).max(axis=1)
            is_inside = ((points > self.low) & (points < self.high)).all(axis=1)
            bends *= is_inside[:-2] & is_inside[2:]
            x = points[1 + bends.argmax()]
            jumps.append(bends.max() * zoom if bends.max() > 1e-11 else 0)
        return x, float(jumps[-1]) if jumps[-1] > 0.3 * max(jumps[:-1]) else 0.0


def _lasting(residuals: Iterator[tuple[np.ndarray, np.ndarray]]) -> float:
    """Return a residual that three step lengths in a row agree on, if no two find a far smaller one.

    Else 0.
    """
    values, small = [], []
    for residual, is_small in residuals:
        values.append(residual)
        small.append(is_small)
        if len(small) > 1 and np.all(small[-2:]):
            return 0.0
    for column, is_small in zip(np.transpose(values), np.transpose(small), strict=True):
        sizes = np.nan_to_num(np.abs(column), nan=np.inf)
        least = np.maximum(sizes[:-1], sizes[1:]).min(initial=np.inf)
        for i in range(len(column) - 2):
            is_steady = np.ptp(column[i : i + 3]) < 0.02 * sizes[i]
            if is_steady and sizes[i] < 5 * least and not is_small[i : i + 3].any():
                return float(column[i + 2])
    return 0.0
