"""The fields `state` and `dates`: what a path remembers, and what happens to it and to u at given times."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semilinear.errors import EquationError, brief, suggestion
from semilinear.formula.algebra import affine_in_u
from semilinear.formula.ties import with_ties
from semilinear.formula.tree import Node, apply, const, coordinate, leaf, substitute, uses, walk
from semilinear.formula.vectors import numbers
from semilinear.reading.fields import flattened, plain, refuse_if_too_large
from semilinear.reading.params import param_name
from semilinear.reading.scope import Scope
from semilinear.reading.sections import section

MAX_DATES = 10_000
MAX_STATE = 1000
ALWAYS = "always"
_ROUNDING = 1e-7
"""Times that differ by less than this share of T are one date. It covers the rounding of float32."""


class Linear(NamedTuple):
    """Before the date, u[i] is payment[i] + Σ weights[i][j] · u[j], with the u[j] after it."""

    payment: tuple[Node, ...]
    weights: tuple[tuple[Node, ...], ...]


@dataclass(frozen=True, eq=False)
class Rule:
    """All that happens at one date, as formulas in t and in the x and the state just before it."""

    x: Node | None
    """The vector x just after the date, or None if it does not move."""
    state: tuple[Node, ...]
    """Every state number just after the date."""
    u: tuple[Node, ...]
    """u just before the date. Its leaves u stand for u just after the date, at the moved point."""

    @property
    def moves(self) -> bool:
        """Whether it sets x or any of the state."""
        return self.x is not None or any(node is not leaf("state", j) for j, node in enumerate(self.state))

    @functools.cached_property
    def linear(self) -> Linear | None:
        """The payment and the weights, or None unless the rule is affine in u."""
        parts = [affine_in_u(root, len(self.u)) for root in self.u]
        known = [part for part in parts if part is not None]
        return Linear(*zip(*known, strict=True)) if len(known) == len(parts) else None

    def at_moved_point(self, roots: Sequence[Node]) -> tuple[Node, ...]:
        """Return the formulas' values just after the date, in terms of the point before it."""
        moved = {leaf("state", j): node for j, node in enumerate(self.state)}
        if self.x is not None:
            picks = [node for node in walk(roots) if node.op == "at" and node.args[0] is leaf("x")]
            moved |= {leaf("x"): self.x} | {pick: coordinate(self.x, pick.value) for pick in picks}
        return substitute(roots, moved)

    def then(self, later: Rule) -> Rule:
        """Return the rule for this one and then the other, with no time in between."""
        x = self.x if later.x is None else self.at_moved_point([later.x])[0]
        after = {leaf("u", c): node for c, node in enumerate(self.at_moved_point(later.u))}
        return Rule(x, self.at_moved_point(later.state), substitute(self.u, after))


@dataclass(frozen=True, eq=False)
class Dates:
    """u(0, ξ) is the value just before a date at 0, and a date at T acts before g."""

    names: tuple[str, ...]
    """The names of the s state numbers, in the order in which they follow x in a point."""
    start: np.ndarray
    """The state at t = 0, of the shape (s,)."""
    times: np.ndarray
    """The dates, sorted and distinct. There may be none."""
    rules: tuple[Rule, ...]
    """The rule of each date. Dates with the same entries share one object."""
    obstacle: Rule | None
    """The rule of `at: always`, which moves nothing and bounds u from below, from above or both."""

    def with_rules(self, change: Callable[[Rule], Rule]) -> Dates:
        """Return the same dates with each distinct rule, and the obstacle, put through `change`."""
        new = {rule: change(rule) for rule in dict.fromkeys(self.rules)}
        rules = tuple(new[rule] for rule in self.rules)
        return Dates(self.names, self.start, self.times, rules, self.obstacle and change(self.obstacle))

    def rule_at(self, t: float) -> Rule:
        distances = np.abs(self.times - t)
        if not len(distances) or not distances.min() <= _ROUNDING * self.times[-1]:
            raise ValueError(f"t = {t:g} is not one of the dates, {brief(self.times.tolist())}")
        return self.rules[distances.argmin()]


