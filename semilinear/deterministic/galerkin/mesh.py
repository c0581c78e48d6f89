"""The ends of the elements: every jump and kink is one, and an element is halved while a rule asks."""

import functools
from collections.abc import Callable

import numpy as np

from semilinear.deterministic.domain.boundaries import Boundary
from semilinear.deterministic.domain.spread import CENTRE, Cells, Spread, Z
from semilinear.deterministic.domain.survey import Survey
from semilinear.deterministic.galerkin.elements import Basis
from semilinear.deterministic.problem import Problem1D, Unsolved
from semilinear.process.timeline import divided

Density = tuple[np.ndarray, np.ndarray]
"""A density holds rising places, and the least number of elements up to each."""

MAX_ELEMENTS = 1500
_MOST_IN_A_REGION, _IN_CONTACT = 100, 3
_SIGMAS_TO_AN_ELEMENT, _KNOTS_TO_AN_ELEMENT = 3.0, 2.5
_GRADING = 5
"""This is the largest ratio of two neighbours' widths."""
_FEW_SWITCHES = 20
PROBE = Basis(10)
# What a polynomial may leave out: of a formula anywhere that it is large, and weighted; of v, weighted.
_ANYWHERE, _OF_FORMULA, _OF_SOLUTION = 1e-3, 1e-7, 3e-6


def mesh(
    line: Problem1D, survey: Survey, sigmas: float, fineness: float, learnt: Density | None
) -> np.ndarray:
    """Return the ends of the elements, in the survey's frame.

    A fineness of 2 gives elements of half the size.
    """
    low, high = survey.domain(sigmas)
    switches = np.unique(np.concatenate([found.switches for found in survey.breakpoints]))
    switches = switches[(switches > low) & (switches < high)]
    switches = switches[np.diff(switches, prepend=-np.inf) > 1e-13 * np.abs(switches)]
    spreads = filter(None, (survey.paths, survey.paths.without_jumps))
    densities = [density for paths in spreads for density in _densities_of_paths(survey, paths)]
    densities += [
        (found.knots, np.arange(len(found.knots)) / _KNOTS_TO_AN_ELEMENT) for found in survey.breakpoints
    ]
    densities += [(np.array([low, high]), np.array([0, 4]))]  # so that no element feels both walls
    densities += [_density_of_contact(survey, fineness)] if line.obstacle else []
    densities += [_density_of_region(line, *line.region)] if line.region else []
    densities = [(places, fineness * counts) for places, counts in densities] + ([learnt] if learnt else [])

    ends = np.concatenate([[low], switches, [high]])
    ends = followed(ends, densities)
    ends = halve(ends, functools.partial(_unresolved, line, survey, fineness), most_times=12)
    if len(switches) < _FEW_SWITCHES:
        ends = halve(ends, functools.partial(_at_a_switch, switches), most_times=round(1 + 2 * fineness))
    # g rarely meets a wall's condition, which leaves a layer there just before T.
    ends = halve(ends, functools.partial(_at_a_switch, np.array(line.walls[:2])), round(1 + 2 * fineness))
    return graded(ends)


def followed(ends: np.ndarray, densities: list[Density]) -> np.ndarray:
    return halve(ends, functools.partial(_too_long, densities))


def graded(ends: np.ndarray) -> np.ndarray:
    return halve(ends, _beside_a_small_one)


def learn(ends: np.ndarray, order: int, roughness: np.ndarray, fineness: float) -> Density:
    """Make a density for the next mesh, from how rough the solution was on this one."""
    counts = np.minimum((roughness * fineness**4 / _OF_SOLUTION) ** (1 / order), 1.8)
    return ends, np.append(0, np.cumsum(counts))


def halve(ends: np.ndarray, rule: Callable[[np.ndarray], np.ndarray], most_times: int = 400) -> np.ndarray:
    """Halve the elements that the rule chooses, until it chooses none."""
    for _ in range(most_times):
        chosen = rule(ends) & (np.diff(ends) > 1e-12 * np.abs(ends[1:]))
        if not chosen.any():
            break
        if len(ends) + chosen.sum() > MAX_ELEMENTS:
            raise Unsolved(f"its formulas need over {MAX_ELEMENTS:,} elements in space")
        ends = divided(ends, 1 + chosen)
    return ends


def _too_long(densities: list[Density], ends: np.ndarray) -> np.ndarray:
    return np.asarray(np.any([np.diff(np.interp(ends, *density)) > 1 for density in densities], axis=0))


