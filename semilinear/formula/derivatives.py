"""Derivatives of trees, as trees, and whether a formula is continuous."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from semilinear.formula.arrays import segments
from semilinear.formula.tree import COMPARISONS, REDUCTIONS, Node, apply, const, coordinate, leaf, take, walk

_ZERO, _ONE = const(0), const(1)
_FEW_COORDINATES = 8
_CHOICES = ("where", "minimum", "maximum", "max", "min")
"""These ignore some of their arguments, which may be undefined there."""


def _op(op: str, *args: Node | float) -> Node:
    return apply(op, *(a if isinstance(a, Node) else const(a) for a in args))


def _times(a: Node, b: Node) -> Node:
    return b if a is _ONE else a if b is _ONE else apply("mul", a, b)


def _total(terms: list[Node]) -> Node:
    return functools.reduce(functools.partial(apply, "add"), terms) if terms else _ZERO


def _bell(a: Node, rate: float, height: float) -> Node:
    return _op("mul", height, _op("exp", _op("mul", -rate, _op("pow", a, 2))))


def _slopes(a: Node, table: np.ndarray) -> Node:
    """A step function: each knot stands twice, with the slope on either side."""
    right = segments(table)[2]
    sides = np.column_stack([np.append(0, right[:-1]), right]).ravel()
    return apply("interp", a, value=np.array([np.repeat(table[0], 2), sides]))


def _partial(node: Node, place: int) -> Node:
    """Differentiate a smooth operation on each coordinate in its argument at that place."""
    a, b = node.args[0], node.args[-1]
    rules = {
        "add": lambda: _ONE,
        "sub": lambda: const(-1) if place else _ONE,
        "neg": lambda: const(-1),
        "mul": lambda: a if place else b,
        "truediv": lambda: _op("neg", _op("truediv", node, b)) if place else _op("truediv", 1, b),
        "mod": lambda: _op("neg", _op("floor", _op("truediv", a, b))) if place else _ONE,
        "pow": lambda: (
            _op("where", node, _op("mul", node, _op("log", a)), 0)
            if place
            else _op("mul", b, _op("pow", a, _op("sub", b, 1)))
        ),
        "powi": lambda: _op(
            "mul", node.value, {1: _ONE, 2: a}.get(node.value) or _op("pow", a, node.value - 1)
        ),
        "exp": lambda: node,
        "expm1": lambda: _op("exp", a),
        "log": lambda: _op("truediv", 1, a),
        "log1p": lambda: _op("truediv", 1, _op("add", 1, a)),
        "sqrt": lambda: _op("truediv", 0.5, node),
        "sin": lambda: _op("cos", a),
        "cos": lambda: _op("neg", _op("sin", a)),
        "tan": lambda: _op("add", 1, _op("pow", node, 2)),
        "atan": lambda: _op("truediv", 1, _op("add", 1, _op("pow", a, 2))),
        "sinh": lambda: _op("cosh", a),
        "cosh": lambda: _op("sinh", a),
        "tanh": lambda: _op("sub", 1, _op("pow", node, 2)),
        "sigmoid": lambda: _op("mul", node, _op("sigmoid", _op("neg", a))),
        "erf": lambda: _bell(a, 1, 2 / math.sqrt(math.pi)),
        "erfc": lambda: _bell(a, 1, -2 / math.sqrt(math.pi)),
        "ndtr": lambda: _bell(a, 0.5, 1 / math.sqrt(math.tau)),
        "abs": lambda: _op("sub", _op("gt", a, 0), _op("lt", a, 0)),
        "interp": lambda: _slopes(a, node.value),
    }
    return rules[node.op]()


def _other_factors(product: Node) -> Node:
    """Return for each coordinate the product of the others. Division would fail at a zero."""
    is_zero = _op("eq", product.args[0], 0)
    nonzero = _op("where", is_zero, 1, product.args[0])
    other_zeros = _op("sub", _op("sum", is_zero), is_zero)
    return _op("where", other_zeros, 0, _op("truediv", _op("prod", nonzero), nonzero))


def _scattered(weights: Node, places: np.ndarray) -> Node:
    """The transpose of `take`: at each place, the sum of the weights of the coordinates that read it.

    The first readers of all places are gathered together, then the second, and so on. A place with
    many readers, as the padding of a slice has, gets a sum of its own.
    """
    d, order = len(places), np.argsort(places, kind="stable")
    readers = np.bincount(places, minlength=d)
    firsts = np.cumsum(readers) - readers
    passes = min(np.unique([1, *readers[readers > 0]]), key=lambda n: n + np.count_nonzero(readers > n))
    terms = []
    for rank in range(passes):
        if (reads := (rank < readers) & (readers <= passes)).any():
            sources = order[np.where(reads, firsts + rank, 0)]
            terms.append(_op("where", const(reads), take(weights, sources), 0))
    for place in np.flatnonzero(readers > passes):
        total = _op("sum", _op("where", const(places == place), weights, 0))
        terms.append(_op("where", const(np.arange(d) == place), total, 0))
    return _total(terms)


class _Backward:
    """Reverse mode. A node's weight is the root's derivative in it; a vector's may be one number for all."""

    def __init__(self, variable: Node, d: int) -> None:
        self.variable, self.d = variable, d
        self.terms: dict[Node, list[Node]] = defaultdict(list)
        self.of_coordinates: dict[int, Node] = {}
        self.may_be_ignored: set[Node] = set()

    def vector(self, node: Node) -> Node:
        return node if node.vector else apply("mul", const(np.ones(self.d)), node)

    def varies(self, node: Node) -> bool:
        return node is self.variable if not node.args else bool(node.uses & self.variable.uses)

    def _chained(self, node: Node, weight: Node, partial: Node) -> Node:
        """A weight of zero must wipe out a NaN, as `where` does."""
        product = _times(weight, partial)
        is_plain = node not in self.may_be_ignored or not partial.uses
        return product if is_plain else apply("where", weight, product, _ZERO)

    def _share(self, node: Node, weight: Node, place: int) -> Node:
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "sum":
                return weight
            case "prod":
                return self._chained(node, weight, _other_factors(node))
            case "max" | "min":
                is_it = apply("eq", a, node)
                return apply("where", is_it, apply("truediv", weight, apply("sum", is_it)), _ZERO)
            case "maximum" | "minimum":
                takes_first = apply("gt" if node.op == "maximum" else "lt", a, b)
                return apply("where", takes_first, *((_ZERO, weight) if place else (weight, _ZERO)))
            case "where":
                return apply("where", a, *((weight, _ZERO) if place == 1 else (_ZERO, weight)))
            case "stack":
                return coordinate(weight, place)
            case "take":
                return _scattered(self.vector(weight), node.value)
            case "matvec":
                return apply("matvec", self.vector(weight), value=np.ascontiguousarray(node.value.T))
        return self._chained(node, weight, _partial(node, place))

    def _shares(self, node: Node, weight: Node) -> Iterator[tuple[Node, Node]]:
        for place, argument in enumerate(node.args):
            if self.varies(argument) and not (node.op == "where" and place == 0):
                share = self._share(node, weight, place)
                is_spread = node.vector and not argument.vector and node.op != "stack"
                yield argument, apply("sum", self.vector(share)) if is_spread else share

    def pass_on(self, node: Node) -> None:
        if not self.terms[node] or node.op in (*COMPARISONS, "floor"):
            return
        weight = _total(self.terms[node])
        if node.op == "at":
            if node.args[0] is self.variable:
                self.of_coordinates[node.value] = weight
            return
        for argument, share in self._shares(node, weight):
            self.terms[argument].append(share)
            if node.op in _CHOICES or node in self.may_be_ignored:
                self.may_be_ignored.add(argument)

    def result(self) -> Node:
        terms, single = list(self.terms[self.variable]), self.of_coordinates
        if len(single) > _FEW_COORDINATES:
            terms.append(apply("stack", *(single.get(i, _ZERO) for i in range(self.d))))
        else:
            terms += [_op("where", const(np.arange(self.d) == i), single[i], 0) for i in sorted(single)]
        return self.vector(_total(terms)) if self.variable.vector else _total(terms)


