"""Roughly where the paths are at each time, far into the tails.

Curve z is the furthest that a path gets at a cost of z²/2, where the noise w of a step costs w²/2.
For Gaussian paths that is z standard deviations. The curves only place the domain, the mesh and the
weights of errors, so they need not be accurate.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from semilinear.deterministic.domain.boundaries import HUGE, Boundary, boundaries
from semilinear.deterministic.laws import furthest
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.errors import not_finite
from semilinear.formula.tree import evaluate_system
from semilinear.parts.dates import Rule
from semilinear.process.timeline import Timeline

FURTHEST = 38.0
"""exp(-z²/2) underflows beyond it."""
_OUTWARD = np.concatenate([np.arange(0, 12, 0.25), np.arange(12, FURTHEST + 0.1, 0.5)])
Z = np.concatenate([-_OUTWARD[:0:-1], _OUTWARD])
CENTRE = len(_OUTWARD) - 1

# A step may spend any of these shares of a curve's z, and then starts from the curve with the rest.
_SPENT = np.append(0, np.geomspace(0.01, 1, 13))[:, None]
_KICKS, _ORIGINS = Z * _SPENT, Z * np.sqrt(1 - _SPENT**2)
_STEPS = 96
_NEVER = 7.0
"""Paths that are rarer than this z are too few to show in a value."""
_BLUR = 0.02
"""This share of each step's drift counts as noise, to cover the error of the steps themselves."""


