"""Elementary functions on lanes, since Numba has no vector maths library.

Each is valid for every argument and treats zeros, infinities and NaN as NumPy does. Errors are
in units of eps (1.2e-7 or 2.2e-16); tests/mlp/test_elementary.py measures them. The float32
coefficients are minimax fits on the reduced range; the float64 ones are Taylor's.
"""

import math
from fractions import Fraction

import numpy as np

from mlp.simd.lanes import lanewise
from mlp.simd.vector import Vector, horner

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628")
_LN2 = Fraction("0.69314718055994530941723212145817656807550013436026")

# By the size of a number in bytes.
_EXP = {
    4: (0.499999935, 0.166665208, 0.0416683864, 0.0083687011, 0.00138146412),
    8: tuple(1 / math.factorial(n) for n in range(2, 14)),
}
_LOG = (
    -0.499999916, 0.333339493, -0.250017503, 0.199621114,
    -0.16570669, 0.149176874, -0.143061097, 0.0873387533,
)  # fmt: skip
_ATANH = tuple(2 / n for n in range(3, 23, 2))
_SIN = {
    4: (-0.166666594, 0.00833306203, -0.000198092731, 2.6050109e-06),
    8: tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)),
}
_ATAN = {
    4: (-0.33332955, 0.199779136, -0.138797023, 0.0805979354),
    8: tuple((-1) ** n / (2 * n + 1) for n in range(1, 21)),
}
_EXP2 = (1.0, 0.693146938, 0.240223182, 0.0555083374, 0.00966674917, 0.001321696)


def _mantissa_bits(x: Vector) -> int:
    return int(np.finfo(x.dtype).nmant)


def _bits_of(number: float, like: Vector) -> int:
    return int(np.array(number, like.dtype).view(f"i{like.dtype.itemsize}"))


def _round(x: Vector) -> tuple[Vector, Vector]:
    """The nearest integer, as a float and in the low bits of an integer; for |x| < 2^22."""
    shift = 1.5 * 2.0 ** _mantissa_bits(x)
    shifted = x + shift
    return shifted - shift, shifted.bits() - _bits_of(shift, x)


def _less_multiple(x: Vector, n: Vector, constant: Fraction, parts: int) -> Vector:
    """x - n·constant after Cody and Waite: the leading parts are short, so their products are exact."""
    for _ in range(parts - 1):
        unit = Fraction(2) ** (math.frexp(constant)[1] - (11 if x.dtype.itemsize == 4 else 32))
        part = round(constant / unit) * unit
        x, constant = x - n * float(part), constant - part
    return x - n * float(constant)


def _power_of_two(n: Vector, like: Vector) -> Vector:
    return ((n << _mantissa_bits(like)) + _bits_of(1, like)).view(like.dtype)


def _with_sign_of(x: Vector, magnitude: Vector) -> Vector:
    return magnitude.call("copysign", x)


def _exp_parts(x: Vector, low: float, high: float) -> tuple[Vector, Vector]:
    """n and p with exp(x) = 2^n (1 + p), x being held within the bounds."""
    x = (x < low).select(x.like(low), x)
    x = (x > high).select(x.like(high), x)
    n, integer = _round(x * (1 / math.log(2)))
    r = _less_multiple(x, n, _LN2, 2)
    return integer, horner(r, _EXP[x.dtype.itemsize]) * (r * r) + r


@lanewise
def exp(x: Vector) -> Vector:
    """Relative error under 2 eps."""
    n, p = _exp_parts(x, *((-105, 89) if x.dtype.itemsize == 4 else (-746, 710)))
    half = n >> 1  # two factors reach subnormal numbers and infinity; one could not
    return (p + 1) * _power_of_two(half, x) * _power_of_two(n - half, x)


@lanewise
def expm1(x: Vector) -> Vector:
    """exp(x) - 1, with relative error under 3 eps."""
    n, p = _exp_parts(x, -40, 40)
    scale = _power_of_two(n, x)
    return (p * scale + (scale - 1)).mend(x > 40, lambda: exp(x))


@lanewise
def exp2_mild(x: Vector) -> Vector:
    """2^x for |x| < 125 only, with relative error under 3 eps and no checks."""
    if x.dtype.itemsize == 8:
        n, integer = _round(x)
        return exp((x - n) * math.log(2)) * _power_of_two(integer, x)
    n, integer = _round(x)
    return (horner(x - n, _EXP2).bits() + (integer << 23)).view(x.dtype)


def split_exponent(x: Vector, offset: int = 0) -> tuple[Vector, Vector]:
    """e and f with x = 2^(e + offset) (1 + f) and 1 + f in [√½, √2), for normal x > 0."""
    size, root = _mantissa_bits(x), _bits_of(math.sqrt(0.5), x)
    bits = x.bits() - (root + (offset << size))
    return (bits >> size).to(x.dtype), ((bits & (2**size - 1)) + root).view(x.dtype) - 1


