"""What the formulas prove about an equation, and the grids in time that follow from it."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from deepsplit.traits import Traits, traits_of
from semilinear import Equation
from semilinear.analysis.exercise import all_rules
from semilinear.analysis.moving_walls import with_walls_at_rest
from semilinear.formula.algebra import is_affine, parts_without_u
from semilinear.formula.tree import Node, apply, const, leaf, substitute
from semilinear.parts.dates import Rule
from semilinear.process.dynamics import Dynamics, classify
from semilinear.process.timeline import Timeline, timeline

NESTED = 4
"""Step counts are multiples of this, so that a half and a quarter of the steps are grids too."""
_SUBSTEPS_TO_A_SCALE, _MOST_RESOLVING_STEPS = 8, 2048
_SAME_TIME = 1e-9
"""Times that differ by this share of T are one time of a grid."""


@dataclass(frozen=True)
class Properties:
    equation: Equation
    dynamics: Dynamics
    traits: Traits

    @property
    def moves_exactly(self) -> bool:
        """Whether the diffusion alone can be drawn in one step of any length."""
        return self.dynamics.noise is None or self.dynamics.terms is not None

    @property
    def path_roots(self) -> tuple[Node, ...]:
        return () if self.dynamics.noise is None else (self.equation.trees.mu, self.dynamics.noise)

    @property
    def flow_roots(self) -> tuple[Node, ...]:
        return (*self.equation.trees.f, *(self.equation.y.parameters if self.equation.y else ()))

    @property
    def obstacle_roots(self) -> tuple[Node, ...]:
        dates = self.equation.dates
        return parts_without_u(dates.obstacle.u) if dates and dates.obstacle else ()

    @property
    def grid_roots(self) -> tuple[Node, ...]:
        """The formulas whose changes in t a grid must follow."""
        return (*self.flow_roots, *self.path_roots, *self.obstacle_roots)

    @functools.cached_property
    def date_roots(self) -> tuple[Node, ...]:
        rules = all_rules(self.equation)
        return tuple(root for rule in rules for root in (*rule.u, *rule.state, *filter(None, [rule.x])))

    @functools.cached_property
    def flow_is_shared(self) -> bool:
        """Whether the flow of f is the same affine map at every point."""
        f = self.equation.trees.f
        return all(root.uses <= {"t", "u"} for root in f) and is_affine(f, ["u"]) and not self.equation.y

    @functools.cached_property
    def _obstacle(self) -> Rule | None:
        """One that switches in t acts just before and just after each time too, so as to hold at its ends."""
        dates, T = self.equation.dates, self.equation.T
        obstacle = dates.obstacle if dates else None
        if not obstacle or not len(timeline(self.equation, self.obstacle_roots).switches):
            return obstacle
        t, margin = leaf("t"), const(2 * _SAME_TIME * T)
        before = apply("maximum", apply("sub", t, margin), const(0))
        after = apply("minimum", apply("add", t, margin), const(T))
        sides = (Rule(None, obstacle.state, substitute(obstacle.u, {t: time})) for time in (before, t, after))
        return functools.reduce(Rule.then, sides)

    @functools.cached_property
    def _rules(self) -> dict[float, Rule]:
        if not (dates := self.equation.dates):
            return {}
        if obstacle := self._obstacle:
            dates = dates.with_rules(lambda rule: obstacle.then(rule).then(obstacle))
        return dict(zip(dates.times.tolist(), dates.rules, strict=True))

    def rule_at(self, t: float) -> Rule | None:
        """Return what happens at a time of the grid. An obstacle holds on both sides of a date."""
        return self._rules.get(t, self._obstacle)

    @property
    def rule_at_xi(self) -> Rule | None:
        """A scheme from ξ leaves the obstacle at time 0 to `within_obstacle`.

        Near the boundary, coarse grids would all exercise at once, and their agreement would hide their bias.
        """
        dates = self.equation.dates
        return dates.rules[0] if dates and 0.0 in self._rules else None

    def within_obstacle(self, values: np.ndarray) -> np.ndarray:
        """Apply any obstacle to values (count, k) of u at ξ and time 0."""
        if not (dates := self.equation.dates) or not dates.obstacle:
            return values
        x = np.tile(np.append(self.equation.xi, dates.start), (len(values), 1))
        return np.asarray(self.equation.functions(np).obstacle(0.0, x, values))

    @functools.cached_property
    def flow_times(self) -> Timeline:
        return timeline(self.equation, self.flow_roots)

    @functools.cached_property
    def path_times(self) -> Timeline:
        return timeline(self.equation, self.path_roots)

    def grid(self, steps: int) -> np.ndarray:
        """Return the times of the fits: at least that many steps, and more where the solution changes fast.

        The formulas may change in t. And where the paths have a short time scale, what happens to them
        soon after they start can decide the value, so the steps begin at that scale and double.
        Every date is a time of the grid, and of those with a half and a quarter of its steps.
        """
        T, rate = self.equation.T, self.traits.fastest_rate
        if not self.traits.splitting_bias:
            ends = np.array([0, T])
            return self._cut(ends, steps, 1) if self._rules else np.linspace(0, T, steps + 1)
        line = timeline(self.equation, self.grid_roots)
        early = 2.0 ** np.arange(-1, 40) / rate if rate else np.empty(0)
        knots = np.union1d(line.knots, early[early < min(T, NESTED * T / steps) / 2])
        return self._cut(knots, steps, math.gcd(steps, NESTED))

    def _cut(self, knots: np.ndarray, steps: int, multiple: int) -> np.ndarray:
        """A knot that only rounding parts from a date gives way to it."""
        if self._rules:
            dates = np.union1d(list(self._rules), knots[[0, -1]])
            nearest = dates[np.searchsorted((dates[:-1] + dates[1:]) / 2, knots)]
            knots = np.union1d(dates, knots[np.abs(knots - nearest) > _SAME_TIME * knots[-1]])
        return Timeline(knots, np.empty(0)).grid(steps, multiple)

    def resolving_substeps(self, grid: np.ndarray, least: int) -> int:
        """Double the substeps until they resolve the paths' shortest time scale, within a limit.

        A path takes that many between any two times of the grid or knots.
        """
        if not self.traits.stepped:
            return least
        pieces = np.concatenate(
            [np.diff(between(self.path_times, *ends)) for ends in itertools.pairwise(grid)]
        )
        wanted = _SUBSTEPS_TO_A_SCALE * self.traits.fastest_rate * pieces.max()
        while least < wanted and 2 * least * len(pieces) <= _MOST_RESOLVING_STEPS:
            least *= 2
        return least

    def path_steps(self, grid: np.ndarray, substeps: int) -> int | None:
        """Count the steps of a path, which takes `substeps` between any two times of the grid or knots."""
        if not self.traits.stepped:
            return None
        return substeps * sum(len(between(self.path_times, *ends)) - 1 for ends in itertools.pairwise(grid))


@functools.lru_cache(maxsize=4)
def properties_of(equation: Equation) -> Properties:
    """Their equation is the one that is solved, whose walls are at rest."""
    equation = with_walls_at_rest(equation)
    dynamics = classify(equation)
    return Properties(equation, dynamics, traits_of(equation, dynamics))


def between(times: Timeline, start: float, end: float) -> np.ndarray:
    """Return `start`, the knots that lie well after it and before `end`, and `end`."""
    margin = 1e-12 * times.knots[-1]
    inside = times.knots[(times.knots > start + margin) & (times.knots < end - margin)]
    return np.concatenate([[start], inside, [end]])


def middles(times: np.ndarray) -> list[tuple[float, float]]:
    """Return each interval's middle and length, for the midpoint rule, which meets no switch at a knot."""
    return [((start + end) / 2, end - start) for start, end in itertools.pairwise(times.tolist())]
