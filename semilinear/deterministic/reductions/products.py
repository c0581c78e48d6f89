"""Problems whose solution is a product of solutions in one dimension.

That is so if the coordinates move independently, g is a product over them, and f = u·(a + c·log u),
where a is a sum over them and c does not depend on x. Walls must reflect, or hold u at 0.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from semilinear.analysis.reduction import Reduced
from semilinear.deterministic.problem import Problem1D
from semilinear.deterministic.reductions.coordinate import own_coordinate, walls_of
from semilinear.equation import Equation
from semilinear.features import ABSORPTION, MIXED_WALLS, REFLECTION, objection
from semilinear.formula.algebra import affine
from semilinear.formula.tree import MIXING, REDUCTIONS, Node, apply, const, coordinate, leaf, substitute, walk

MAX_FACTORS = 10
"""Each factor takes a solve."""
_SHARED_DEVIATIONS = 4.0
_U, _LOG = leaf("u", 0), leaf("uy", 0)
"""The second stands in for log u while f is taken apart."""
_HIGHEST_FLOOR = 1e-12
"""A guard such as log(max(u, 1e-30)) may have a floor up to this."""


class Product(NamedTuple):
    factors: list[Problem1D]
    """Each serves some of the coordinates, and has their ξ as its starts."""
    coordinates: list[np.ndarray]
    """These are the coordinates that each factor serves."""
    floor: float
    """The logarithm in f is guarded at this value, and those of the factors are not."""


def to_product(equation: Equation) -> Product | str:
    """Return the factors, or the reason why there are none."""
    if reason := _coupling(equation):
        return reason
    trees = equation.trees
    assert isinstance(trees.sigma, Node)
    g = _factor(trees.g[0], equation.d)
    f, floor = _reaction(trees.f[0], equation.d)
    if g is None or f is None:
        return "g is no product, or f is not u * (a + c * log(u))"
    roots = f, g, trees.mu, trees.sigma
    found = list(itertools.islice(_factors(equation, roots), MAX_FACTORS + 1))
    factors = [line for line, _ in found]
    if len(factors) > MAX_FACTORS:
        return f"over {MAX_FACTORS} coordinates differ"
    has_logarithm = any(node.op == "log" and "u" in node.uses for node in walk([f]))
    if has_logarithm and any(map(_turns_negative, factors)):
        return "f holds log(u), and a factor of g is negative in places"
    return Product(factors, [served for _, served in found], floor)


def _coupling(equation: Equation) -> str:
    """Say what ties the coordinates together whatever f and g are, if anything does."""
    box, mu, sigma = equation.box, equation.trees.mu, equation.trees.sigma
    if equation.k > 1 or objection(equation, [REFLECTION, ABSORPTION, MIXED_WALLS]):
        return "that takes a single equation with no gradient, jumps, dates or non-local term"
    if box and any(side.value is not None and side.value.any() for side in box.sides):
        return "u is not 0 on the walls"
    if np.any(equation.correlation) or not isinstance(sigma, Node) or not (_is_own(mu) and _is_own(sigma)):
        return "the coordinates do not move independently"
    return ""


def _alike(equation: Equation, roots: tuple[Node, ...]) -> Iterator[np.ndarray]:
    """Yield the groups of coordinates that have the same formulas and walls."""
    columns = [node.value for node in walk(roots) if node.op == "const" and node.vector]
    columns += [equation.box.low, equation.box.high] if equation.box else []
    left = np.arange(equation.d)
    while left.size:
        is_same = np.ones(len(left), bool)
        for column in columns:
            is_same &= column[left] == column[left[0]]
        yield left[is_same]
        left = left[~is_same]


def _factors(equation: Equation, roots: tuple[Node, ...]) -> Iterator[tuple[Problem1D, np.ndarray]]:
    """Coordinates that are alike share a solve, if the noise soon carries a path between their starts."""
    xi, times = equation.xi, equation.T * np.linspace(0.05, 0.95, 10)[:, None]
    for group in _alike(equation, roots):
        left = group[np.argsort(xi[group])]
        while left.size:
            line, starts = _line(equation, roots, int(left[0])), xi[left]
            with np.errstate(all="ignore"):
                variance = line.coefficients(times, starts[:1])[1].mean()
            reach = _SHARED_DEVIATIONS * np.sqrt(np.nan_to_num(variance) * equation.T)
            # Geometric and square-root paths do not cross 0.
            is_cut_off = (starts[0] < 0) & (starts >= 0) & ("x" in roots[-1].uses)
            is_near = (starts <= starts[0] + reach) & ~is_cut_off
            yield dataclasses.replace(line, points=starts[is_near]), left[is_near]
            left = left[~is_near]


def _line(equation: Equation, roots: tuple[Node, ...], i: int) -> Problem1D:
    own, first = (apply("at", leaf("x"), value=index) for index in (i, 0))
    f, g, mu, sigma = substitute([coordinate(root, i) for root in roots], {own: first})
    formulas = Reduced((f,), (g,), float(equation.xi[i]))
    return own_coordinate(equation, formulas, (mu, sigma), walls_of(equation, i))


def _turns_negative(line: Problem1D) -> bool:
    start, walls = line.formulas.start, line.walls
    y = start + 1e-9 * (abs(start) or 1) * np.sinh(np.linspace(-45, 45, 20_001))
    return bool(np.any(line.g(y[(y > walls.low) & (y < walls.high)]) < 0))


def _is_own(root: Node) -> bool:
    """Tell whether each coordinate of it sees that coordinate of x alone."""
    return not any(node.op in (*MIXING, *REDUCTIONS, "at") for node in walk([root]))


def _in_one_coordinate(node: Node, d: int, elsewhere: float) -> Node | None:
    """Return the vector that holds the node in the one coordinate of x that it sees, if there is but one."""
    parts = walk([node], lambda part: part.op != "at")
    seen = [part for part in parts if part.op == "at"]
    if len(seen) != 1 or any(part.vector for part in parts):
        return None
    in_each = substitute([node], {seen[0]: leaf("x")})[0]
    return apply("where", const(np.arange(d) == seen[0].value), in_each, const(elsewhere))


def _term(node: Node, d: int) -> Node | None:
    """Return the vector whose coordinates add up to the node, each in its own coordinate of x."""
    if "x" not in node.uses:
        return apply("truediv", node, const(d))
    if single := _in_one_coordinate(node, d, elsewhere=0):
        return single
    if node.op == "sum":
        return node.args[0] if _is_own(node.args[0]) else None
    first, last = node.args[0], node.args[-1]
    parts: list[Node | None] = [None]
    if node.op in ("add", "sub", "neg"):
        parts = [_term(arg, d) for arg in node.args]
    elif node.op in ("mul", "truediv") and "x" not in last.uses:
        parts = [_term(first, d), last]
    elif node.op == "mul" and "x" not in first.uses:
        parts = [first, _term(last, d)]
    return _applied(node.op, parts)


def _factor(node: Node, d: int) -> Node | None:
    """Return the vector whose coordinates multiply to the node, each in its own coordinate of x."""
    if node.op == "const":
        return const(node.value ** (1 / d)) if node.value > 0 else None
    if single := _in_one_coordinate(node, d, elsewhere=1):
        return single
    if node.op == "prod":
        return node.args[0] if _is_own(node.args[0]) else None
    if node.op == "exp":
        return _applied("exp", [_term(node.args[0], d)])
    return (
        _applied(node.op, [_factor(arg, d) for arg in node.args]) if node.op in ("mul", "truediv") else None
    )


def _applied(op: str, parts: list[Node | None]) -> Node | None:
    known = [part for part in parts if part is not None]
    return apply(op, *known) if len(known) == len(parts) else None


def _floor(node: Node) -> float | None:
    """Return the floor of log(max(u, floor)). It is 0 for log(u), and None for any other formula."""
    if node.op != "log":
        return None
    inner = node.args[0]
    if inner.op == "maximum" and _U in inner.args:
        other = inner.args[inner.args[0] is _U]
        return float(other.value) if other.op == "const" and 0 <= other.value <= _HIGHEST_FLOOR else None
    return 0.0 if inner is _U else None


def _reaction(f: Node, d: int) -> tuple[Node | None, float]:
    """Return the f of a factor, as a vector over the coordinates, and the floor of the logarithm."""
    floors = {node: floor for node in walk([f]) if (floor := _floor(node)) is not None}
    in_u = affine(substitute([f], dict.fromkeys(floors, _LOG))[0], _U)
    in_log = affine(in_u[1], _LOG) if in_u and in_u[0] is const(0) else None
    if in_log is None or "x" in in_log[1].uses or (rate := _term(in_log[0], d)) is None:
        return None, 0.0
    if floors:
        logarithm = apply("log", apply("maximum", _U, const(1e-300)))
        rate = apply("add", rate, apply("mul", in_log[1], logarithm))
    return apply("mul", _U, rate), max(floors.values(), default=0.0)
