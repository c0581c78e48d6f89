"""Random numbers, a row at a time.

Eight SFC64 generators (Doty-Humphrey's, as in NumPy) give sixteen 32-bit words a step. Both
precisions use the same words, so one seed gives the same sample in float32 and in float64.
"""

import math
from typing import Any

import numpy as np

from mlp.simd import elementary
from mlp.simd.elementary import log, sqrt, where
from mlp.simd.lanes import W, any_lane, double, inline, jit, lanewise, load, skip, store
from mlp.simd.vector import Vector, horner

# Least-squares fits, so that their errors average to zero. Each is within 2e-6.
# -2 log(1 + f) / f for 1 + f in [√½, √2]:
_LOG = (-2.00000625, 1.0000195, -0.666088596, 0.498374536, -0.412479267, 0.371538021, -0.22696216)
# sin(aπ/2) / a and cos(aπ/2) in a², for |a| ≤ 1:
_SIN = (1.57079238, -0.645906016, 0.0794648675, -0.00435281383)
_COS = (0.999999967, -1.23369875, 0.253653829, -0.0208162121, 0.000861293584)
# The same three for float64, interpolated at Chebyshev points. Each is within 1e-9, as the 32 bits are.
_WIDE_LOG = (
    -2.000000000096, 1.000000006169, -0.6666666169257, 0.4999987317213, -0.4000033927621, 0.3334076728136,
    -0.2856759675147, 0.2482177170062, -0.2208547296324, 0.2179622358218, -0.2127307907331, 0.1169133909163,
)  # fmt: skip
_WIDE_SIN = (
    1.570796326768, -0.6459640955741, 0.07969260368539, -0.00468165770689,
    0.0001602545899052, -3.431788892764e-06,
)  # fmt: skip
_WIDE_COS = (
    0.9999999997792, -1.233700534232, 0.2536693221725, -0.02086268670885,
    0.000917722923818, -2.382415230073e-05,
)  # fmt: skip
# In float32, radii are in this unit, which makes the logarithm binary and saves a product.
_UNIT = math.sqrt(2 * math.log(2))


@inline
def mix(z: Any) -> Any:
    """SplitMix64's output function: a bijection in which every bit affects every other."""
    z = np.uint64(z) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def hashed(key: Any, term: int, item: int) -> Any:
    return mix(mix(key + np.uint64(term)) ^ np.uint64(item))


@lanewise
def step(state: tuple[Vector, ...]) -> tuple[tuple[Vector, ...], Vector]:
    a, b, c, counter = (row.view(np.uint64) for row in state)
    out = a + b + counter
    rows = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + out, counter + 1
    return tuple(row.view(np.uint32) for row in rows), out.view(np.uint32)


@inline
def restore(generator: Any) -> Any:
    return load(generator, 0), load(generator, 1), load(generator, 2), load(generator, 3)


@inline
def save(generator: Any, state: Any) -> None:
    store(generator, 0, state[0])
    store(generator, 1, state[1])
    store(generator, 2, state[2])
    store(generator, 3, state[3])


@inline
def words(generator: Any) -> Any:
    state, word = step(restore(generator))
    save(generator, state)
    return word


@jit
def seed(generator: Any, key: Any, term: int, item: int) -> None:
    """Start the stream of one place in the tree. Each row of state has its own word of the key."""
    for row in range(4):
        place = hashed(key[row], term, item)
        for pair in range(0, W, 2):
            value = mix(place ^ mix(np.uint64(pair)))
            generator[row * W + pair] = value & np.uint64(0xFFFFFFFF)
            generator[row * W + pair + 1] = value >> np.uint64(32)


@lanewise
def uniform(word: Vector, like: Vector) -> Vector:
    """The midpoints of 2^23 cells of (0, 1), exact in either precision."""
    return ((word >> 8) | 1).view(np.int32).to(like.dtype) * 2.0**-24


@lanewise
def _odd_integer(word: Vector, like: Vector) -> Vector:
    """2^31 times a uniform number of at least 2^-31, which cuts the normals' tail at 6.55."""
    return ((word >> 1) | 1).view(np.int32).to(like.dtype)