def first_state(dates: Dates | None) -> dict[str, np.ndarray]:
    """Return the leaf `state` at t = 0, for `evaluate`, or nothing if the paths have no state."""
    return {"state": dates.start} if dates and dates.names else {}


def plain_state(value: Any) -> dict[str, Any]:
    """Return the names of the state numbers with their first values, as plain data."""
    if not isinstance(value, Mapping):
        raise EquationError("state: expected names with their values at t = 0, as in {total: 0, hit: 0}")
    if len(value) > MAX_STATE:
        raise EquationError(f"state: has {len(value):,} numbers; the limit is {MAX_STATE:,}")
    if "z" in value:
        raise EquationError("state: 'z' would hide the gradient term z; rename it")
    return {
        param_name(name, "state"): plain(f"state.{name}", int(start) if isinstance(start, bool) else start)
        for name, start in value.items()
    }


def read_start(state: Mapping[str, Any], scope: Scope) -> np.ndarray:
    start = np.array([scope.constants.number(f"state.{name}", value) for name, value in state.items()])
    start.flags.writeable = False
    return start


def read_dates(value: Any, scope: Scope, start: np.ndarray, T: float, k: int) -> tuple[list[Any], Dates]:
    """Return the entries as plain data, and the dates that they state."""
    entries = [value] if isinstance(value, Mapping) else value
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, Mapping) for entry in entries):
        raise EquationError(
            f"dates: expected a list of entries such as {{at: [0.5, 1], u: u + 2}}, got {brief(repr(value))}"
        )
    read = [_Entry(f"dates[{i}]", entry, scope, T, k) for i, entry in enumerate(entries)]
    times, acting = _calendar([entry for entry in read if entry.times is not None], T)
    times_of: dict[tuple[_Entry, ...], list[float]] = {}
    for time, group in zip(times, acting, strict=True):
        times_of.setdefault(group, []).append(time)
    fused = {group: _with_ties(_fused(group), np.array(own), T) for group, own in times_of.items()}
    always = tuple(entry for entry in read if entry.times is None)
    rules = tuple(fused[group] for group in acting)
    dates = Dates(tuple(scope.state), start, times, rules, _fused(always) if always else None)
    return [entry.written for entry in read], dates


