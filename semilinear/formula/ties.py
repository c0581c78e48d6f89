"""Tests of t that only rounding would decide.

The third of linspace(0.1, 1, 10) is 0.30000000000000004, and yet `t <= 0.3` is meant to hold there.
"""

from collections.abc import Sequence

import numpy as np

from semilinear.formula.tree import COMPARISONS, Node, apply, const, evaluate, walk

_ROUNDING = 64 * np.finfo(float).eps
"""This share of T is far less than any margin that someone would write, as in t < 0.3 + 1e-12."""


def with_ties(roots: Sequence[Node], times: np.ndarray, T: float) -> tuple[Node, ...]:
    """Return formulas that, at these times, count as on a threshold in t what misses it by rounding."""
    new: dict[Node, Node] = {}
    for node in walk(roots, lambda node: "t" in node.uses):
        if "t" not in node.uses or not node.args:
            new[node] = node
            continue
        new[node] = same = apply(node.op, *(new[argument] for argument in node.args), value=node.value)
        if node.uses == {"t"} and (slack := _slack(same, times, T)):
            new[node] = _loosened(same, const(slack))
    return tuple(new[root] for root in roots)


def _misses(node: Node, times: np.ndarray) -> np.ndarray | None:
    """Return how far the node is from its nearest jump at each time, or None if it has none."""
    if node.op not in (*COMPARISONS, "floor", "mod", "interp"):
        return None
    a, *others = evaluate(node.args, {"t": times[:, None]})
    if node.op == "floor":
        return np.asarray(np.abs(a - np.round(a)))
    if node.op == "mod":
        return np.asarray(np.minimum(np.abs(a % others[0]), np.abs(-a % others[0])))
    if node.op == "interp":
        knots = node.value[0]
        jumps = np.concatenate([[-np.inf], knots[1:][np.diff(knots) == 0], [np.inf]])
        above = np.searchsorted(jumps, a).clip(1, len(jumps) - 1)
        return np.asarray(np.minimum(jumps[above] - a, a - jumps[above - 1]))
    return np.asarray(np.abs(a - others[0]))


def _slack(node: Node, times: np.ndarray, T: float) -> float:
    """Return what the rounding of t is worth at the near misses, which is 0 if there are none."""
    with np.errstate(all="ignore"):
        if (miss := _misses(node, times)) is None:
            return 0.0
        # The slope is taken beside the time, since a part of the node may jump at the time itself.
        beside = np.array([_misses(node, times + shift * _ROUNDING * T) for shift in (-3, -2, 2, 3)])
        worth = np.abs(beside[::2] - beside[1::2]).min(axis=0)
    return float(worth[(miss > 0) & (miss <= worth)].max(initial=0))


def _loosened(node: Node, slack: Node) -> Node:
    a, *others = node.args
    if node.op not in COMPARISONS:  # each of their steps includes its left end
        shifted = apply(node.op, apply("add", a, slack), *others, value=node.value)
        return apply("sub", shifted, slack) if node.op == "mod" else shifted
    gap = apply("sub", a, *others)
    if node.op in ("eq", "ne"):
        return apply("le" if node.op == "eq" else "gt", apply("abs", gap), slack)
    return apply(node.op, gap, slack if node.op in ("le", "gt") else apply("neg", slack))