@lanewise
def _squared_radius(odd: Vector) -> Vector:
    if odd.dtype == np.float64:
        # The exponent is found in float32, since AVX2 has no conversion of 64-bit integers.
        e, _ = elementary.split_exponent(odd.to(np.float32), 31)
        scale = (((96 + 1.5 * 2**23) - e).bits() << 23).view(np.float32)  # 2^-(e + 31)
        f = odd * scale.to(np.float64) - 1
        return horner(f, _WIDE_LOG) * f - e.to(np.float64) * _UNIT**2
    e, f = elementary.split_exponent(odd, 31)
    return horner(f, tuple(c / _UNIT**2 for c in _LOG)) * f - e


@lanewise
def _on_circle(squared_radius: Vector, word: Vector) -> tuple[Vector, Vector]:
    """The word's high bits pick an angle in a half circle, and its lowest bit picks the half."""
    radius = sqrt(squared_radius)
    a = word.view(np.int32).to(radius.dtype) * 2.0**-31
    if radius.dtype == np.float64:
        radius = radius * ((word << 31) | 0x3F800000).view(np.float32).to(np.float64)  # times ±1
        return horner(a * a, _WIDE_SIN) * (a * radius), horner(a * a, _WIDE_COS) * radius
    radius = (radius.view(np.uint32) ^ (word << 31)).view(np.float32)
    q = a * a
    sine, cosine = (horner(q, tuple(c * _UNIT for c in fit)) for fit in (_SIN, _COS))
    return sine * (a * radius), cosine * radius


@jit
def fill_normals(generator: Any, z: Any, rows: int) -> None:
    """Box-Muller, for up to BLOCK rows, rounded up to even.

    Three short loops take a third less time than one long one, whose chain of dependent
    operations overflows the processor's scheduler.
    """
    pairs, angles, state = (rows + 1) >> 1, skip(generator, 8), restore(generator)
    for i in range(pairs):
        state, word = step(state)
        store(z, 2 * i, _odd_integer(word, load(z, 0)))
        state, word = step(state)
        store(angles, i, word)
    save(generator, state)
    for i in range(pairs):
        store(z, 2 * i, _squared_radius(load(z, 2 * i)))
    for i in range(pairs):
        first, second = _on_circle(load(z, 2 * i), load(angles, i))
        store(z, 2 * i, first)
        store(z, 2 * i + 1, second)


@inline
def fill_words(generator: Any, rows: int) -> Any:
    """Up to BLOCK // 2 rows of words, which last until the next fill of either kind."""
    target, state = skip(generator, 8), restore(generator)
    for i in range(rows):
        state, word = step(state)
        store(target, i, word)
    save(generator, state)
    return target


@lanewise
def _as(value: Vector, like: Vector) -> Vector:
    return value.to(like.dtype)


@jit
def _gamma_root_in_doubt(generator: Any, y: Any, doubt: Any, a: Any, c: Any) -> Any:
    """Marsaglia and Tsang's full test, in float64 since its terms cancel, and their redraws."""
    wide, a, c = double(y), double(a), double(c)
    chance, done = double(doubt), wide != wide
    while True:
        rest = log(wide + 1.0) - wide + wide * wide * (0.5 - wide * (1 / 3))
        done = done | (log(1.0 - chance) <= 3.0 * a * rest)
        if not any_lane(where(done, double(0.0), 1.0) > 0.0):
            return _as(wide, y)
        radius = _squared_radius(_odd_integer(words(generator), y))
        wide = where(done, wide, c * double(_on_circle(radius, words(generator))[0]))
        chance = _odd_integer(words(generator), wide) * 2.0**-31


@inline
def chi_square(generator: Any, z: Any, word: Any, a: Any, c: Any) -> Any:
    """χ² with ν ≥ 2 degrees of freedom from a normal and a word, given a = ν/2 - 1/3 and c = 1/√(9a).

    The proposal 2a(1 + y)³, y = cz, is accepted with probability exp(3aR), where
    R = log(1 + y) - y + y²/2 - y³/3 ≥ -y⁴ / (4 min(1, 1 + y)). That bound settles all but
    about 0.03 / a of the draws without a logarithm.
    """
    y = c * z
    doubt, square, root = _odd_integer(word, z), y * y, y + 1.0
    if any_lane(doubt * where(root < 1.0, root, 1.0) <= (0.75 * 2.0**31 * a) * (square * square)):
        root = _gamma_root_in_doubt(generator, y, doubt * 2.0**-31, a, c) + 1.0
    return (2.0 * a) * root * (root * root)