class _Entry:
    """One entry of the list. Its `times` are None for `always`."""

    def __init__(self, key: str, value: Any, scope: Scope, T: float, k: int) -> None:
        self.key, self.scope = key, scope
        self.written = section(key, value, ("at", "set", "u"), ["at"])
        self.written["at"] = at = flattened(plain(f"{key}.at", self.written["at"]))
        self.times = None if at == ALWAYS else self._times(at, T)
        if "u" not in self.written and not self.written.get("set"):
            raise EquationError(f"{key}: needs u, set or both")
        unchanged = tuple(leaf("u", c) for c in range(k))
        moved = self._set() if "set" in self.written else {}
        state = tuple(moved.get(name, node) for name, node in scope.state.items())
        u = self._u(k) if "u" in self.written else unchanged
        if self.times is None and (moved or not all(map(_is_obstacle, u, unchanged))):
            raise EquationError(
                f"{key}: `at: always` takes only the max or min of u and a formula without u, "
                "as in max(u, 100 - mean(x)), and no `set`. Give dates for any other rule"
            )
        move = Rule(moved.get("x"), state, unchanged)
        self.rule = Rule(move.x, state, move.at_moved_point(u))

    def _times(self, at: Any, T: float) -> np.ndarray:
        key = f"{self.key}.at"
        if at == []:
            raise EquationError(f"{key}: lists no dates")
        if isinstance(at, str) and at.isalpha() and at not in (*self.scope.params, "T", "t", "pi"):
            raise EquationError(f"{key}: expected always, or times such as [0.5, 1]; got {brief(at)!r}")
        times = numbers(self.scope.constants.value(key, at))
        if times is None or np.ndim(times) > 1:
            raise EquationError(f"{key}: expected one time or one list of times, got a matrix")
        times = np.sort(np.atleast_1d(times))
        _limit(key, len(times))
        for time in times[~(np.abs(times - T / 2) <= (0.5 + _ROUNDING) * T)][:1]:
            raise EquationError(f"{key}: the date {time:.12g} lies outside [0, T] = [0, {T:.12g}]")
        for time in times[1:][np.diff(times) <= _ROUNDING * T][:1]:
            raise EquationError(f"{key}: lists the date {time:.12g} twice. To act twice, write two entries")
        return np.asarray(times)

    def _set(self) -> dict[str, Node]:
        key, given = f"{self.key}.set", self.written["set"]
        if not isinstance(given, Mapping):
            raise EquationError(f"{key}: expected names with their new values, as in {{x: x - 3}}")
        self.written["set"], moved = {}, {}
        for name, value in given.items():
            if name != "x" and name not in self.scope.state:
                raise EquationError(
                    f"{key}: {brief(repr(name))} is not declared under `state`. "
                    + suggestion(name, ["x", *self.scope.state])
                )
            value = int(value) if isinstance(value, bool) else value
            written, reader = self.scope.read(f"{key}.{name}", value, "mu" if name == "x" else "entry")
            self.written["set"][name] = written
            if name == "x":
                x = reader.coordinates(f"{key}.x", written)
                moved["x"] = x if x.vector else apply("mul", const(np.ones(reader.d)), x)
            else:
                moved[name] = reader.single(f"{key}.{name}", written)
        return moved

    def _u(self, k: int) -> tuple[Node, ...]:
        key = f"{self.key}.u"
        self.written["u"], reader = self.scope.read(key, self.written["u"], "rule", k)
        roots = reader.system(key, self.written["u"], k)
        if reader.d == 1:  # there x stands for x[0], and a sum round the whole rule would hide its form
            roots = tuple(coordinate(root.args[0], 0) if root.op == "sum" else root for root in roots)
        if uses(roots, "grad"):
            raise EquationError(f"{key}: cannot depend on the gradient of u; only f can")
        return roots


def _is_obstacle(root: Node, u: Node) -> bool:
    """Whether the formula is u inside maxima and minima with formulas that do not use u."""
    while root.op in ("maximum", "minimum"):
        with_u = [argument for argument in root.args if "u" in argument.uses]
        if len(with_u) != 1:
            return False
        root = with_u[0]
    return root is u


def _limit(key: str, count: int) -> None:
    if count > MAX_DATES:
        raise EquationError(f"{key}: has {count:,} dates; the limit is {MAX_DATES:,}")


def _calendar(entries: Sequence[_Entry], T: float) -> tuple[np.ndarray, list[tuple[_Entry, ...]]]:
    """Return the distinct dates, and for each the entries that act on it, in the order of the list."""
    listed = [(time, i) for i, e in enumerate(entries) if e.times is not None for time in e.times.tolist()]
    groups: list[list[tuple[float, int]]] = []
    for time, i in sorted((_at_ends(time, T), i) for time, i in listed):
        if not groups or time - groups[-1][0][0] > _ROUNDING * T:
            groups.append([])
        groups[-1].append((time, i))
    _limit("dates", len(groups))
    # Of 0.3 and 0.30000000000000004, the shorter is the one that a formula would compare t with.
    times = np.array([min((time for time, _ in group), key=lambda t: len(repr(t))) for group in groups])
    times.flags.writeable = False
    return times, [tuple(entries[i] for i in sorted(i for _, i in group)) for group in groups]


def _at_ends(time: float, T: float) -> float:
    return 0.0 if time <= _ROUNDING * T else T if T - time <= _ROUNDING * T else time


def _fused(entries: Sequence[_Entry]) -> Rule:
    rule = functools.reduce(Rule.then, (entry.rule for entry in entries))
    refuse_if_too_large(entries[-1].key, (*rule.u, *rule.state, rule.x or leaf("x")))
    return rule


def _with_ties(rule: Rule, times: np.ndarray, T: float) -> Rule:
    x = rule.x and with_ties([rule.x], times, T)[0]
    return Rule(x, with_ties(rule.state, times, T), with_ties(rule.u, times, T))
