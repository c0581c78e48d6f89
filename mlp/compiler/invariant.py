"""A range that u cannot leave, proved by interval arithmetic.

If g lies in a box, and on each face of the box f does not point outwards, then u stays in the box
(the maximum principle). Clipping u to it inside f changes no solution, and keeps an f such as
u - u³ from blowing up a noisy iterate.
"""

import math
from collections.abc import Sequence

import numpy as np

from semilinear.formula.tree import COMPARISONS, Node, apply, const, walk

Range = tuple[float, float]
ANY: Range = -math.inf, math.inf

_RISING = ("exp", "expm1", "log", "log1p", "sqrt", "tanh", "atan", "sinh", "erf", "ndtr", "sigmoid", "floor")
_BOUNDED = dict.fromkeys(COMPARISONS, (0.0, 1.0))
_BOUNDED |= {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "erfc": (0.0, 2.0)}
_WIDENINGS = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_OUTWARDS = np.array([-1, 1])
_MARGIN = 0.15
"""Of the width. Noise about a solution that lies on a face would otherwise meet a kink."""
_STEEP = 4.0
"""A face has no margin if f grows there to so many times its size inside, as u·log(u) does below 0."""


def _at(node: Node, number: float) -> float:
    return float(apply(node.op, const(number), value=node.value).value)


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _inverse(a: Range) -> Range:
    if a[0] < 0 <= a[1]:
        return ANY
    return (1 / a[1] if a[1] else math.inf), (1 / a[0] if a[0] else math.inf)


def _size(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _range(node: Node, args: list[Range], d: int) -> Range:
    a = args[0]
    match node.op:
        case "add":
            return a[0] + args[1][0], a[1] + args[1][1]
        case "sub":
            return a[0] - args[1][1], a[1] - args[1][0]
        case "neg":
            return -a[1], -a[0]
        case "mul":
            return _product(*args)
        case "truediv":
            return _product(a, _inverse(args[1]))
        case "abs":
            return _size(a)
        case "powi":
            low, high = np.power(a if node.value % 2 else _size(a), abs(node.value))
            return (low, high) if node.value > 0 else _inverse((low, high))
        case "minimum" | "maximum":
            low, high = map(min if node.op == "minimum" else max, *args)
            return low, high
        case "sum":
            return d * a[0], d * a[1]
        case "max" | "min" | "at" | "take" | "stack" | "where":
            entries = args[1:] if node.op == "where" else args
            return min(entry[0] for entry in entries), max(entry[1] for entry in entries)
        case "sin" | "cos" if a[0] == a[1]:
            return _at(node, a[0]), _at(node, a[0])
        case op if op in _RISING:
            return _at(node, a[0]), _at(node, a[1])
    return _BOUNDED.get(node.op, ANY)


def value_range(root: Node, leaves: dict[str, Range], u: Sequence[Range], d: int) -> Range:
    """Of all the formula's entries, where each leaf lies in its range."""
    found: dict[Node, Range] = {}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            if node.op == "const":
                low, high = float(np.min(node.value)), float(np.max(node.value))
            elif node.args:
                low, high = _range(node, [found[a] for a in node.args], d)
            else:
                low, high = u[node.value] if node.op == "u" else leaves.get(node.op, ANY)
            found[node] = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
    return found[root]


def _on_face(f: Sequence[Node], box: np.ndarray, c: int, u: float, leaves: dict[str, Range], d: int) -> Range:
    """Component c of f, where that component of u has this value."""
    return value_range(f[c], leaves, [(u, u) if e == c else tuple(ends) for e, ends in enumerate(box)], d)


def _with_margins(f: Sequence[Node], box: np.ndarray, leaves: dict[str, Range], d: int) -> np.ndarray:
    wider: np.ndarray = box + _OUTWARDS * _MARGIN * np.ptp(box, axis=1)[:, None]
    for c, ends in enumerate(box):
        places = *wider[c], *np.linspace(ends[0], ends[1], 9)
        sizes = np.array([_size(_on_face(f, box, c, u, leaves, d))[1] for u in places])
        wider[c] = np.where(sizes[:2] > _STEEP * sizes[2:].max(), ends, wider[c])
    return wider


def invariant_box(f: Sequence[Node], data: np.ndarray, leaves: dict[str, Range], d: int) -> np.ndarray | None:
    """(k, 2): the ends for each component, if a finite box is found round those of the `data`."""
    if not np.isfinite(data).all():
        return None
    widths = np.maximum(np.ptp(data, axis=1), np.abs(data).max(axis=1))[:, None]
    tries = np.zeros(data.shape, int)
    while tries.max() < len(_WIDENINGS):
        box = data + _OUTWARDS * widths * np.take(_WIDENINGS, tries)
        leaks = np.zeros(box.shape, bool)
        for c, side in np.ndindex(box.shape):
            leaks[c, side] = _OUTWARDS[side] * _on_face(f, box, c, box[c, side], leaves, d)[side] > 0
        if not leaks.any():
            return _with_margins(f, box, leaves, d)
        tries += leaks
    return None
