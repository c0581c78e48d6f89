"""f and g in w = log x, in which geometric paths are Brownian and the geometric mean is a ridge."""

from typing import NamedTuple

import numpy as np

from semilinear.formula.tree import Node, apply, const, leaf, walk

_W, _ONE = leaf("x"), const(1)


class _Monomial(NamedTuple):
    """factor · x^power, where the factor is a formula in w."""

    factor: Node
    power: float = 0.0

    @property
    def whole(self) -> Node:
        return _times(self.factor, apply("exp", _times(const(self.power), _W))) if self.power else self.factor


def _times(a: Node, b: Node) -> Node:
    return b if a is _ONE else a if b is _ONE else apply("mul", a, b)


def _exponent(node: Node) -> float | None:
    if node.op == "pow" and node.args[1].op == "const" and not node.args[1].vector:
        return float(node.args[1].value)
    return float(node.value) if node.op == "powi" else 0.5 if node.op == "sqrt" else None


def _combined(node: Node, args: list[_Monomial], d: int) -> _Monomial:
    first, last = args[0], args[-1]

    def of_factors() -> Node:
        return apply(node.op, *(arg.factor for arg in args), value=node.value)

    if node.op == "mul":
        return _Monomial(_times(first.factor, last.factor), first.power + last.power)
    if node.op == "truediv":
        return _Monomial(of_factors(), first.power - last.power)
    if node.op in ("add", "sub", "neg", "abs") and first.power == last.power:
        return _Monomial(of_factors(), first.power)
    if (exponent := _exponent(node)) is not None:
        return _Monomial(of_factors(), first.power * exponent)
    if node.op == "log" and first.power:
        return _Monomial(apply("add", of_factors(), _times(const(first.power), _W)))
    if node.op == "prod" and first.power:
        scale = of_factors() if first.factor.vector else apply("pow", first.factor, const(d))
        return _Monomial(_times(scale, apply("exp", _times(const(first.power), apply("sum", _W)))))
    return _Monomial(apply(node.op, *(arg.whole for arg in args), value=node.value))


def in_logarithms(roots: tuple[Node, ...], d: int) -> tuple[Node, ...]:
    """The leaves x and grad of the result stand for w, and for the gradient in w."""
    found: dict[Node, _Monomial] = {}
    for node in walk(roots):
        if node.args:
            found[node] = result = _combined(node, [found[a] for a in node.args], d)
            if node.vector and not result.whole.vector:  # as x / x, whose sum is d
                found[node] = _Monomial(apply("mul", result.factor, const(np.ones(d))))
        else:
            found[node] = _Monomial(_ONE, 1) if node is _W else _Monomial(node, -(node.op == "grad"))
    return tuple(found[root].whole for root in roots)