def derivative(root: Node, variable: Node, d: int) -> Node:
    """Differentiate a single number in a leaf. That gives a vector for x or a gradient, and else a number.

    It holds wherever the formula is differentiable. A jump adds nothing to it; see `is_continuous`.
    """
    if root.vector or variable.args:
        raise ValueError("a derivative is that of a single number, in a leaf")
    backward = _Backward(variable, d)
    backward.terms[root].append(_ONE)
    for node in reversed(walk([root], backward.varies)):
        backward.pass_on(node)
    return backward.result()


def gradient(root: Node, d: int) -> Node:
    """Differentiate in x, at a cost of a few times the formula's own."""
    return derivative(root, leaf("x"), d)


def _meet(test: Node, first: Node, second: Node) -> bool:
    """Whether two formulas are plainly equal where the test switches, as a - b and 0 are for a > b."""
    if test.op not in COMPARISONS:
        return False
    a, b = test.args
    return {first, second} in ({a, b}, {apply("sub", a, b), _ZERO}, {apply("sub", b, a), _ZERO})


def _signs(roots: list[Node], positive: Collection[str]) -> dict[Node, int]:
    """Return 2 for each node that is surely positive, 1 if it is surely not negative, and otherwise 0."""
    signs: dict[Node, int] = {}
    for node in walk(roots):
        args = [signs[a] for a in node.args]
        if node.op in ("const", "interp"):
            least = np.min(node.value[1] if args else node.value)
            signs[node] = int(least >= 0) + int(least > 0)
        elif node.op in ("exp", "cosh", "sigmoid", "ndtr", "erfc", *positive):
            signs[node] = 2
        elif node.op in ("abs", "sqrt") or (node.op == "powi" and node.value % 2 == 0):
            signs[node] = max(args[0], 1)
        elif node.op in ("pow", "powi", "at", "take", "log1p", "tanh", "atan", *REDUCTIONS):
            signs[node] = args[0]
        elif node.op == "maximum" or (node.op == "add" and min(args)):
            signs[node] = max(args)
        elif node.op in ("mul", "truediv", "minimum", "stack", "where"):
            signs[node] = min(args[node.op == "where" :])
        else:
            signs[node] = int(node.op in COMPARISONS)
    return signs


