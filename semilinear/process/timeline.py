"""Where formulas change in time: steps, pulses, narrow bumps and fast cycles.

A grid alone would step over a pulse. But a pulse is made from slower parts, such as t - 0.4, and
lies where one of those changes sign or turns. So every part of a formula is watched, and the
samples close in on each such place.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semilinear.errors import EquationError
from semilinear.formula.algebra import breaks
from semilinear.formula.tree import Node, evaluate, evaluate_system, walk
from semilinear.parts.dates import first_state

if TYPE_CHECKING:
    from semilinear.equation import Equation

MAX_SAMPLES = 1_000_000
_FIRST_SAMPLES = 2049
_VALUES_AT_ONCE = 2_000_000
_PARTS = 8
"""An interval of interest is cut into this many."""
# Shares of T.
_FINEST, _SAME_TIME = 4e-15, 1e-12
# Shares of a watched part's range.
_BEND, _JUMP, _PARABOLA = 2e-3, 1e-3, 0.05
_ROUNDING = 1e-13
_LINEAR = ("add", "sub", "neg", "mul", "sum", "stack", "where", "take", "matvec")


@dataclass(frozen=True)
class Timeline:
    knots: np.ndarray
    """From 0 to T. Between two knots the formulas are smooth in t, and close to a parabola."""
    switches: np.ndarray
    """The knots at which a formula jumps or kinks. Its value at the knot itself may be either side's."""

    def grid(self, steps: int, multiple: int = 1) -> np.ndarray:
        """Times that include the knots, at most T / steps apart, with a `multiple` of steps to each piece."""
        shares = np.diff(self.knots) / self.knots[-1]
        counts = multiple * np.ceil(shares * steps / multiple * (1 - 1e-9)).astype(int)
        return divided(self.knots, counts)


def divided(times: np.ndarray, counts: int | np.ndarray) -> np.ndarray:
    """The times, with each interval cut into that many equal parts."""
    counts = np.broadcast_to(counts, len(times) - 1)
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    starts, widths = np.repeat(times[:-1], counts), np.repeat(np.diff(times) / counts, counts)
    return np.append(starts + places * widths, times[-1])


def timeline(equation: Equation, roots: Iterable[Node]) -> Timeline:
    """Of these formulas. Where one mixes t with x or u, it is looked at near ξ alone."""
    return _timeline(equation, tuple(root for root in roots if "t" in root.uses))


@functools.lru_cache(maxsize=32)
def _timeline(equation: Equation, roots: tuple[Node, ...]) -> Timeline:
    if not roots:
        return Timeline(np.array([0.0, equation.T]), np.empty(0))
    with np.errstate(all="ignore"):
        samples = _Samples(equation, roots)
        while samples.close_in():
            pass
        switches = samples.switches()
        ends = [0.0, *switches, equation.T]
        knots = [knot for start, end in itertools.pairwise(ends) for knot in samples.cut(start, end)]
    return Timeline(np.array([0.0, *knots]), switches)


def _watched(roots: tuple[Node, ...]) -> list[Node]:
    """The parts in t alone, and all that goes into a nonlinear function of t with x or u."""
    timed = [node for node in walk(roots) if "t" in node.uses]
    return [
        node
        for node in walk(node for node in timed if node.uses == {"t"} or node.op not in _LINEAR)
        if "t" in node.uses
    ]