class Cells(NamedTuple):
    """This is how the paths fall on a row of cells. `heights` are sizes of a function on them, (cells, k)."""

    extents: np.ndarray
    """These are the widths of the cells in z."""
    roots: np.ndarray
    """This is the root of exp(-z²/2), at its largest."""

    def mean(self, heights: np.ndarray) -> np.ndarray:
        masses = self.extents * self.roots**2
        return np.asarray(masses @ heights / masses.sum())

    def weigh(self, heights: np.ndarray, least: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return how much an error in each cell counts, and the scale to measure it by.

        The shares go with the root of what a cell adds to the mean, as the density is known only roughly.
        """
        scales = heights + self.mean(heights) + least + 1e-290
        shares = (self.extents * self.roots)[:, None] * np.sqrt(scales)
        return shares / shares.sum(axis=0), scales


@dataclass(frozen=True)
class Spread:
    times: np.ndarray
    curves: np.ndarray
    """They are (times, Z), and rise along Z."""
    low: Boundary
    high: Boundary
    noisy_from: int
    """This is the index of the time by which the paths have had a small share of their final variance."""
    steered: tuple[float, float] = 0.0, 0.0
    """This is the range of z over which a gradient in f may move the paths that count."""
    without_jumps: "Spread | None" = None
    """This is the spread of the diffusion alone, if jumps or a non-local term have widened these curves."""

    def at(self, z: float) -> np.ndarray:
        return np.asarray(self.curves[:, np.searchsorted(Z, z).clip(max=len(Z) - 1)])

    def band(self, z: float) -> np.ndarray:
        """Return curve z, but with room around the start too, where a drift inwards would leave none."""
        curve, centre, early = self.at(z), self.at(0), self.noisy_from
        room = (curve[early] - centre[early]) * (np.arange(len(curve)) < early)
        room = room.clip((self.low.place - centre) / 2, (self.high.place - centre) / 2)
        outer = np.maximum if z > 0 else np.minimum
        return np.asarray(outer(curve, centre + room))

    def cells(self, index: int, points: np.ndarray) -> Cells:
        """Make the cells between rising points.

        The first and the last cell also take the paths beyond them.
        """
        z = np.concatenate([[-FURTHEST], np.interp(points[1:-1], self.curves[index], Z), [FURTHEST]])
        nearest = np.maximum(0, np.maximum(z[:-1] - self.steered[1], self.steered[0] - z[1:]))
        return Cells(np.minimum(np.diff(z), 2), np.exp(-(nearest**2) / 4))


def spread(line: Problem1D, events: Timeline) -> Spread:
    T = line.equation.T
    times = np.union1d(events.grid(_STEPS, 2), T * np.geomspace(1e-6, 0.03, 24))
    middles = (times[:-1] + times[1:]) / 2
    low, high = boundaries(line, middles)
    bounds = low.place, high.place
    curves, kicks, growths = [np.interp(Z, [-1, 1], [line.starts.min(), line.starts.max()])], [], []
    rules, curves[0] = line.rules, _with_region(line, curves[0])
    for start, t, h in zip(times[:-1], middles, np.diff(times), strict=True):
        curve = _after(line, rules[start], start, curves[-1], (low, high)) if start in rules else curves[-1]
        moved, kick, growth = _flow(line, t, h, curve, bounds)
        reached = np.interp(_ORIGINS, Z, moved) + _KICKS * np.interp(_ORIGINS, Z, kick)
        below = np.minimum.accumulate(reached[:, CENTRE::-1].min(axis=0))
        above = np.maximum.accumulate(reached[:, CENTRE:].max(axis=0))
        curves.append(_with_region(line, np.concatenate([below[:0:-1], above])).clip(*bounds))
        kicks.append(kick[CENTRE])
        growths.append(growth[CENTRE])
    onward = np.sum(growths) - np.cumsum(growths)
    variance = np.cumsum(np.square(kicks * np.exp(onward - onward.max())))
    noisy_from = min(1 + np.searchsorted(variance, variance[-1] / 32), np.searchsorted(times, T / 2))
    paths = Spread(times, np.array(curves), low, high, int(noisy_from))
    if not (line.jumps or line.second_point):
        return paths
    if line.second_point and any(
        abs(boundary.place) < HUGE and not boundary.is_wall for boundary in (low, high)
    ):
        raise Unsolved("it has a non-local term (y), and the noise ends at a point that y may pass")
    return dataclasses.replace(paths, curves=_widened(line, paths).clip(*bounds), without_jumps=paths)


def _with_region(line: Problem1D, curve: np.ndarray) -> np.ndarray:
    """Paths start anew from all of the region at every time."""
    if line.region is None:
        return curve
    starts = np.interp(Z, [-1, 1], line.region)
    return np.where(Z < 0, np.minimum(curve, starts), np.where(Z > 0, np.maximum(curve, starts), curve))


def _after(
    line: Problem1D, rule: Rule, t: float, curve: np.ndarray, sides: tuple[Boundary, Boundary]
) -> np.ndarray:
    """Return the curves just after a date. Its move need not keep their order."""
    moved = line.moved(rule, t, curve)
    is_lost = ~np.isfinite(moved)
    for sign, boundary, value in zip((-1, 1), sides, line.walls.values, strict=True):
        is_lost |= (sign * moved > sign * boundary.place) & (not boundary.is_wall or value is None)
    if is_lost[np.abs(Z) <= _NEVER].any():
        raise Unsolved(
            f"the date {t:g} moves paths past a reflecting wall, past the point where the noise ends, or to "
            "no number. A dividend may need a floor, as in max(x - 3, 0)"
        )
    moved = np.where(np.isfinite(moved), moved, moved[CENTRE])
    both = np.stack([moved[CENTRE::-1], moved[CENTRE:]])
    below, above = np.minimum.accumulate(both.min(axis=0)), np.maximum.accumulate(both.max(axis=0))
    return np.concatenate([below[:0:-1], above]).clip(sides[0].place, sides[1].place)


def _widened(line: Problem1D, paths: Spread) -> np.ndarray:
    """Return the curves, taken out as far as jumps go, or as the points go that a non-local term looks at."""
    curves, side = paths.curves, np.sign(Z)
    if line.jumps:
        moves = furthest(line.jumps.law, Z, line.jumps.rate * paths.times)
    elif line.second_point and line.second_point.relative:
        moves = furthest(line.second_point.law, Z, _coupling(line, paths) * paths.times)
    else:
        assert line.second_point
        moves = furthest(line.second_point.law, Z) - line.formulas.start
    return np.asarray(curves + side * np.maximum(side * moves, 0))


def _coupling(line: Problem1D, paths: Spread) -> float:
    """Estimate roughly the largest ∂f/∂u(y), which acts as a rate of jumps to y."""
    t, y = paths.times[1:-1, None], paths.curves[-1, np.abs(Z) <= 3]
    v = line.g(y)
    step = 1e-6 * np.abs(v).max() or 1e-6
    moved = evaluate_system(line.formulas.f, line.leaves(t, y, v) | {"uy": v + step})
    slopes = (moved - line.f(t, y, v)) / step
    return float(np.abs(_finite(slopes)).max() + 1 / line.equation.T)


def _flow(
    line: Problem1D, t: float, h: float, y: np.ndarray, bounds: tuple[float, float]
) -> list[np.ndarray]:
    """Return where a step's drift takes each curve, the deviation of its noise, and the log of
    its stretching.

    The step is exact for a linear drift, so it is stable for any stiffness.
    """
    towards_centre = np.where(Z > 0, -1, 1) * (np.gradient(y) / 4 + 1e-9 * np.abs(y))
    pair = np.stack([y, (y + towards_centre).clip(*bounds)])
    drift, variance = line.coefficients(np.array([t]), pair)
    if not np.isfinite(drift[0, CENTRE] + variance[0, CENTRE]):
        raise not_finite(line.equation, "mu", "sigma")
    drift_slope, variance_slope = (_finite((c[1] - c[0]) / (pair[1] - y)) for c in (drift, variance))
    growth = np.minimum(drift_slope * h, 3)
    move = _finite(drift[0] * h * exprel(growth))
    kick = _finite(np.sqrt(variance[0] * h * exprel(2 * growth)))
    ito = np.clip(variance_slope / 4 * h * exprel(growth), -kick, kick)
    return [(y + move - ito).clip(*bounds), np.hypot(kick, _BLUR * move[CENTRE]), growth]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, values).clip(-HUGE, HUGE)