def is_nonnegative(root: Node, positive: Collection[str] = ()) -> bool:
    """Whether the formula is surely never negative, if the leaves named in `positive` are not."""
    return _signs([root], positive)[root] > 0


def _divisor(node: Node) -> Node | None:
    """The part that makes a pole where it is 0, if the operation has one."""
    if node.op == "truediv":
        return node.args[1]
    if node.op == "pow" and node.args[1].op == "const":
        return node.args[0] if np.any(node.args[1].value < 0) else None
    return node.args[0] if node.op == "powi" and node.value < 0 else None


def _continuous_in(node: Node, name: str) -> tuple[Node, ...] | None:
    """The parts whose continuity makes the node continuous, or None if it may jump by itself."""
    if node.op == "where" and name in node.args[0].uses:
        return node.args[0].args if _meet(*node.args) else None
    if node.op == "mul":
        for test, factor in node.args, node.args[::-1]:
            if _meet(test, factor, _ZERO):
                return test.args
    if node.op == "interp":
        width, rise = np.diff(node.value)
        return None if np.any(rise[width == 0]) else node.args
    return None if node.op in (*COMPARISONS, "floor", "mod", "tan") else node.args


def is_continuous(roots: Iterable[Node], name: str = "x", positive: Collection[str] = ()) -> bool:
    """Whether the formulas surely have no jump in that leaf. Kinks are allowed.

    A pole can hide a jump, as in x / abs(x), so each divisor must provably avoid 0. `positive`
    names the leaves that are known to be positive, as x is on geometric paths.
    """
    pending, seen = list(roots), set()
    signs = _signs(pending, positive)
    while pending:
        if name in (node := pending.pop()).uses and node not in seen:
            seen.add(node)
            if (divisor := _divisor(node)) and name in divisor.uses and signs[divisor] < 2:
                return False
            if (parts := _continuous_in(node, name)) is None:
                return False
            pending += parts
    return True
