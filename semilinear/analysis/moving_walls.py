"""Walls that move with t, held still by a change of variables."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from semilinear.equation import Equation, restated
from semilinear.features import MOVING_WALLS, Unhonoured
from semilinear.formula.derivatives import derivative, is_continuous
from semilinear.formula.tree import Node, apply, const, coordinate, evaluate, leaf, substitute, walk
from semilinear.parts.box import Box, Side, telling_times
from semilinear.parts.dates import Dates, Rule
from semilinear.process.dynamics import classify
from semilinear.reading.trees import Trees

_ZERO, _ONE = const(0), const(1)


@dataclass(frozen=True)
class Frame:
    """x = scale(t) · x' + shift(t), coordinate by coordinate. The walls stand still in x'.

    At t = 0 the two coincide, so u(0, ·) and its derivatives are the same in both.
    """

    scale: Node
    shift: Node

    def at(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scale and the shift at the times t (...), each (..., 1) or (..., d)."""
        scale, shift = evaluate([self.scale, self.shift], {"t": np.asarray(t, float)[..., None]})
        return scale, shift

    def outer(self, inner: Node) -> Node:
        scaled = inner if self.scale is _ONE else apply("mul", self.scale, inner)
        return scaled if self.shift is _ZERO else apply("add", scaled, self.shift)

    def inner(self, outer: Node) -> Node:
        return self.unscaled(outer if self.shift is _ZERO else apply("sub", outer, self.shift))

    def unscaled(self, node: Node) -> Node:
        return node if self.scale is _ONE else apply("truediv", node, self.scale)


@functools.lru_cache(maxsize=32)
def frame_of(equation: Equation) -> Frame:
    """A box is stretched with its walls. A single wall shifts x, or scales it if the paths are geometric."""
    if not (box := equation.box) or not box.moves:
        return Frame(_ONE, _ZERO)
    times, (low, high) = telling_times(box, equation.T), (side.position for side in box.sides)
    has_low, has_high = np.isfinite(box.low), np.isfinite(box.high)
    anchor = _choice(has_low, low, _choice(has_high, high, _ONE))
    ratio = _since_start(anchor)
    is_multiplied = equation.jumps.multiplicative if equation.jumps else classify(equation).is_geometric
    stays_positive = np.all(_values(ratio, times) > 0, axis=0)
    one_sided = _choice(is_multiplied & stays_positive, ratio, _ONE)
    scale = _choice(has_low & has_high, _since_start(apply("sub", high, low)), one_sided)
    shift = apply("sub", anchor, apply("mul", scale, _at_start(anchor)))
    size = np.abs(_values(anchor, times)).max(axis=0)
    return Frame(
        _ONE if np.allclose(_values(scale, times), 1, rtol=1e-13, atol=0) else scale,
        _ZERO if np.all(np.abs(_values(shift, times)) <= 1e-13 * size) else shift,
    )


def _values(node: Node, times: np.ndarray) -> np.ndarray:
    return np.atleast_2d(evaluate([node], {"t": times[:, None]})[0])


def _at_start(node: Node) -> Node:
    return substitute([node], {leaf("t"): _ZERO})[0]


def _since_start(node: Node) -> Node:
    return apply("truediv", node, _at_start(node))


def _choice(mask: np.ndarray, first: Node, second: Node) -> Node:
    return first if mask.all() else apply("where", const(mask), first, second) if mask.any() else second


def _speed(node: Node, d: int) -> Node:
    """The derivative in t. That of a vector v is the gradient in w of the derivative of v·w."""
    if not node.vector:
        return derivative(node, leaf("t"), d)
    weighted = derivative(apply("sum", apply("mul", node, leaf("w"))), leaf("t"), d)
    return substitute([derivative(weighted, leaf("w"), d)], {leaf("w"): const(np.ones(d))})[0]


def _refuse_what_has_no_frame(equation: Equation, box: Box, frame: Frame) -> None:
    jumps, cause = equation.jumps, ""
    if not is_continuous((side.position for side in box.sides), "t", positive=["t"]):
        cause = "may jump. Use interp(t, times, levels) with a steep piece, or a knock-out at dates"
    elif equation.y:
        cause = "come with a non-local term (y)"
    elif jumps and (frame.shift is not _ZERO if jumps.multiplicative else frame.scale is not _ONE):
        cause = "change their distance, or with multiplicative jumps their ratio, while the paths jump"
    if cause:
        raise Unhonoured(f"{equation.name}: {MOVING_WALLS} are not supported where they {cause}")


@functools.lru_cache(maxsize=32)
def with_walls_at_rest(equation: Equation) -> Equation:
    """The problem in the x' of its `Frame`. An equation without moving walls comes back as it is."""
    if not (box := equation.box) or not box.moves:
        return equation
    _refuse_what_has_no_frame(equation, box, frame := frame_of(equation))
    change = _Change(equation, frame)
    low, high = (Side(_at_start(side.position), side.value) for side in box.sides)
    box = dataclasses.replace(box, sides=(low, high))
    dates = equation.dates and change.dates(equation.dates)
    return restated(equation, with_walls_at_rest, trees=change.trees(), box=box, dates=dates)


class _Change:
    def __init__(self, equation: Equation, frame: Frame) -> None:
        self.equation, self.frame = equation, frame

    def _inside(self, *roots: Node) -> tuple[Node, ...]:
        new = {leaf("grad", c): self.frame.unscaled(leaf("grad", c)) for c in range(self.equation.k)}
        new[leaf("x")] = self.frame.outer(leaf("x"))
        picks = [node for node in walk(roots) if node.op == "at" and node.args[0] in new]
        return substitute(roots, new | {pick: coordinate(new[pick.args[0]], pick.value) for pick in picks})

    def trees(self) -> Trees:
        old, frame, d = self.equation.trees, self.frame, self.equation.d
        (mu,) = self._inside(old.mu)
        if frame.shift is not _ZERO:
            mu = apply("sub", mu, _speed(frame.shift, d))
        if frame.scale is not _ONE:
            mu = apply("sub", mu, apply("mul", _speed(frame.scale, d), leaf("x")))
        sigma: Node | tuple[Node, ...]
        if isinstance(old.sigma, Node):
            sigma = frame.unscaled(*self._inside(old.sigma))
        else:
            rows = enumerate(self._inside(*old.sigma))
            sigma = tuple(Frame(coordinate(frame.scale, i), _ZERO).unscaled(row) for i, row in rows)
        if factors := old.factors:
            left, right = self._inside(factors.left, factors.right)
            factors = factors._replace(left=frame.unscaled(left), right=right)
        g = substitute(self._inside(*old.g), {leaf("t"): const(self.equation.T)})
        solution = old.solution and self._inside(*old.solution)
        return Trees(self._inside(*old.f), g, frame.unscaled(mu), sigma, solution, factors)

    def dates(self, dates: Dates) -> Dates:
        def changed(rule: Rule) -> Rule:
            x = rule.x and self.frame.inner(*self._inside(rule.x))
            return Rule(x, self._inside(*rule.state), self._inside(*rule.u))

        return dates.with_rules(changed)
