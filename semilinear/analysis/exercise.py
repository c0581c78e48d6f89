"""Rules that choose: the holder's max and the issuer's min, and the bounds on u that they allow.

A fixed choice in place of a max can only lower the value, and in place of a min only raise it. What is left
is concave or convex in u, so by Jensen's inequality a noisy u after the date errs to the same side
(Bender, Schweizer and Zhuo, "A primal-dual algorithm for BSDEs").
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from semilinear.equation import Equation
from semilinear.features import GRADIENT, features
from semilinear.formula.algebra import is_affine
from semilinear.formula.derivatives import derivative, is_nonnegative
from semilinear.formula.tree import Node, apply, leaf, substitute, walk
from semilinear.parts.dates import Rule

_GREATER = {"gt": True, "ge": True, "lt": False, "le": False}


class Sides(NamedTuple):
    """A rule's u with some choices fixed. The leaves uy stand for the u on which those choices are made."""

    lower: tuple[Node, ...]
    upper: tuple[Node, ...]


def all_rules(equation: Equation) -> list[Rule]:
    """List the distinct rules of the dates, and the obstacle."""
    if not (dates := equation.dates):
        return []
    return [*dict.fromkeys(dates.rules), *([dates.obstacle] if dates.obstacle else [])]


def _as_extremes(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """Write where(a > b, a, b) and its like as the max or min that they are."""
    new: dict[Node, Node] = {}
    for node in walk(roots):
        args = [new[a] for a in node.args]
        if node.op == "where" and args[0].op in _GREATER and set(args[0].args) == set(args[1:]):
            takes_larger = _GREATER[args[0].op] == (args[1] is args[0].args[0])
            new[node] = apply("maximum" if takes_larger else "minimum", *args[1:])
        else:
            new[node] = apply(node.op, *args, value=node.value) if args else node
    return tuple(new[root] for root in roots)


def _keeps_order(node: Node, positive: Collection[str]) -> bool:
    """Whether the node never falls as its parts with u rise, and is affine in them or is their max or min."""
    fixed = [a for a in node.args if "u" not in a.uses]
    if node.op == "mul" or (node.op == "truediv" and fixed == [node.args[1]]):
        return bool(fixed) and is_nonnegative(fixed[0], positive)
    if node.op in ("sub", "where"):
        return node.args[node.op == "sub"] in fixed
    return node.op in ("u", "add", "maximum", "minimum")


def _with_fixed(roots: tuple[Node, ...], op: str) -> tuple[Node, ...]:
    guide = {leaf("u", c): leaf("uy", c) for c in range(len(roots))}
    new: dict[Node, Node] = {}
    for node in walk(roots, lambda node: "u" in node.uses):
        if "u" not in node.uses or not node.args:
            new[node] = node
        elif node.op == op:
            test = apply("gt" if op == "maximum" else "lt", *substitute(node.args, guide))
            new[node] = apply("where", test, *(new[a] for a in node.args))
        else:
            new[node] = apply(node.op, *(new[a] for a in node.args))
    return tuple(new[root] for root in roots)


@functools.lru_cache(maxsize=256)
def sides(rule: Rule) -> Sides:
    """Return the rule with the holder's choices fixed, and with the issuer's. See `only_chooses`."""
    roots = _as_extremes(rule.u)
    return Sides(_with_fixed(roots, "maximum"), _with_fixed(roots, "minimum"))


@functools.lru_cache(maxsize=32)
def only_chooses(equation: Equation) -> bool:
    """Whether some rule is nonlinear, all are so by a max or min alone, and more u later never means less."""
    rules, k = all_rules(equation), equation.k
    if not equation.dates or all(rule.linear for rule in rules):
        return False
    updates = [node for rule in rules for node in rule.state]
    stays_up = np.all(equation.dates.start >= 0) and all(is_nonnegative(n, ["state"]) for n in updates)
    positive = ["state"] if stays_up else []
    nodes = [node for rule in rules for node in walk(_as_extremes(rule.u)) if "u" in node.uses]
    pairs = [(root, j) for i, root in enumerate(equation.trees.f) for j in range(k) if j != i]
    couplings = [derivative(root, leaf("u", j), equation.d) for root, j in pairs]
    return (
        all(_keeps_order(node, positive) for node in nodes)
        and all(is_nonnegative(node, positive) for node in couplings)
        and (k == 1 or GRADIENT not in features(equation))
    )


def has_bounds(equation: Equation) -> bool:
    """Whether the two sides bound u whatever guides their choices, which takes an f that is linear in u."""
    f = equation.trees.f
    return only_chooses(equation) and is_affine(f, ["u"]) and GRADIENT not in features(equation)
