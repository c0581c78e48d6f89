"""The functions that formulas can call, in terms of the operations of trees."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from semilinear.formula import tables
from semilinear.formula.matrices import Diagonal, Value, Values, as_vector, is_matrix, side
from semilinear.formula.tree import FUNCTIONS, REDUCTIONS, Node, const
from semilinear.formula.vectors import Refusal, numbers

MAX_LENGTH = 10**7
_ZERO, _HALF, _ONE, _TWO = map(const, (0, 0.5, 1, 2))


def whole_number(value: Value, what: str) -> int:
    if not isinstance(number := numbers(value), float) or not number.is_integer():
        raise Refusal(f"{what} must be a constant whole number")
    return int(number)


def _several(v: Values, name: str, a: Value) -> Value:
    if not v.shape(a):
        raise Refusal(f"{name} runs over coordinates, but its argument is a single number")
    return a


def _length(v: Values, name: str, a: Value) -> int:
    return v.vectors.size(as_vector(_several(v, name, a)))


def _mean(v: Values, a: Value) -> Value:
    return v.apply("truediv", v.reduce("sum", _several(v, "mean", a)), const(math.prod(v.shape(a))))


def _norm(v: Values, a: Value) -> Value:
    return v.apply("sqrt", v.reduce("sum", v.apply("pow", _several(v, "norm", a), _TWO)))


def _heaviside(v: Values, a: Value, at_zero: Value = _HALF) -> Value:
    return _by_sign(v, a, _ZERO, at_zero)


def _by_sign(v: Values, a: Value, negative: Node, zero: Value) -> Value:
    """A NaN is neither positive nor negative, and 0 · a passes it on."""
    neither = v.apply("add", zero, v.apply("mul", _ZERO, a))
    not_positive = v.apply("where", v.apply("lt", a, _ZERO), negative, neither)
    return v.apply("where", v.apply("gt", a, _ZERO), _ONE, not_positive)


def floor_divide(v: Values, a: Value, b: Value) -> Value:
    """This goes through a % b, as NumPy does, so that the two agree where a / b rounds to a whole number."""
    quotient = v.apply("truediv", v.apply("sub", a, v.apply("mod", a, b)), b)
    return v.apply("floor", v.apply("add", quotient, _HALF))


def _softplus(v: Values, a: Value) -> Value:
    tail = v.apply("log1p", v.apply("exp", v.apply("neg", v.apply("abs", a))))
    return v.apply("add", v.apply("maximum", a, _ZERO), tail)


def _standardised(v: Values, a: Value, mean: Value, deviation: Value) -> Value:
    centred = a if mean is _ZERO else v.apply("sub", a, mean)
    return centred if deviation is _ONE else v.apply("truediv", centred, deviation)


def _normal_cdf(v: Values, a: Value, mean: Value = _ZERO, deviation: Value = _ONE) -> Value:
    return v.apply("ndtr", _standardised(v, a, mean, deviation))


def _normal_pdf(v: Values, a: Value, mean: Value = _ZERO, deviation: Value = _ONE) -> Value:
    exponent = v.apply("mul", const(-0.5), v.apply("pow", _standardised(v, a, mean, deviation), _TWO))
    return v.apply("truediv", v.apply("exp", exponent), v.apply("mul", const(math.sqrt(math.tau)), deviation))


def _round(v: Values, a: Value, decimals: Value = _ZERO) -> Value:
    """A half goes to the even neighbour, as in NumPy."""
    if digits := whole_number(decimals, "the number of decimals"):
        scale = v.apply("pow", const(10), const(abs(digits)))
        there, back = ("mul", "truediv") if digits > 0 else ("truediv", "mul")
        return v.apply(back, _round(v, v.apply(there, a, scale)), scale)
    below = v.apply("floor", a)
    rest, is_odd = v.apply("sub", a, below), v.apply("mod", below, _TWO)
    goes_up = v.apply("where", v.apply("eq", rest, _HALF), is_odd, v.apply("gt", rest, _HALF))
    return v.apply("add", below, goes_up)


def _arcsin(v: Values, a: Value) -> Value:
    """The half angle has a finite tangent at ±1 too."""
    cosine = v.apply("sqrt", v.apply("mul", v.apply("sub", _ONE, a), v.apply("add", _ONE, a)))
    return v.apply("mul", _TWO, v.apply("atan", v.apply("truediv", a, v.apply("add", _ONE, cosine))))


def _arctan2(v: Values, y: Value, x: Value) -> Value:
    """The smaller side is divided by the larger, so that no quotient overflows. The origin gives 0."""
    is_steep = v.apply("gt", v.apply("abs", y), v.apply("abs", x))
    larger = v.apply("where", is_steep, y, v.apply("add", x, v.apply("eq", x, _ZERO)))
    angle = v.apply("atan", v.apply("truediv", v.apply("where", is_steep, x, y), larger))
    half_turn = v.apply("where", v.apply("lt", y, _ZERO), const(-math.pi), const(math.pi))
    flat = v.apply("add", angle, v.apply("mul", v.apply("lt", x, _ZERO), half_turn))
    return v.apply("where", is_steep, v.apply("sub", v.apply("mul", _HALF, half_turn), angle), flat)


def _logsumexp(v: Values, a: Value) -> Value:
    largest = v.reduce("max", _several(v, "logsumexp", a))
    return v.apply(
        "add", largest, v.apply("log", v.reduce("sum", v.apply("exp", v.apply("sub", a, largest))))
    )


def _extremes(v: Values, a: Value, count: int, op: str) -> list[Node]:
    """Return the `count` largest entries for op = max, or the smallest for min, with the extreme first.

    The next is the same again while entries tie with it, and otherwise the extreme of the rest.
    """
    reaches, neutral = ("ge", -math.inf) if op == "max" else ("le", math.inf)
    found = [v.reduce(op, a)]
    while len(found) < count:
        is_taken = v.apply(reaches, a, found[-1])
        of_rest = v.reduce(op, v.apply("where", is_taken, const(neutral), a))
        is_tied = v.vectors.node("gt", v.reduce("sum", is_taken), const(len(found)))
        found.append(v.vectors.node("where", is_tied, found[-1], of_rest))
    return found


def sorted_entries(v: Values, a: Value, places: int | np.ndarray) -> Value:
    """Return sort(a)[places]. Each takes a few passes over `a` for every place up to the nearer end."""
    size = _length(v, "sort", a)
    if (known := numbers(a)) is not None:
        return v.vectors.constant(np.sort(known)[places])
    wanted = np.atleast_1d(places).tolist()
    smallest = _extremes(v, a, max((p + 1 for p in wanted if 2 * p < size), default=0), "min")
    largest = _extremes(v, a, max((size - p for p in wanted if 2 * p >= size), default=0), "max")
    entries = [smallest[p] if 2 * p < size else largest[size - 1 - p] for p in wanted]
    return entries[0] if isinstance(places, int) else v.vectors.listed(entries)


def _roll(v: Values, a: Value, shift: Value) -> Value:
    size = _length(v, "roll", a)
    return v.index(a, np.roll(np.arange(size), whole_number(shift, "the shift") % size))


def _diff(v: Values, a: Value) -> Value:
    places = np.arange(_length(v, "diff", a))
    if len(places) < 2:
        raise Refusal("diff needs a vector of at least two entries")
    return v.apply("sub", v.index(a, places[1:]), v.index(a, places[:-1]))


def _cumsum(v: Values, a: Value) -> Value:
    size = _length(v, "cumsum", a)
    if (known := numbers(a)) is not None:
        return v.vectors.constant(np.cumsum(known))
    return v.matmul(np.tri(side(size)), a)


def _diag(v: Values, a: Value, offset: Value = _ZERO) -> Value:
    """An offset above 0 means a diagonal above the main one, as in NumPy."""
    shift = whole_number(offset, "the offset")
    if is_matrix(a):
        rows = range(max(0, -shift), min(v.shape(a)[0], v.shape(a)[1] - shift))
        if not rows:
            raise Refusal(f"a matrix of the shape {v.shape(a)} has no diagonal {shift}")
        return v.vectors.listed([v.vectors.item(v.row(a, i), i + shift) for i in rows])
    if not shift:
        return Diagonal(as_vector(_several(v, "diag", a)))
    size = side(math.prod(v.shape(a)) + abs(shift))
    parts = [as_vector(a), np.zeros(abs(shift))]
    by_row = v.vectors.concatenate(parts if shift > 0 else parts[::-1])
    return v.apply("mul", v.column(by_row), np.eye(size, k=shift))


def _count(value: Value) -> int:
    if not 1 <= (count := whole_number(value, "the number of entries")) <= MAX_LENGTH:
        raise Refusal(f"the number of entries must lie between 1 and {MAX_LENGTH:,}, got {count}")
    return count


def _arange(v: Values, first: Value, end: Value | None = None) -> Value:
    first, end = (_ZERO, first) if end is None else (first, end)
    count = _count(v.apply("sub", end, first))
    return v.vectors.constant(whole_number(first, "the first entry") + np.arange(count))


def _linspace(v: Values, first: Value, last: Value, count: Value) -> Value:
    ends = numbers(first), numbers(last)
    if not all(isinstance(end, float) and math.isfinite(end) for end in ends):
        raise Refusal("the ends of linspace must be constant numbers")
    return v.vectors.constant(np.linspace(*ends, _count(count)))


def _unary(op: str) -> Callable[..., Value]:
    return lambda v, a: v.apply(op, a)


def _binary(op: str) -> Callable[..., Value]:
    return lambda v, a, b: v.apply(op, a, b)


def _reduction(op: str) -> Callable[..., Value]:
    return lambda v, a: v.reduce(op, _several(v, op, a))


LIBRARY: dict[str, Callable[..., Value]] = {
    **{name: _unary(name) for name in FUNCTIONS},
    **{name: _binary(name) for name in ("minimum", "maximum", "pow", "mod")},
    **{name: _reduction(name) for name in REDUCTIONS},
    "mean": _mean,
    "norm": _norm,
    "square": lambda v, a: v.apply("pow", a, _TWO),
    "where": lambda v, test, a, b: v.apply("where", test, a, b),
    "clip": lambda v, a, low, high: v.apply("minimum", v.apply("maximum", a, low), high),
    "sign": lambda v, a: _by_sign(v, a, const(-1), _ZERO),
    "heaviside": _heaviside,
    "ceil": lambda v, a: v.apply("neg", v.apply("floor", v.apply("neg", a))),
    "log2": lambda v, a: v.apply("truediv", v.apply("log", a), const(math.log(2))),
    "log10": lambda v, a: v.apply("truediv", v.apply("log", a), const(math.log(10))),
    "relu": lambda v, a: v.apply("maximum", a, _ZERO),
    "softplus": _softplus,
    "norm.cdf": _normal_cdf,
    "norm.pdf": _normal_pdf,
    "round": _round,
    "arcsin": _arcsin,
    "arccos": lambda v, a: v.apply("sub", const(math.pi / 2), _arcsin(v, a)),
    "arctan2": _arctan2,
    "logsumexp": _logsumexp,
    "sort": lambda v, a: sorted_entries(v, a, np.arange(_length(v, "sort", a))),
    "interp": tables.interp,
    "interp2": tables.interp2,
    "searchsorted": tables.searchsorted,
    "dot": lambda v, a, b: v.matmul(a, b),
    "roll": _roll,
    "diff": _diff,
    "cumsum": _cumsum,
    "concatenate": lambda v, *parts: v.vectors.concatenate([as_vector(part) for part in parts]),
    "diag": _diag,
    "arange": _arange,
    "linspace": _linspace,
}


@functools.cache
def arity(name: str) -> tuple[int, Any]:
    """Return the least and the most arguments."""
    parameters = list(inspect.signature(LIBRARY[name]).parameters.values())[1:]
    if parameters[-1].kind is inspect.Parameter.VAR_POSITIONAL:
        return 1, math.inf
    return sum(p.default is p.empty for p in parameters), len(parameters)
