"""Points that no path crosses, because of a wall, or because the noise ends, as sqrt(x) does at 0."""

from typing import NamedTuple

import numpy as np

from semilinear.deterministic.problem import Problem1D, Unsolved

HUGE = 1e100


class Boundary(NamedTuple):
    place: float
    """It is ±HUGE on a side that has none."""
    absorbs: bool = False
    """It says whether the drift ends there too, so that a path which arrives stays."""
    abrupt: bool = False
    """It says whether the variance ends more steeply than a line does."""
    is_wall: bool = False
    repels: bool = False
    """It says whether the drift keeps paths from arriving, by Feller's test.

    A wall there then has no effect.
    """


def boundaries(line: Problem1D, times: np.ndarray) -> tuple[Boundary, Boundary]:
    """Return the nearest below and above the start, among those that hold at all these times."""
    probes = times[:: 1 + len(times) // 256, None]
    low, high = (_or_wall(line, _boundary(line, probes, side), side) for side in (-1, 1))
    # A path that never moves needs a domain around it too.
    return (low, high) if low.place < high.place else (Boundary(-HUGE), Boundary(HUGE))


def _or_wall(line: Problem1D, boundary: Boundary, side: int) -> Boundary:
    """Return whichever is nearer."""
    wall = line.walls.low if side < 0 else line.walls.high
    if side * wall < side * boundary.place:
        return Boundary(wall, is_wall=True)
    if wall == boundary.place and line.walls.values[side > 0] is not None and not boundary.repels:
        raise Unsolved("the noise ends on a wall that absorbs, and paths may reach it")
    return boundary


def _boundary(line: Problem1D, times: np.ndarray, side: int) -> Boundary:
    for place in _where_noise_ends(line, times, side):
        distances = np.array([0, 1e-10, 1e-8]) * (abs(place) or abs(line.formulas.start) or 1)
        drift, variance = line.coefficients(times, place - side * distances)
        if not np.isfinite(drift + variance).all():
            continue
        if np.any(side * drift[..., 0] > 1e-12 * np.abs(drift).max()):
            break
        abrupt = np.any(variance[..., 2] < 90 * variance[..., 1])
        inward = -side * drift[..., 0]
        repels = np.all((inward > 0) & (2 * inward * distances[2] >= variance[..., 2]))
        return Boundary(float(place), not drift[..., 0].any(), bool(abrupt), repels=bool(repels))
    return Boundary(side * HUGE)


def _where_noise_ends(line: Problem1D, times: np.ndarray, side: int) -> list[float]:
    """Return the first point without noise, and the last one before it."""
    start = line.formulas.start

    def has_noise(y: np.ndarray) -> np.ndarray:
        drift, variance = line.coefficients(times, y)
        return np.asarray(((variance > 0) & ~np.isnan(drift)).any(axis=0))

    distances = np.geomspace(1e-12, 1e12, 100) * (abs(start) or 1)
    to_zero = [abs(start)] if side * start < 0 else []
    probes = start + side * np.sort(np.append(distances, to_zero))
    silent = np.flatnonzero(~has_noise(probes))
    if not silent.size:
        return []
    inside, outside = np.append(start, probes)[silent[0]], probes[silent[0]]
    for _ in range(12):
        between = np.linspace(inside, outside, 33)
        first = np.argmin(has_noise(between[1:]))
        inside, outside = between[first], between[first + 1]
    is_zero = side * start <= 0 and abs(outside) < 1e-15 * (abs(start) or 1)
    return [0.0 if is_zero else outside, inside]
