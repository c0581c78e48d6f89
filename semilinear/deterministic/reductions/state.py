"""A problem with dates, restated so that it has no state and no date at T.

A date at T becomes a part of g. A state that takes few values becomes a system, with k components for each.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from semilinear.deterministic.problem import Unsolved
from semilinear.equation import Equation, restated
from semilinear.formula.tree import (
    COMPARISONS,
    MIXING,
    REDUCTIONS,
    Node,
    apply,
    const,
    leaf,
    substitute,
    uses,
    walk,
)
from semilinear.parts.box import Box, Side
from semilinear.parts.dates import Dates, Rule

MAX_DATES, MAX_COMPONENTS = 300, 8
_MOST_VALUES = 64
_DIGITS = 12

State = tuple[float, ...]


class States(NamedTuple):
    values: list[State]
    """The first is the state at t = 0."""
    reachable: list[set[State]]
    """These are the states that a path can have before each date but one at T, and after the last."""


def rounded(state: State | np.ndarray) -> State:
    return tuple(float(f"{number:.{_DIGITS}g}") for number in state)


def _composed(rule: Rule, roots: tuple[Node, ...]) -> tuple[Node, ...]:
    return substitute(rule.u, {leaf("u", c): root for c, root in enumerate(rule.at_moved_point(roots))})


def _before_maturity(equation: Equation) -> tuple[tuple[Node, ...], Dates]:
    """Return u just before a date at T, or else g, and the earlier dates."""
    dates, g = equation.dates, equation.trees.g
    assert dates is not None
    count = int(np.sum(dates.times < equation.T))
    for rule in dates.rules[count:]:
        if rule.x and equation.box:
            raise Unsolved("it has walls, and a date at T that moves x")
        g = _composed(rule, _composed(dates.obstacle, g) if dates.obstacle else g)
    earlier = dataclasses.replace(dates, times=dates.times[:count], rules=dates.rules[:count])
    return substitute(g, {leaf("t"): const(equation.T)}), earlier


def _outcomes(root: Node, d: int) -> set[float] | None:
    """Return the values that a formula in x may take, if they are few. For a vector, those of any entry."""
    found: dict[Node, set[float] | None] = {}
    for node in walk([root]):
        args = [found[arg] for arg in node.args[node.op == "where" :]]
        known = [values for values in args if values is not None]
        found[node] = None
        if node.op == "const":
            found[node] = set(np.ravel(node.value).tolist())
        elif node.op in COMPARISONS:
            found[node] = {0.0, 1.0}
        elif not args or len(known) < len(args):
            continue
        elif node.op in ("where", "max", "min", "take", "stack") or (node.op in REDUCTIONS and d == 1):
            found[node] = set().union(*known)
        elif node.op not in (*REDUCTIONS, *MIXING) and math.prod(map(len, known)) <= _MOST_VALUES:
            cases = (map(const, numbers) for numbers in itertools.product(*known))
            found[node] = {apply(node.op, *case, value=node.value).value for case in cases}
    return found[root]


def _numbers(state: State) -> dict[Node, Node]:
    return {leaf("state", j): const(number) for j, number in enumerate(state)}


@functools.lru_cache(maxsize=8)
def states_of(equation: Equation) -> States:
    dates = _before_maturity(equation)[1]
    values = [rounded(dates.start)]
    reachable = [set(values)]
    for t, rule in zip(dates.times, dates.rules, strict=True):
        reachable.append(set())
        for state in reachable[-2]:
            after = substitute(rule.state, _numbers(state) | {leaf("t"): const(t)})
            outcomes = [_outcomes(root, equation.d) for root in after]
            for name in (name for name, found in zip(dates.names, outcomes, strict=True) if found is None):
                raise Unsolved(f"its state `{name}` may take more than a few values")
            cases = itertools.islice(itertools.product(*filter(None, outcomes)), _MOST_VALUES)
            reachable[-1].update(map(rounded, cases))
        values += sorted(reachable[-1].difference(values))
        if len(values) > max(1, MAX_COMPONENTS // equation.k):
            raise Unsolved(
                f"its state takes so many values that u would have over {MAX_COMPONENTS} components"
            )
    return States(values, reachable)


class _System:
    def __init__(self, states: list[State], k: int) -> None:
        self.states, self.k = states, k

    def within(self, roots: tuple[Node, ...]) -> tuple[Node, ...]:
        """Return the formulas for each state in turn, each in that state's own components."""
        leaves = list(itertools.product(("u", "uy", "grad"), range(self.k)))
        return tuple(
            root
            for i, state in enumerate(self.states)
            for root in substitute(
                roots, _numbers(state) | {leaf(n, c): leaf(n, i * self.k + c) for n, c in leaves}
            )
        )

    def rule(self, rule: Rule) -> Rule:
        roots: list[Node] = []
        for state in self.states:
            after = substitute(rule.state, _numbers(state))
            chosen = {leaf("u", c): self._chosen(after, c) for c in range(self.k)}
            roots += substitute(rule.u, _numbers(state) | chosen)
        return Rule(rule.x, (), tuple(roots))

    def _chosen(self, after: tuple[Node, ...], c: int) -> Node:
        """Return component c of the state that the formulas `after` give."""
        result, sizes = leaf("u", c), np.abs(self.states).max(axis=0, initial=0)
        for i, state in list(enumerate(self.states))[1:]:
            chosen = leaf("u", i * self.k + c)
            for node, number, size in zip(after, state, sizes, strict=True):
                distance = apply("abs", apply("sub", node, const(number)))
                chosen = apply("where", apply("le", distance, const(1e-10 * size)), chosen, result)
            result = chosen
        return result


@functools.lru_cache(maxsize=8)
def without_state(equation: Equation) -> Equation:
    """Return the problem with the first state in its first k components, or raise Unsolved."""
    if not equation.dates:
        return equation
    trees, (g, dates) = equation.trees, _before_maturity(equation)
    if len(dates.times) > MAX_DATES:
        raise Unsolved(f"it has over {MAX_DATES} dates")
    if uses([trees.mu, trees.noise, *(rule.x for rule in dates.rules if rule.x)], "state") or (
        equation.y and uses(equation.y.parameters, "state")
    ):
        raise Unsolved("its state changes how the paths move")
    system = _System(states := states_of(equation).values, equation.k)
    dates = dataclasses.replace(dates.with_rules(system.rule), names=(), start=np.empty(0))
    return restated(
        equation,
        without_state,
        k=equation.k * len(states),
        trees=dataclasses.replace(trees, f=system.within(trees.f), g=system.within(g), solution=None),
        dates=dates if dates.rules or dates.obstacle else None,
        box=equation.box and _repeated(equation.box, len(states)),
    )


def _repeated(box: Box, count: int) -> Box:
    def repeated(value: np.ndarray | None) -> np.ndarray | None:
        return None if value is None else np.tile(value, count)

    low, high = (Side(side.position, repeated(side.value)) for side in box.sides)
    return dataclasses.replace(box, wall=repeated(box.wall), sides=(low, high))