def _log_normal(x: Vector, offset: int = 0) -> Vector:
    e, f = split_exponent(x, offset)
    if x.dtype.itemsize == 4:
        return horner(f, _LOG) * (f * f) + f + e * math.log(2)
    s = f / (f + 2)
    return f - s * (f - horner(s * s, _ATANH) * (s * s)) + e * math.log(2)


@lanewise
def log(x: Vector) -> Vector:
    """Relative error under 2 eps."""

    def unusual() -> Vector:
        subnormal = _log_normal(x * 2.0**60, 60)
        result = (x > 0).select(subnormal, (x == 0).select(x.like(-math.inf), math.nan))
        return (x == math.inf).select(x, result)

    usual = (x >= float(np.finfo(x.dtype).tiny)) & (x < math.inf)
    return _log_normal(x).mend(~usual, unusual)


def _odd_sine(r: Vector, turns: Vector) -> Vector:
    """sin(r + turns·π) for |r| ≤ π/2."""
    r = (r.bits() ^ (turns << (8 * r.dtype.itemsize - 1))).view(r.dtype)
    q = r * r
    return horner(q, _SIN[r.dtype.itemsize]) * (q * r) + r


def _far_sine(x: Vector, quarter_turn: bool) -> Vector:
    """For float32, x/π modulo 2 after Payne and Hanek: x times 28 bits of 1/π is exact in float64.

    A call to the C library, even one never made, would cost the loop around it its registers.
    """
    if x.dtype.itemsize == 8:
        return x.call("cos" if quarter_turn else "sin")
    wide = x.to(np.float64)
    turns = wide.like(0.5 * quarter_turn)
    for place in range(28, 197, 28):
        product = wide * math.ldexp(math.floor(2**place / _PI) % 2**28, -place)
        turns = turns + (product - (product * 0.5).call("rint") * 2)
    n, integer = _round(turns)
    return _odd_sine((turns - n) * math.pi, integer).to(x.dtype)


def _sine(x: Vector, quarter_turn: bool) -> Vector:
    n, integer = _round(x * (1 / math.pi) + 0.5 if quarter_turn else x * (1 / math.pi))
    r = _less_multiple(x, n - 0.5 if quarter_turn else n, _PI, 2 if x.dtype.itemsize == 4 else 3)
    return _odd_sine(r, integer).mend(abs(x) > 8192, lambda: _far_sine(x, quarter_turn))


@lanewise
def sin(x: Vector) -> Vector:
    """Absolute error under 2 eps, and relative for |x| < 1."""
    return _sine(x, quarter_turn=False)


@lanewise
def cos(x: Vector) -> Vector:
    """Absolute error under 2 eps."""
    return _sine(x, quarter_turn=True)


@lanewise
def tanh(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    n, p = _exp_parts(abs(x) * 2, 0, 40)
    scale = _power_of_two(n, x)
    e = p * scale + (scale - 1)
    return _with_sign_of(x, e / (e + 2))


@lanewise
def atan(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    a = abs(x)
    far, middle = a > math.sqrt(2) + 1, a > math.sqrt(2) - 1
    r = far.select(a.like(-1), middle.select(a - 1, a)) / far.select(a, middle.select(a + 1, 1))
    base = far.select(a.like(math.pi / 2), middle.select(a.like(math.pi / 4), 0))
    q = r * r
    return _with_sign_of(x, horner(q, _ATAN[x.dtype.itemsize]) * (q * r) + r + base)


@lanewise
def power(x: Vector, y: Vector) -> Vector:
    """Relative error under 2 (1 + |y log x|) eps. Negative bases go to the C library."""
    result = exp(y * log(x))
    return result.mend((result != result) | (x.bits() < 0), lambda: x.call("pow", y))


@lanewise
def sqrt(x: Vector) -> Vector:
    return x.call("sqrt")


@lanewise
def absolute(x: Vector) -> Vector:
    return abs(x)


@lanewise
def negative(x: Vector) -> Vector:
    return -x


@lanewise
def maximum(a: Vector, b: Vector) -> Vector:
    """NaN if either is, so that truncation cannot hide one."""
    b = a.like(b)
    return (a != a).select(a, (a > b).select(a, b))


@lanewise
def minimum(a: Vector, b: Vector) -> Vector:
    b = a.like(b)
    return (a != a).select(a, (a < b).select(a, b))


@lanewise
def where(test: Vector, yes: Vector, no: Vector) -> Vector:
    return test.select(yes, no)
