"""The expression tree of a formula, and its value on arrays.

A node is a number or a vector over the d coordinates. Leaves are `const`, `t`, `x`, `u`
(with a component), `state` (one of the numbers that a path remembers) and `w` (a Brownian increment,
for solvers that build a time step). f may also have
`grad` (a component's gradient in x), `y` (the point of a non-local term) and `uy` (a component of u at y).
Equal nodes are the same object, and whatever is constant is computed at once, in float64.

Most operations act on each coordinate alone. The reductions and `at` (a coordinate of a leaf) make a
number of a vector. Those in `MIXING` make a vector whose coordinates come from other places.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilinear.formula.arrays import ARITHMETIC as ARITHMETIC
from semilinear.formula.arrays import COMPARISONS as COMPARISONS
from semilinear.formula.arrays import FUNCTIONS as FUNCTIONS
from semilinear.formula.arrays import REDUCTIONS as REDUCTIONS
from semilinear.formula.arrays import operations

MIXING = ("stack", "take", "matvec")
"""d numbers side by side; a vector's coordinates at d places; a d × d matrix times a vector."""
NUMPY = operations(np)


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    op: str
    args: tuple[Node, ...]
    value: Any
    """The number(s) of `const`, the index of `u`, `uy`, `state`, `grad` and `at`, the exponent of `powi`,
    the places of `take`, the matrix of `matvec`, and the (2, n) knots and values of `interp`."""
    vector: bool
    uses: frozenset[str]
    """The leaves below it, other than constants."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Equal nodes stay the same object when they are sent to another process."""
        return _intern, (self.op, self.args, self.value, self.vector, self.uses)


_nodes: weakref.WeakValueDictionary[Any, Node] = weakref.WeakValueDictionary()


def _intern(op: str, args: tuple[Node, ...], value: Any, vector: bool, uses: Iterable[str]) -> Node:
    holds_numbers = op == "const" or isinstance(value, np.ndarray)
    key = op, tuple(map(id, args)), np.asarray(value).tobytes() if holds_numbers else value, vector
    return _nodes.setdefault(key, Node(op, args, value, vector, frozenset(uses)))


def const(value: Any) -> Node:
    array = np.array(value, dtype=np.float64)
    array.flags.writeable = False
    return _intern("const", (), array if array.ndim else float(array), array.ndim > 0, ())


def leaf(name: str, index: int | None = None) -> Node:
    return _intern(name, (), index, name in ("x", "w", "y", "grad"), [name])


def apply(op: str, *args: Node, value: Any = None) -> Node:
    if op == "pow" and args[1].op == "const" and not args[1].vector:
        if args[1].value == 0.5:
            return apply("sqrt", args[0])
        if args[1].value.is_integer() and 0 < abs(args[1].value) <= 64:
            return apply("powi", args[0], value=int(args[1].value))
    if op == "at" and args[0].op == "stack" and value is not None:
        return args[0].args[value]
    vector = op == "stack" or (op not in (*REDUCTIONS, "at") and any(a.vector for a in args))
    node = _intern(op, args, value, vector, (name for a in args for name in a.uses))
    if node.uses:
        return node
    (result,) = evaluate([node], {})
    return const(result if vector else result[0])


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda node: True) -> list[Node]:
    """Each node once, after its arguments. `enter` can keep the walk out of a node's arguments."""
    seen: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if node in seen:
            continue
        if ready or not enter(node):
            seen[node] = None
        else:
            stack.append((node, True))
            stack.extend((a, False) for a in reversed(node.args))
    return list(seen)


def substitute(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> tuple[Node, ...]:
    roots, new = tuple(roots), dict(replacements)
    for node in walk(roots, lambda node: node not in replacements):
        if node not in new:
            args = [new[a] for a in node.args]
            new[node] = apply(node.op, *args, value=node.value) if args else node
    return tuple(new[root] for root in roots)


def take(vector: Node, places: np.ndarray) -> Node:
    """The vector whose coordinates come from these d places."""
    if vector.op == "take":
        vector, places = vector.args[0], vector.value[places]
    if np.array_equal(places, np.arange(len(places))):
        return vector
    return apply("take", vector, value=places.astype(np.int64))


def coordinate(root: Node, index: int) -> Node:
    """One coordinate of a vector, as a formula in single coordinates of leaves."""
    picked: dict[Node, Node] = {}
    for node in walk([root], lambda node: node.vector and node.op not in MIXING):
        if not node.vector:
            picked[node] = node
        elif node.op == "take":
            picked[node] = coordinate(node.args[0], int(node.value[index]))
        elif node.op == "matvec":
            picked[node] = apply("sum", apply("mul", const(node.value[index]), node.args[0]))
        elif node.op == "const":
            picked[node] = const(node.value[index])
        elif node.op == "stack" or not node.args:
            picked[node] = apply("at", node, value=index)
        else:
            picked[node] = apply(node.op, *(picked[a] for a in node.args), value=node.value)
    return picked[root]


def uses(roots: Iterable[Node], name: str) -> bool:
    return any(name in root.uses for root in roots)


def evaluate(
    roots: Iterable[Node], leaves: Mapping[str, Any], ops: Mapping[str, Callable[..., Any]] = NUMPY
) -> list[Any]:
    """The roots' values, where `ops` supplies the array library.

    The last axis of every array runs over coordinates: x, w and y are (..., d), u and uy are (..., k),
    state is (..., s), grad is (..., k, d), and t and every number are (..., 1).
    """
    roots = list(roots)
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            args = [values[a] for a in node.args]
            if node.op == "const":
                values[node] = ops["const"](node.value)
            elif node.op in ("u", "uy", "state", "at"):
                values[node] = (args[0] if args else leaves[node.op])[..., node.value : node.value + 1]
            elif node.op == "grad":
                values[node] = leaves["grad"][..., node.value, :]
            elif node.op == "powi":
                values[node] = args[0] ** node.value
            elif isinstance(node.value, np.ndarray):
                values[node] = ops[node.op](*args, node.value)
            else:
                values[node] = ops[node.op](*args) if args else leaves[node.op]
    return [values[root] for root in roots]


def evaluate_system(
    roots: Iterable[Node], leaves: Mapping[str, Any], ops: Mapping[str, Callable[..., Any]] = NUMPY
) -> Any:
    """Return k numbers side by side, (..., k), broadcast against every leaf."""
    values = evaluate(roots, leaves, ops)
    columns = [a[..., 0, :1] if name == "grad" else a[..., :1] for name, a in leaves.items()]
    return ops["stack"](*values, *columns)[..., : len(values)]
