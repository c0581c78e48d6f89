"""A nested scramble of binary digits, and the normal quantile of the result."""

import functools
import math

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri

from mlp.simd.elementary import log, sqrt
from mlp.simd.lanes import lanewise
from mlp.simd.vector import Vector, horner

_MIXERS = 0x1CE4E5B6, 0x133111EA
"""Any even numbers would do, since x ^ (x · even) changes each bit by a function of the lower ones."""
# The two ranges of w = -log(4p(1 - p)), and by the size of a number in bytes, the degrees fitted on them.
_CENTRE, _FARTHEST = 6.25, 21.0
_DEGREES = {4: (9, 7), 8: (17, 13)}


def _reversed_bits(word: Vector) -> Vector:
    kind, builder = word.value.type, word.builder
    name = f"llvm.bitreverse.v{word.width}i32"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return word.wrap(builder.call(function, [word.value]))


@lanewise
def scrambled(digits: Vector, factor: Vector, shift: Vector) -> Vector:
    """Scramble a fraction whose first digit is the lowest bit, and return it with that digit highest.

    With a random factor and shift, each result is uniform, and each pair has the law that Owen's nested
    scramble gives it. So a mean over the points has Owen's variance. The mixers keep both laws, and break
    up the linear structure, which would give that mean heavy tails.
    """
    word = digits * (factor | 1) + shift
    for mixer in _MIXERS:
        word = word ^ (word * mixer)
    return _reversed_bits(word)


@lanewise
def quantile_arguments(word: Vector, like: Vector) -> tuple[Vector, Vector]:
    """Return 2p - 1 and -log(4p(1 - p)), where p is the midpoint of the word's cell among 2^31."""
    twice_the_tail = (word | 1).view(np.int32).to(like.dtype) * 2.0**-31  # negative for p > 1/2
    size = abs(twice_the_tail)
    return twice_the_tail - size.like(1).call("copysign", twice_the_tail), -log(size * (2 - size))


def _ratio(w: np.ndarray) -> np.ndarray:
    """Return the quantile over 2p - 1, which is a smooth function of w."""
    centred = np.sqrt(-np.expm1(-w))
    return np.asarray(-ndtri(np.exp(-w) / (2 + 2 * centred)) / centred)


@functools.cache
def _fit(low: float, high: float, power: int, degree: int) -> tuple[float, ...]:
    """Interpolate the ratio at w = v^power, and return the coefficients about the middle of v's range."""
    middle, half = (low + high) / 2, (high - low) / 2
    series = Chebyshev.interpolate(lambda s: _ratio((middle + half * s) ** power), degree)
    return tuple(np.asarray(series.convert(kind=Polynomial).coef, float) / half ** np.arange(degree + 1))


@lanewise
def normal_quantile(centred: Vector, w: Vector) -> Vector:
    """Return Φ⁻¹(p) from `quantile_arguments`. It reaches to 6.23 on either side.

    The error is under 5e-7 in float32 and 1e-10 in float64, times the larger of 1 and the result.
    """
    near, far = _DEGREES[w.dtype.itemsize]
    low, high = math.sqrt(_CENTRE), math.sqrt(_FARTHEST)
    ratio = horner(w - _CENTRE / 2, _fit(0, _CENTRE, 1, near))
    ratio = ratio.mend(w > _CENTRE, lambda: horner(sqrt(w) - (low + high) / 2, _fit(low, high, 2, far)))
    return centred * ratio
