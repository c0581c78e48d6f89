"""Operations on symbols that compute: entry by entry, along an axis, and products of matrices."""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from semilinear.formula.trace.layout import item, literal, move, symbol
from semilinear.formula.trace.symbol import ATOM, Symbol, Untraceable

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%": 2, "//": 2, "**": 4}
"""Tests, & and | have 0, and a leading minus has 3."""


def _aligned(values: Iterable[Any]) -> tuple[list[Symbol], Symbol]:
    """Return the operands as texts that broadcast as their arrays do, and a blank for the result."""
    operands = [symbol(value) for value in values]
    shape = np.broadcast_shapes(*(a.shape for a in operands))
    if math.prod(shape) > 1:
        operands = [item(a, 0) if a.core == (1,) else a for a in operands]
    axes = tuple(sorted({axis for a in operands for axis in a.axes}))
    if len(axes) == 2:
        operands = [
            Symbol(f"{a.within(ATOM)}[:, None]", boolean=a.boolean) if a.axes == axes[:1] else a
            for a in operands
        ]
    return operands, Symbol("", shape, axes, listed=any(a.listed and a.axes for a in operands))


def infix(sign: str, a: Any, b: Any) -> Symbol:
    (a, b), blank = _aligned([a, b])
    if a.boolean and b.boolean and sign in ("+", "*"):
        sign = "|" if sign == "+" else "&"
    if sign in ("&", "|"):
        a, b = (side if side.precedence == 0 else Symbol(f"({side.within(1)} != 0)") for side in (a, b))
    rank = _PRECEDENCE.get(sign, 0)
    text = f"{a.within(rank if rank in (1, 2) else rank + 1)} {sign} {b.within(rank + 1)}"
    return blank.but(text=text, precedence=rank, boolean=rank == 0)


def negative(a: Any) -> Symbol:
    (a,), blank = _aligned([a])
    return blank.but(text=f"-{a.within(4)}", precedence=3)


def function(name: str, *args: Any, constants: Iterable[str] = ()) -> Symbol:
    operands, blank = _aligned(args)
    chosen = {"where": operands[1:], **dict.fromkeys(("minimum", "maximum", "abs", "clip"), operands)}
    boolean = name in chosen and all(a.boolean for a in chosen[name])
    return blank.but(text=f"{name}({', '.join([*(a.text for a in operands), *constants])})", boolean=boolean)


def spread(a: Symbol, axes: Iterable[int]) -> Symbol:
    """The same array, with a text that runs along these axes too."""
    for axis in axes:
        if axis not in a.axes and a.shape[axis] > 1:
            ones = Symbol(literal(np.ones(a.shape[axis])), (a.shape[axis], *[1] * (-axis - 1)), (axis,))
            a = infix("*", a, ones).but(boolean=a.boolean)
    return a


def _along_one_axis(name: str, a: Symbol, axis: int) -> Symbol:
    """Reduce a matrix. A sum is a product with ones, which keeps a large matrix whole."""
    rows = a.within(ATOM) + ("" if axis == a.axes[1] else ".T")
    (other,) = set(a.axes) - {axis}
    if name in ("sum", "mean"):
        weights = np.full(a.shape[axis], 1 if name == "sum" else 1 / a.shape[axis])
        return Symbol(f"dot({rows}, {literal(weights)})", a.shape, (other,))
    if a.shape[other] * len(rows) > 10**7:
        raise Untraceable(f"the {name} along one axis of a large matrix needs too many operations")
    entries = ", ".join(f"{name}({rows}[{i}])" for i in range(a.shape[other]))
    return Symbol(f"[{entries}]", a.shape, (other,))


def reduction(name: str, a: Any, axis: Any = None, keepdims: bool = False) -> Symbol:
    """name is sum, mean, prod, max or min."""
    a = symbol(a)
    chosen = range(a.ndim) if axis is None else normalize_axis_tuple(axis, a.ndim or 1)
    axes = [place - a.ndim for place in chosen if a.ndim]
    a = spread(a, axes) if name in ("sum", "prod") else a
    along = [axis for axis in a.axes if axis in axes]
    if not along:
        result = a
    elif len(along) == len(a.axes):
        # In a formula, max([a, b]) compares two vectors entry by entry.
        is_list_of_rows = len(a.axes) == 2 and a.text.startswith("[")
        result = Symbol(f"{name}(+{a.within(ATOM)})" if is_list_of_rows else f"{name}({a.text})")
    else:
        result = _along_one_axis(name, a, along[0])
    shape = tuple(1 if axis in axes else size for axis, size in enumerate(a.shape, -a.ndim))
    result = result.but(shape=shape, boolean=a.boolean and name in ("max", "min"))
    return result if keepdims else move(lambda numbers: numbers.squeeze(tuple(axes)), result)


def matmul(a: Any, b: Any) -> Symbol:
    a, b = symbol(a), symbol(b)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(2, b.ndim)]:
        raise ValueError(f"no matrix product of the shapes {a.shape} and {b.shape}")
    added = (-2,) * (a.ndim == 1) + (-1,) * (b.ndim == 1)
    left = a[None, :] if a.ndim == 1 else a
    right = b[:, None] if b.ndim == 1 else b
    if a.shape[-1] == 1:
        product = infix("*", left, right)
    elif min(left.axes + right.axes, default=0) < -2:
        raise Untraceable("it multiplies a stack of different matrices")
    else:
        left, right = spread(left, [-1]), spread(right, [-2])
        shape = *np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], right.shape[-1]
        text = f"{left.within(2)} @ {right.within(3)}"
        product = Symbol(text, shape, left.axes[:-1] + right.axes[1:], 2)
        product = infix(">", product, 0) if a.boolean and b.boolean else product
    result: Symbol = move(lambda numbers: numbers.squeeze(added), product)
    return result


def einsum(subscripts: str, *values: Any, optimize: Any = False) -> Symbol:
    """All operands are multiplied along their letters, and the letters not in the result are summed."""
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    operands, terms = [symbol(value) for value in values], given.split(",")
    if not arrow:
        once = sorted(letter for letter in re.findall(r"\w", given) if given.count(letter) == 1)
        wanted = "..." * ("..." in given) + "".join(once)
    # Digits name the axes that the dots stand for.
    dots = [a.ndim - len(term) + 3 if "..." in term else 0 for a, term in zip(operands, terms, strict=True)]
    terms = [term.replace("...", "9876543210"[10 - count :]) for term, count in zip(terms, dots, strict=True)]
    wanted = wanted.replace("...", "9876543210"[10 - max(dots) :])
    if any(len(set(term)) < len(term) for term in terms):
        raise Untraceable("einsum with a letter twice in one operand is not traced")
    letters = list(dict.fromkeys(wanted + "".join(terms)))

    def arranged(a: Symbol, term: str) -> Any:
        order = sorted(range(len(term)), key=lambda axis: letters.index(term[axis]))
        missing = [axis for axis, letter in enumerate(letters) if letter not in term]
        return move(lambda numbers: np.expand_dims(numbers.transpose(order), missing), a)

    product = functools.reduce(functools.partial(infix, "*"), map(arranged, operands, terms))
    result = product
    for _ in letters[len(wanted) :]:
        result = reduction("sum", result, -1)
    return infix(">", result, 0) if product.boolean else result
