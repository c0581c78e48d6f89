"""What is found out once, before any grid: the part of the line that matters, and the events on it."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from semilinear.deterministic.domain.boundaries import HUGE
from semilinear.deterministic.domain.breakpoints import PRECISION, Breakpoints, BreakpointSearch
from semilinear.deterministic.domain.gradient_drift import steered
from semilinear.deterministic.domain.spread import CENTRE, FURTHEST, Spread, Z, spread
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.formula.algebra import parts_without_u
from semilinear.formula.tree import Node, const, leaf, substitute
from semilinear.process.timeline import Timeline, timeline

WIDEST = 9.0
"""No grid asks for more standard deviations than this."""
_FINE_Z = np.linspace(-FURTHEST, FURTHEST, 3801)


@dataclass(frozen=True)
class Importance:
    """This is the log of what the paths near each z add to the value, against the most that any do."""

    z: np.ndarray
    logs: np.ndarray
    """They are (z, parts), since g and the source count apart, and so do their components."""
    steered: tuple[float, float]

    @property
    def peaks(self) -> np.ndarray:
        return np.append(self.z[self.logs.argmax(axis=0)], 0)

    def reach(self, sigmas: float) -> tuple[float, float]:
        """Return the range of z outside which paths add as little as a normal law has beyond `sigmas`."""
        counted = self.z[(self.logs > -(sigmas**2) / 2).any(axis=1)]
        z = np.concatenate([counted, self.peaks - sigmas / 2, self.peaks + sigmas / 2, [-sigmas, sigmas]])
        return z.min() + self.steered[0], z.max() + self.steered[1]


@dataclass(frozen=True)
class Frame:
    """The mesh stands at y - offset(t). It follows the paths where they travel far beyond their spread."""

    times: np.ndarray
    offsets: np.ndarray

    def offset(self, t: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(t, self.times, self.offsets))

    def speed(self, t: float) -> float:
        piece = np.searchsorted(self.times[1:-1], t)
        return float(np.diff(self.offsets)[piece] / np.diff(self.times)[piece])


@dataclass(frozen=True)
class Survey:
    events: Timeline
    paths: Spread
    importance: Importance
    frame: Frame
    breakpoints: tuple[Breakpoints, ...]
    """They lie in the frame."""
    source_size: np.ndarray
    """This is, for each component, roughly the mean of |f| at u = 0, integrated over time, and
    of what the walls and the dates pay.
    """
    of_dates: dict[float, Breakpoints]
    """These are the breakpoints of each date's rule that do not depend on u."""

    @property
    def rounding(self) -> float:
        """Return the share of a pulse or a window that the rounding of its ends may change, alike
        on all grids.
        """
        in_time = PRECISION * self.events.knots[-1] / np.diff(self.events.switches).min(initial=np.inf)
        return float(in_time + sum(found.rounding for found in self.breakpoints))

    @functools.cached_property
    def clock(self) -> np.ndarray:
        """At the times of `paths`, the clock gains 1 over T, and 1 as they move two widths of their band."""
        times, widths = self.paths.times, self.paths.band(7) - self.paths.band(-7)
        moves = np.abs(np.diff(self.paths.at(0) - self.frame.offset(times)))
        crossings = np.divide(moves, 2 * widths[1:], out=np.zeros_like(moves), where=widths[1:] > 0)
        return np.asarray(times / times[-1] + np.append(0, np.cumsum(crossings.clip(max=1))))

    def domain(self, sigmas: float) -> tuple[float, float]:
        """Return the ends of the domain, in the frame."""
        offsets = self.frame.offset(self.paths.times)
        below, above = (self.paths.band(z) - offsets for z in self.importance.reach(sigmas))
        low, high = _widened(below.min(), above.max())
        floor, ceiling = self.paths.low.place - offsets.min(), self.paths.high.place - offsets.max()
        return max(low, floor), min(high, ceiling)


@functools.lru_cache(maxsize=1)
def survey(line: Problem1D) -> Survey:
    formulas = (*line.sources, *parts_without_u(line.obstacle.u if line.obstacle else ()))
    events = timeline(line.equation, (*line.equation.trees.f, *formulas))
    events = Timeline(np.union1d(events.knots, list(line.rules)), events.switches)
    paths = spread(line, events)
    if line.has_gradient:
        source = _along_curves(line, paths, 0).sum(axis=0)
        paths = dataclasses.replace(paths, steered=steered(line, paths, source))
    importance = _importance(line, paths, _FINE_Z)
    reach = importance.reach(WIDEST) if importance.logs.size else (-FURTHEST, FURTHEST)
    below, above = (paths.band(z) for z in reach)
    low, high = _widened(below.min(), above.max())
    if not high - low < HUGE / 2:
        raise Unsolved("the paths spread too far")
    reached = [boundary for boundary in (paths.low, paths.high) if low <= boundary.place <= high]
    if any(boundary.abrupt and not boundary.absorbs for boundary in reached):
        raise Unsolved("sigma ends abruptly where mu does not, which leaves open what paths do there")

    centre = paths.curves[-1, CENTRE]
    unit = max(paths.at(0.5)[-1] - paths.at(-0.5)[-1], 1e-6 * min(high - low, abs(centre) or np.inf))
    typical = np.nan_to_num(line.g(np.array(centre)), posinf=0, neginf=0).tolist()
    search = BreakpointSearch(line.equation.T, typical, low, high, centre, 2 * unit)
    of_g, of_rest = search.breakpoints(line.formulas.g), search.breakpoints((*_local(line), *formulas))
    importance = _importance(line, paths, np.union1d(_FINE_Z, np.interp(of_g.middles, paths.curves[-1], Z)))

    width = float(np.max(above - below))
    sharp = of_rest.switches.size or np.diff(of_rest.knots).min() < width / 8
    sharp = sharp or line.second_point or line.dates or line.region
    pinned = sharp or any(boundary.absorbs or boundary.is_wall for boundary in reached)
    frame = _frame(paths, width, bool(pinned))
    found = (of_g.moved(-frame.offsets[-1]),) if frame.offsets.any() else (of_g, of_rest)
    sources = _source(line, paths) + _from_walls(line, paths) + _from_dates(line, paths)
    source_size = np.trapezoid(np.exp(-(Z[:, None] ** 2) / 2) * sources, Z, axis=0)
    return Survey(events, paths, importance, frame, found, source_size, _of_dates(line, search))