class _Samples:
    """The watched parts at sorted times: a row for each time, and columns for each part."""

    def __init__(self, equation: Equation, roots: tuple[Node, ...]) -> None:
        self.equation, self.T = equation, equation.T
        watched = _watched(roots)
        self.gaps = {gap: None for node in watched for gap in breaks(node)}
        self.nodes = list(dict.fromkeys([*watched, *self.gaps]))
        x = equation.xi + 0.037 * np.where(equation.xi == 0, 1, np.abs(equation.xi))
        u = np.nan_to_num(evaluate_system(equation.trees.g, {"x": x} | first_state(equation.dates)))
        u = np.where(u == 0, 0.37, u)
        slopes = np.broadcast_to(0.37, (len(u), len(x)))
        self.leaves = {"x": x, "y": x, "u": u, "uy": u, "grad": slopes, "w": np.ones_like(x)}
        self.leaves |= {name: start + 0.37 for name, start in first_state(equation.dates).items()}

        width = equation.d if any(node.vector for node in self.nodes) else 1
        count = int(np.clip(_VALUES_AT_ONCE // width, 9, _FIRST_SAMPLES))
        # Uneven, so that no cycle is in step with them.
        places = np.arange(count) + np.random.default_rng(0).uniform(-0.3, 0.3, count)
        self.times = np.concatenate([[0], places[1:-1] / (count - 1) * self.T, [self.T]])
        self._drop_constants()
        self.values = self._at(self.times)

    def _parts(self, times: np.ndarray) -> list[np.ndarray]:
        parts = evaluate(self.nodes, self.leaves | {"t": times[:, None]})
        return [np.nan_to_num(part.astype(float), posinf=0, neginf=0) for part in parts]

    def _at(self, times: np.ndarray) -> np.ndarray:
        return np.hstack(self._parts(times))

    def _drop_constants(self) -> None:
        """Terms that cancel leave rounding errors, which would look like a fast cycle."""
        parts = dict(zip(self.nodes, self._parts(self.times), strict=True))
        flat: set[Node] = set()
        for node in self.nodes:
            inputs = [a for a in node.args if a in parts]
            size = max((np.abs(parts[a]).max() for a in inputs), default=0)
            cancels = node.op in ("add", "sub") and 0 < np.abs(parts[node]).max() < _ROUNDING * size
            if cancels or (inputs and flat.issuperset(inputs)):
                flat.add(node)
        self.nodes = [node for node in self.nodes if node not in flat]
        self.is_gap = np.concatenate([np.full(parts[n].shape[1], n in self.gaps) for n in self.nodes])

    @property
    def ranges(self) -> np.ndarray:
        floor = 1e4 * _ROUNDING * np.abs(self.values).max(axis=0) + np.finfo(float).tiny
        return np.asarray(np.maximum(np.ptp(self.values, axis=0), floor))

    def _sign_changes(self) -> np.ndarray:
        return np.diff(self.values > 0, axis=0) | np.diff(self.values < 0, axis=0)

    def close_in(self) -> bool:
        """Cut the intervals in which a part changes sign, turns or bends. Returns whether there were any."""
        widths, changes = np.diff(self.times), np.diff(self.values, axis=0)
        moves = np.sign(changes) * (np.abs(changes) > _ROUNDING * np.abs(self.values[1:]))
        share = (widths[:-1] / (widths[:-1] + widths[1:]))[:, None]
        off_line = changes[:-1] - share * (changes[:-1] + changes[1:])
        marked = ((moves[:-1] * moves[1:] < 0) | (np.abs(off_line) > _BEND * self.ranges)).any(axis=1)
        # A part that sinks to zero and stays there, as a bump does, has no event in that place.
        crossing = self._sign_changes() & (self.is_gap | (self.values[1:] * self.values[:-1] < 0))
        chosen = crossing.any(axis=1) | np.append(marked, False) | np.append(False, marked)
        chosen &= widths > _FINEST * self.T
        if not chosen.any():
            return False
        new = (self.times[:-1][chosen, None] + widths[chosen, None] * np.arange(1, _PARTS) / _PARTS).ravel()
        if (count := len(self.times) + len(new)) > MAX_SAMPLES or count * len(self.is_gap) > 5e7:
            raise EquationError(
                f"{self.equation.name}: a formula changes too often in t to be followed, over about "
                "1,000 cycles or events. Average over the fast cycles, or shorten T"
            )
        self.times, order = np.unique(np.concatenate([self.times, new]), return_index=True)
        self.values = np.concatenate([self.values, self._at(new)])[order]
        return True

    def switches(self) -> np.ndarray:
        jumps = np.abs(np.diff(self.values, axis=0)) > _JUMP * self.ranges
        found = (jumps | (self._sign_changes() & self.is_gap)).any(axis=1)
        times = self.times[1:][found & (np.diff(self.times) <= _FINEST * self.T)]
        times = times[np.diff(times, prepend=0) > _SAME_TIME * self.T]
        return np.asarray(times[times < (1 - _SAME_TIME) * self.T])

    @functools.cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """On a parabola's error, and on that times its width, which keeps tails out of wide pieces."""
        weights = np.gradient(self.times)
        mass = weights @ np.abs(self.values - weights @ self.values / weights.sum())
        least = _SAME_TIME * self.T * np.abs(self.values).max(axis=0)
        return _PARABOLA * self.ranges, _PARABOLA * np.maximum(mass, least)

    def cut(self, start: float, end: float) -> list[float]:
        """The knots after `start` up to `end`, by halving until a parabola fits."""
        margin = _SAME_TIME * self.T
        first, last = np.searchsorted(self.times, [start + margin, end - margin])
        if last - first < 4:
            return [end]
        places = (self.times[first:last] - start) / (end - start)
        basis, values = np.vander(2 * places - 1, 3), self.values[first:last]
        error = np.abs(basis @ np.linalg.lstsq(basis, values)[0] - values).max(axis=0)
        if np.all(error <= self._limits[0]) and np.all(error * (end - start) <= self._limits[1]):
            return [end]
        middle = (start + end) / 2
        return self.cut(start, middle) + self.cut(middle, end)