def _at_a_switch(switches: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.asarray(np.isin(ends[:-1], switches) | np.isin(ends[1:], switches))


def _beside_a_small_one(ends: np.ndarray) -> np.ndarray:
    widths = np.concatenate([[np.inf], np.diff(ends), [np.inf]])
    return np.asarray(widths[1:-1] > _GRADING * np.minimum(widths[:-2], widths[2:]))


def _unresolved(line: Problem1D, survey: Survey, fineness: float, ends: np.ndarray) -> np.ndarray:
    """Choose the elements on which a polynomial does not follow g, f or the variance closely enough."""
    paths, chosen = survey.paths, np.zeros(len(ends) - 1, bool)
    last = len(paths.times) - 1
    for index in last, (paths.noisy_from + last) // 2, paths.noisy_from:
        t = paths.times[index : index + 1] * (1 - 1e-9)
        places = ends + survey.frame.offset(t)
        y = PROBE.points(places)
        parts = [line.f(t, y, np.zeros(line.equation.k)), line.coefficients(t, y)[1][:, None]]
        if index == last:
            parts.append(line.g(y))
        chosen |= too_rough(np.hstack(parts), paths.cells(index, places), fineness)
    return chosen


def too_rough(values: np.ndarray, cells: Cells, fineness: float) -> np.ndarray:
    """Choose the elements on which a polynomial does not follow these values at the points of `PROBE`."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    heights = PROBE.heights(values)
    shares, scales = cells.weigh(heights)
    errors = PROBE.tails(values) / scales * fineness**8
    is_large = heights > scales / 2
    return np.asarray(((shares * errors > _OF_FORMULA) | (is_large & (errors > _ANYWHERE))).any(axis=1))


def _density_of_contact(survey: Survey, fineness: float) -> Density:
    """v bends abruptly where it leaves an obstacle, which may be anywhere that the paths are."""
    counts, places = np.zeros(len(Z)), np.linspace(*survey.domain(5), len(Z))
    for curve in survey.paths.curves[survey.paths.noisy_from :: 8]:
        counts[1:] = np.maximum(counts[1:], np.diff(np.interp(places, curve, np.tanh(Z / 2))))
    return places, _IN_CONTACT * fineness * np.cumsum(counts)


def _density_of_region(line: Problem1D, low: float, high: float) -> Density:
    """An element spans about as much as the noise does over T."""
    places = np.union1d(np.linspace(low, high, 400), np.geomspace(low, high, 400) if low * high > 0 else [])
    times = np.linspace(0.05, 0.95, 10)[:, None] * line.equation.T
    variance = line.coefficients(times, (places[1:] + places[:-1]) / 2)[1].mean(axis=0) * line.equation.T
    counts = np.append(0, np.cumsum(np.fmin(np.diff(places) / np.sqrt(variance), 1)))
    return places, counts / max(1, counts[-1] / _MOST_IN_A_REGION)


def _densities_of_paths(survey: Survey, paths: Spread) -> list[Density]:
    """An element spans a few standard deviations of the paths at any time, and less if a far tail counts."""
    last, inner = len(paths.times) - 1, 6 + np.abs(paths.steered).max()
    in_tail = _SIGMAS_TO_AN_ELEMENT / (1 + np.abs(survey.importance.peaks).max() / 4)
    densities = []
    for index in np.unique(np.linspace(0, last, 80).round().astype(int)):
        # Before the paths have spread, the curves of a later time stand in, moved to where the paths are.
        curve = paths.curves[max(index, paths.noisy_from)]
        shift = paths.curves[index, CENTRE] - curve[CENTRE] - survey.frame.offset(paths.times[index])
        step, reach = (in_tail, np.inf) if index == last else (_SIGMAS_TO_AN_ELEMENT, inner)
        off_the_boundaries = (curve > paths.low.place) & (curve < paths.high.place)
        kept = off_the_boundaries & (np.diff(curve, prepend=-np.inf) > 0) & (np.abs(Z) <= reach)
        if kept.sum() > 1:
            densities.append((curve[kept] + shift, Z[kept] / step))
    return densities


def with_traps(line: Problem1D, survey: Survey, ends: np.ndarray) -> np.ndarray:
    """Add a sliver beyond each boundary that absorbs. It holds v there, which its neighbour must meet."""

    def traps(boundary: Boundary, end: float) -> bool:
        g = line.g(np.array(end))
        f = line.f(np.array(line.equation.T / 2), np.array(end), g)
        return bool(boundary.absorbs and boundary.place == end and np.isfinite(f + g).all())

    widths = np.maximum(1e-9 * np.diff(ends)[[0, -1]], 1e-13 * np.abs(ends[[0, -1]]))
    before = [ends[0] - widths[0]] if traps(survey.paths.low, ends[0]) else []
    after = [ends[-1] + widths[1]] if traps(survey.paths.high, ends[-1]) else []
    return np.concatenate([before, ends, after])
