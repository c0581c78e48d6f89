"""More functions on lanes, built on those of `elementary`, and with errors in the same units.

The polynomials interpolate at Chebyshev's points. Each table is by the size of a number in bytes.
"""

import math

import numpy as np

from mlp.simd.elementary import cos, exp, expm1, log, minimum, sin
from mlp.simd.lanes import lanewise
from mlp.simd.vector import Vector, horner

# (1 + 2a) exp(a²) erfc(a) in q = (a - centre) / (a + centre), after Shepherd and Laframboise (1981).
_CENTRE = {4: 2, 8: 4}
_UNDERFLOW = {4: 11, 8: 28}
_SCALED_ERFC = {
    4: (
        1.27697839, -0.0927639028, -0.166031526, 0.164053104, -0.0542032075, -0.00804248141, 0.00863181807,
        0.00126266341, -0.00124907664, -0.000350061971, 3.29297882e-05,
    ),
    8: (
        1.2329951186255526, -0.13962111684056289, 0.015379652102620741, 0.068097054254737319,
        -0.10103906603635213, 0.09373283499679412, -0.066330365811529388, 0.037167515562492863,
        -0.016197734059115006, 0.005031969755895426, -0.00075777334141333, -0.00019925550755614952,
        0.00015062224394830299, -2.4403169244974074e-05, -1.1224789135154701e-05, 5.7178872846321855e-06,
        3.0135049944875397e-07, -8.3516196886968469e-07, 6.2707271571983109e-08, 1.1534943745754157e-07,
        -7.7154186144178302e-09, -1.3670989863347383e-08, -1.8206098680308682e-09,
    ),
}  # fmt: skip
# erf(a) / a in a², for |a| ≤ 1.
_ERF = {
    4: (
        1.12837917, -0.376126267, 0.112835947, -0.026854212, 0.00518908742, -0.000801686429, 7.87587506e-05,
    ),
    8: (
        1.1283791670955126, -0.37612638903183748, 0.11283791670954879, -0.026866170645076792,
        0.0052239776248180145, -0.000854832698083379, 0.0001205533111164271, -1.4925595266831182e-05,
        1.6461000484121368e-06, -1.6350312701054695e-07, 1.4659775274047436e-08, -1.1372848856791674e-09,
        5.9571761477489113e-11,
    ),
}  # fmt: skip
_EXP_NEAR_ZERO = tuple(1 / math.factorial(n) for n in range(7))


def _tail(x: Vector, scale: float) -> Vector:
    """erfc(√scale · |x|), for a scale that is a power of two."""
    size = x.dtype.itemsize
    x = minimum(abs(x), x.like(_UNDERFLOW[size] / math.sqrt(scale)))
    a = x * math.sqrt(scale)
    scaled = horner((a - _CENTRE[size]) / (a + _CENTRE[size]), _SCALED_ERFC[size]) / (a * 2 + 1)
    # The exponential would magnify the rounding of x². The square of x's leading bits has none.
    leading = (x.bits() & -(1 << (12 if size == 4 else 27))).view(x.dtype)
    rest = horner((leading - x) * (leading + x) * scale, _EXP_NEAR_ZERO)
    return scaled * rest * exp(leading * leading * -scale)


@lanewise
def erfc(x: Vector) -> Vector:
    """Relative error under 5 eps."""
    tail = _tail(x, 1)
    return (x < 0).select(2 - tail, tail)


@lanewise
def ndtr(x: Vector) -> Vector:
    """The normal distribution function, with relative error under 5 eps."""
    tail = _tail(x, 0.5) * 0.5
    return (x > 0).select(1 - tail, tail)


@lanewise
def erf(x: Vector) -> Vector:
    """Relative error under 2 eps."""
    near = horner(x * x, _ERF[x.dtype.itemsize]) * x
    return (abs(x) < 1).select(near, (1 - _tail(x, 1)).call("copysign", x))


@lanewise
def sigmoid(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    e = exp(-abs(x))
    return (x > 0).select(x.like(1), e) / (e + 1)


@lanewise
def log1p(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    rounded = x + 1
    correction = (x - (rounded - 1)) / rounded
    return log(rounded) + (abs(correction) < 1).select(correction, 0)


def _half_exp(a: Vector) -> Vector:
    """exp(a) / 2, which is finite a little further than exp(a) is."""
    root = exp(a * 0.5)
    return root * 0.5 * root


@lanewise
def sinh(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    a = abs(x)
    e = expm1(a)
    return ((e + e / (e + 1)) * 0.5).mend(a > 80, lambda: _half_exp(a)).call("copysign", x)


@lanewise
def cosh(x: Vector) -> Vector:
    """Relative error under 3 eps."""
    a = abs(x)
    e = exp(a)
    return ((e + 1 / e) * 0.5).mend(a > 80, lambda: _half_exp(a))


@lanewise
def tan(x: Vector) -> Vector:
    """Absolute error under 3 (1 + tan² x) eps, and relative error under 3 eps for |x| < 1."""
    return sin(x) / cos(x)


@lanewise
def floor(x: Vector) -> Vector:
    return x.call("floor")


@lanewise
def mod(a: Vector, b: Vector) -> Vector:
    """NumPy's a % b to the last bit: it has the sign of b. Huge quotients go to the C library."""
    b = a.like(b)
    quotient = (a / b).call("trunc")
    rest = (-quotient).call("fma", b, a)
    # Where a / b was rounded up to a whole number, that was one b too many.
    too_many = ((rest < 0) & (a > 0)) | ((rest > 0) & (a < 0))
    rest = too_many.select(rest + b.call("copysign", a), rest)
    usual = (abs(quotient) < 2.0 ** np.finfo(a.dtype).nmant) & (abs(b) < math.inf)
    rest = rest.mend(~usual, lambda: a.wrap(a.builder.frem(a.value, b.value)))
    return ((rest != 0) & ((rest < 0) ^ (b < 0))).select(rest + b, rest)