def _of_dates(line: Problem1D, search: BreakpointSearch) -> dict[float, Breakpoints]:
    parts = {
        t: substitute(parts_without_u((*rule.u, rule.x or const(0))), {leaf("t"): const(t)})
        for t, rule in line.rules.items()
    }
    in_y = {t: tuple(root for root in roots if root.uses) for t, roots in parts.items()}
    found = {roots: search.breakpoints(roots) for roots in set(in_y.values())}
    return {t: found[roots] for t, roots in in_y.items()}


def _local(line: Problem1D) -> tuple[Node, ...]:
    """Return f with no slope, and with the point of a non-local term at x."""
    replacements = {leaf("y"): leaf("x")}
    for c in range(line.equation.k):
        replacements |= {leaf("uy", c): leaf("u", c), leaf("grad", c): const([0])}
    return substitute(line.formulas.f, replacements)


def _widened(low: float, high: float) -> tuple[float, float]:
    """Widen the range, so that a path which never moves has a domain too."""
    least = 1e-9 * max(abs(low), abs(high)) or 1e-9
    return (low, high) if high - low > least else (low - least, high + least)


def _along_curves(line: Problem1D, paths: Spread, u: float) -> np.ndarray:
    """Return f times the length of each step: (steps, Z, k)."""
    t, y = ((a[:-1] + a[1:]) / 2 for a in (paths.times, paths.curves))
    values = line.f(t[:, None], y, np.full(line.equation.k, u))
    return np.where(np.isfinite(values), values, 0) * np.diff(paths.times)[:, None, None]


def _source(line: Problem1D, paths: Spread) -> np.ndarray:
    return np.asarray(np.abs(_along_curves(line, paths, 0)).sum(axis=0))


def _from_walls(line: Problem1D, paths: Spread) -> np.ndarray:
    """Return the size of v on the walls, (Z, k), for the curves that are absorbed."""
    absorbed = np.stack([paths.curves <= line.walls.low, paths.curves >= line.walls.high]).any(axis=1)
    return np.asarray(absorbed.T @ np.abs(line.walls.held(line.equation.k)))


def _from_dates(line: Problem1D, paths: Spread) -> np.ndarray:
    """Return the most that a rule or the obstacle pays on each curve where u is 0, (Z, k)."""
    acting = [*line.rules.items(), *((t, line.obstacle) for t in paths.times[::4] if line.obstacle)]
    most = np.zeros((len(Z), line.equation.k))
    for t, rule in acting:
        paid = line.ruled(rule, t, paths.curves[np.searchsorted(paths.times, t)], np.zeros(line.equation.k))
        most = np.maximum(most, np.where(np.isfinite(paid), np.abs(paid), 0))
    return most


def _growth(line: Problem1D, paths: Spread) -> np.ndarray:
    """Return the log of the factor by which an f that is linear in u favours each curve.

    0 for any other f.
    """
    at_0, at_1, at_3 = (_along_curves(line, paths, u).sum(axis=0)[:, 0] for u in (0, 1, 3))
    linear = np.allclose(at_3 - at_0, 3 * (at_1 - at_0), rtol=1e-6)
    return at_1 - at_0 if linear else np.zeros(len(Z))


def _importance(line: Problem1D, paths: Spread, z: np.ndarray) -> Importance:
    sources = np.hstack([_source(line, paths), _from_walls(line, paths), _from_dates(line, paths)])
    source = np.stack([np.interp(z, Z, column) for column in sources.T], axis=1)
    logs = np.log(np.hstack([np.abs(line.g(np.interp(z, Z, paths.curves[-1]))), source]))
    if line.equation.k == 1:
        logs[:, 0] += np.interp(z, Z, _growth(line, paths))
    logs = np.where(np.isfinite(logs), logs - z[:, None] ** 2 / 2, -np.inf)
    best = logs.max(axis=0)
    return Importance(z, (logs - best)[:, np.isfinite(best)], paths.steered)


def _frame(paths: Spread, width: float, pinned: bool) -> Frame:
    """`width` is that of the band of paths. The mesh is `pinned` by whatever is sharp and stays in place."""
    centre = paths.curves[:, CENTRE]
    if pinned or np.ptp(centre) <= 2 * width:
        return Frame(paths.times[[0, -1]], np.zeros(2))
    route = centre.clip(paths.low.place + width, paths.high.place - width)
    corners = np.array([0, len(route) - 1])
    while True:
        errors = np.abs(np.interp(paths.times, paths.times[corners], route[corners]) - route)
        if errors.max() <= width / 16:
            return Frame(paths.times[corners], route[corners])
        corners = np.union1d(corners, errors.argmax())
