"""Where formulas jump, kink or change quickly in y, found as `timeline` finds events in t."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from semilinear.deterministic.problem import Unsolved
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.formula.tree import Node, apply, const, leaf, substitute, uses
from semilinear.process.timeline import timeline

PRECISION = 1e-14
"""`timeline` places a switch to within this share of the range searched."""
_SHARES_OF_T = (0.017, 0.29, 0.53, 0.77, 0.993)
_NARROW = 0.01
"""A part is narrow below this share of `BreakpointSearch.unit`."""


@dataclass(frozen=True)
class Breakpoints:
    knots: np.ndarray
    """Between two of them the formulas are smooth and close to a parabola."""
    switches: np.ndarray
    """At these knots a formula jumps or kinks."""
    rounding: float = 0.0
    """This is the error in the place of a switch, as a share of the distance to the next, at most."""

    @property
    def middles(self) -> np.ndarray:
        return (self.knots[:-1] + self.knots[1:]) / 2

    def moved(self, distance: float) -> "Breakpoints":
        return Breakpoints(self.knots + distance, self.switches + distance, self.rounding)


@dataclass(frozen=True)
class BreakpointSearch:
    """The search runs from low to high: evenly within `unit` of the centre, and in the logarithm beyond."""

    T: float
    typical: list[float]
    """u takes this value in the formulas."""
    low: float
    high: float
    centre: float
    unit: float

    def breakpoints(self, roots: Iterable[Node]) -> Breakpoints:
        roots = [root for root in roots if "x" in root.uses]
        if not roots:
            return Breakpoints(np.array([self.low, self.high]), np.empty(0))
        found = self._at_times(roots, _SHARES_OF_T)
        if uses(roots, "t") and self._narrow(found).size:
            self._refuse_if_narrow_parts_move(roots)
        return found

    def _narrow(self, found: Breakpoints) -> np.ndarray:
        return np.asarray(found.middles[np.diff(found.knots) < _NARROW * self.unit])

    def _refuse_if_narrow_parts_move(self, roots: list[Node]) -> None:
        """Every mesh could miss such a part, and then all would agree."""
        narrow = [self._narrow(self._at_times(roots, [share])) for share in _SHARES_OF_T]
        places = [(middles.min(), middles.max()) for middles in narrow if middles.size]
        if places and np.any(np.ptp(places, axis=0) > 10 * _NARROW * self.unit):
            raise Unsolved("a formula has a narrow window or spike in x that moves with t")

    def _at_times(self, roots: list[Node], shares: Sequence[float]) -> Breakpoints:
        centre, unit = self.centre, self.unit
        first, last = np.arcsinh((np.array([self.low, self.high]) - centre) / unit)
        # The stand-in's time runs along the search, while the line's own time is held still.
        sinh = apply("sinh", apply("add", const(first), leaf("t")))
        y = apply("stack", apply("add", const(centre), apply("mul", const(unit), sinh)))
        frozen = [substitute(roots, {leaf("t"): const(share * self.T)}) for share in shares]
        along = substitute(dict.fromkeys(root for group in frozen for root in group), {leaf("x"): y})
        try:
            found = timeline(Equation(d=1, T=last - first, sigma=0, f=self.typical, g=self.typical), along)
        except EquationError:
            raise Unsolved("a formula changes too often in x to be followed") from None
        knots, switches = (
            centre + unit * np.sinh(first + places) for places in (found.knots, found.switches)
        )
        errors = PRECISION * ((last - first) * np.hypot(unit, switches - centre) + np.abs(switches) / 10)
        distinct = np.diff(switches, prepend=-np.inf) > errors
        knots, switches = np.setdiff1d(knots, switches[~distinct]), switches[distinct]
        return Breakpoints(knots, switches, np.max(errors[distinct][1:] / np.diff(switches), initial=0))
