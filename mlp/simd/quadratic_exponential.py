"""The skewed variable of Andersen's (2008) step for square-root diffusions."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import log, sqrt
from mlp.simd.lanes import lanewise
from mlp.simd.vector import Vector, horner

_QUADRATIC_UP_TO = 1.5
_LOW, _HIGH = -0.9, 7.1
_MIDDLE, _REACH = (_LOW + _HIGH) / 2, (_HIGH - _LOW) / 2
_log_tail = np.vectorize(lambda y: -math.log(math.erfc((_MIDDLE + _REACH * y) / math.sqrt(2)) / 2))
_EXPONENTIAL = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_log_tail, 17)))


def _as_exponential(z: Vector) -> Vector:
    """-log Φ(-z), within 1e-5 for z from -0.9 to 7.1. Below, the result is 0 whatever this is."""
    y = at_most(at_least((z - _MIDDLE) * (1 / _REACH), z.like(-1)), z.like(1))
    return horner(y * y, _EXPONENTIAL[1::2]) * y + horner(y * y, _EXPONENTIAL[::2])


@lanewise
def skewed(psi: Vector, z: Vector) -> Vector:
    """Y - 1, for a Y ≥ 0 with mean 1 and variance psi that rises with the standard normal z.

    Y is the square of a shifted normal for small psi, and else exponential with an atom at 0.
    """
    small = at_most(psi, psi.like(_QUADRATIC_UP_TO))
    shift = 2 - small + sqrt(4 - 2 * small)
    quadratic = (2 * sqrt(small * shift) * z + small * (z * z - 1)) / (shift + small)
    scale = 0.5 * psi + 0.5
    exponential = at_least(_as_exponential(z) - log(scale), z.like(0)) * scale - 1
    return (psi > _QUADRATIC_UP_TO).select(exponential, quadratic)
