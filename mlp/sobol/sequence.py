"""Sobol's sequence before it is scrambled, and the numbers of points at which it is even.

Fractions are held with their first binary digit in the lowest bit, which is how the scramble takes them.
"""

import functools
from importlib import resources

import numpy as np

MOST_DIMENSIONS = 21_201
DIGITS = 24
PERIOD = 2**DIGITS
"""After this many points the sequence starts again, with new scrambles."""


@functools.cache
def _joe_and_kuo() -> tuple[np.ndarray, np.ndarray]:
    """Read the primitive polynomials and first direction numbers that SciPy ships.

    `scipy.stats.qmc` has no public way to them, and takes longer to import than most solves.
    """
    path = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with path.open("rb") as file, np.load(file) as tables:
        return tables["poly"].astype(np.int64), tables["vinit"].astype(np.int32)


@functools.lru_cache(maxsize=8)
def direction_numbers(dimensions: int) -> np.ndarray:
    """Return (DIGITS + 1, dimensions) words. The last row is zero, for the step beyond the last point."""
    polynomials, first = (table[:dimensions] for table in _joe_and_kuo())
    degrees, columns = np.frexp(polynomials)[1] - 1, np.arange(dimensions)
    odd = np.zeros((DIGITS, dimensions), np.int64)
    odd[: first.shape[1]] = first.T
    for j in range(1, DIGITS):
        following = odd[np.maximum(j - degrees, 0), columns]
        for back in range(1, min(j, degrees.max()) + 1):
            taken = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0))
            following ^= taken * (odd[j - back] << back)
        odd[j] = np.where(j < degrees, odd[j], following)
    odd[:, 0] = 1
    numbers = np.zeros((DIGITS + 1, dimensions), np.uint32)
    for digit in range(DIGITS):
        bits = (odd[digit:] >> np.arange(DIGITS - digit)[:, None]) & 1
        numbers[digit:DIGITS] |= bits.astype(np.uint32) << np.uint32(digit)
    return numbers


def point(numbers: np.ndarray, index: int) -> np.ndarray:
    """Return the digits of the point with this index below PERIOD, in the order of the Gray code."""
    code = index ^ (index >> 1)
    return np.asarray(np.bitwise_xor.reduce(numbers[[j for j in range(DIGITS) if code >> j & 1]], axis=0))


def balanced_below(count: float) -> int:
    """Return the most points up to `count` that make whole nets: 2^k, 3·2^k, or a multiple of PERIOD."""
    whole = int(count)
    unit = min(1 << max(whole.bit_length() - 2, 0), PERIOD)
    return whole - whole % unit


def balanced_above(count: float) -> int:
    below = balanced_below(count)
    return below if below >= count else below + min(1 << max(below.bit_length() - 2, 0), PERIOD)
