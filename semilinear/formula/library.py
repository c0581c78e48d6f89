"""The functions that formulas can call, in terms of the operations of trees."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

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
    """Through a % b, as in NumPy, so that the two agree where a / b rounds to a whole number."""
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


def _interp(v: Values, a: Value, knots: Value, values: Value) -> Value:
    rows = numbers(knots), numbers(values)
    if any(np.ndim(row) != 1 for row in rows) or len(rows[0]) != len(rows[1]):
        raise Refusal("interp(a, knots, values) needs two constant lists of one length")
    table = np.array(rows)
    if not np.isfinite(table).all() or np.any(np.diff(table[0]) < 0):
        raise Refusal("the knots of interp must be in rising order, and all its numbers finite")
    return v.apply("interp", a, value=table)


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


def _diag(v: Values, a: Value) -> Value:
    if not is_matrix(_several(v, "diag", a)):
        return Diagonal(as_vector(a))
    return v.vectors.listed([v.vectors.item(v.row(a, i), i) for i in range(min(v.shape(a)))])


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
    "interp": _interp,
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
    """The least and the most arguments."""
    parameters = list(inspect.signature(LIBRARY[name]).parameters.values())[1:]
    if parameters[-1].kind is inspect.Parameter.VAR_POSITIONAL:
        return 1, math.inf
    return sum(p.default is p.empty for p in parameters), len(parameters)
