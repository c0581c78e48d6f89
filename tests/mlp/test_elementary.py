"""Each polynomial against NumPy in higher precision, over its whole range."""

import functools

import mpmath
import numba
import numpy as np
import pytest
import scipy.special

from mlp.simd import elementary, special, tables
from mlp.simd.lanes import W, address, load, store
from semilinear.formula.arrays import segments

DTYPES = ["float32", "float64"]
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 0.5, 3.0, -3.0, 1e30, -1e30, np.inf, -np.inf, np.nan]


@functools.cache
def compiled(name):
    function = getattr(elementary, name, None) or getattr(special, name)
    binary = name in ("power", "minimum", "maximum", "mod")

    @numba.njit
    def unary_loop(x, y, out):
        for row in range(len(x) // W):
            store(address(out), row, function(load(address(x), row)))

    @numba.njit
    def binary_loop(x, y, out):
        for row in range(len(x) // W):
            store(address(out), row, function(load(address(x), row), load(address(y), row)))

    return binary_loop if binary else unary_loop


def run(name, x, y=None):
    size = len(x)
    x, y = (np.pad(a, (0, -size % W)) for a in (x, x if y is None else y))
    out = np.empty_like(x)
    compiled(name)(x, y, out)
    return out[:size]


def arguments(dtype):
    """Random bit patterns, which cover every exponent, and dense samples where the work is."""
    random, info = np.random.default_rng(0), np.finfo(dtype)
    bits = np.frombuffer(random.bytes(100_000 * info.bits // 8), dtype)
    bits = np.where(np.isnan(bits), np.nan, bits)  # no arithmetic yields a signalling NaN
    dense = [random.uniform(-width, width, 50_000) for width in (2, 10, 110, 750, 9000)]
    edges = [*SPECIAL, info.max, info.min, info.tiny, info.smallest_subnormal]
    return np.concatenate([bits, np.concatenate([*dense, edges]).astype(dtype)])


def errors_in_eps(got, true, absolute=False):
    info = np.finfo(got.dtype)
    rounded = true.astype(got.dtype)
    finite = np.isfinite(rounded)
    np.testing.assert_array_equal(got[~finite], rounded[~finite])
    scale = np.maximum(np.abs(true), 1 if absolute else info.tiny)
    return np.where(finite, np.abs(got - true) / scale / info.eps, 0)


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("name", "bound"),
    [("exp", 2), ("expm1", 3), ("log", 2), ("sin", 2), ("cos", 2), ("tanh", 3), ("atan", 3)]
    + [("log1p", 3), ("sinh", 3), ("cosh", 3), ("floor", 1e-9)],
)
def test_stated_error(name, bound, dtype):
    x = arguments(dtype)
    true = getattr(np, name)(x.astype(np.longdouble))
    assert errors_in_eps(run(name, x), true, absolute=name in ("sin", "cos")).max() < bound


@pytest.mark.parametrize("dtype", DTYPES)
def test_sine_of_small_numbers_keeps_its_digits(dtype):
    x = arguments(dtype)
    x = x[np.abs(x) < 1]
    assert errors_in_eps(run("sin", x), np.sin(x.astype(np.longdouble))).max() < 2


@pytest.mark.parametrize("dtype", DTYPES)
def test_mild_exponential(dtype):
    x = np.linspace(-125, 125, 400_001).astype(dtype)
    true = np.exp2(x.astype(np.longdouble))
    got = run("exp2_mild", x)
    assert errors_in_eps(got, true).max() < 3
    assert abs(np.mean(got / true - 1)) < np.finfo(dtype).eps / 4


@pytest.mark.parametrize("dtype", DTYPES)
def test_power(dtype):
    x = arguments(dtype)
    y = np.random.default_rng(1).uniform(-3, 3, len(x)).astype(dtype)
    y[::3] = y[::3].round()
    pairs = np.array(np.meshgrid(SPECIAL, SPECIAL), dtype).reshape(2, -1)
    x, y = np.append(x, pairs[0]), np.append(y, pairs[1])
    errors = errors_in_eps(run("power", x, y), x.astype(np.longdouble) ** y)
    assert np.all(errors <= 2 * (1 + np.nan_to_num(np.abs(y * np.log(np.abs(x))), posinf=0)))


@pytest.mark.parametrize("name", ["minimum", "maximum"])
def test_extremes_keep_nan(name):
    x, y = np.array(np.meshgrid(SPECIAL, SPECIAL), "float32").reshape(2, -1)
    np.testing.assert_array_equal(run(name, x, y), getattr(np, name)(x, y))


@functools.cache
def special_values(name):
    """At numbers that both precisions hold, and at others near them that only float64 does."""
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-width, width, 250) for width in (1, 3, 12, 40)])
    x = np.concatenate([x, 10 ** random.uniform(-30, 0, 50)])
    x = np.concatenate([x.astype("float32"), x])
    function = {"erf": mpmath.erf, "erfc": mpmath.erfc, "ndtr": mpmath.ncdf}[name]
    with mpmath.workdps(25):
        return x, np.array([np.longdouble(mpmath.nstr(function(a), 22)) for a in x])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("name", "bound"), [("erf", 2), ("erfc", 5), ("ndtr", 5)])
def test_error_functions(name, bound, dtype):
    x, true = special_values(name)
    held = x.astype(dtype) == x
    assert errors_in_eps(run(name, x[held].astype(dtype)), true[held]).max() < bound
    # SciPy's float64 is exact enough for float32. In the far tail it is itself off by some x² eps.
    x = arguments(dtype)
    errors = errors_in_eps(run(name, x), getattr(scipy.special, name)(x.astype(float)))
    assert errors.max() < bound if dtype == "float32" else np.all(errors[np.abs(x) < 26] < 1000)


@pytest.mark.parametrize("dtype", DTYPES)
def test_sigmoid(dtype):
    x = arguments(dtype)
    assert errors_in_eps(run("sigmoid", x), 1 / (1 + np.exp(-x.astype(np.longdouble)))).max() < 3


@pytest.mark.parametrize("dtype", DTYPES)
def test_tangent(dtype):
    x = arguments(dtype)
    got, true = run("tan", x), np.tan(x.astype(np.longdouble))
    assert np.nanmax(np.abs(got - true) / (1 + true**2)) < 3 * np.finfo(dtype).eps
    assert errors_in_eps(got, true)[np.abs(x) < 1].max() < 3


@pytest.mark.parametrize("dtype", DTYPES)
def test_remainder_is_numpys(dtype):
    x, random = arguments(dtype), np.random.default_rng(1)
    y = np.where(random.random(len(x)) < 0.5, random.permutation(x), 0.1).astype(dtype)
    x[::5] = y[::5] * random.integers(-99, 99, len(x[::5]))  # where the quotient may round either way
    pairs = np.array(np.meshgrid(SPECIAL, SPECIAL), dtype).reshape(2, -1)
    x, y = np.append(x, pairs[0]), np.append(y, pairs[1])
    np.testing.assert_array_equal(run("mod", x, y), x % y)


@numba.njit
def interpolate(x, table, count, out):
    for row in range(len(x) // W):
        store(address(out), row, tables.interp(load(address(x), row), address(table), count - count, count))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("count", [1, 2, 7, 49, 64, 1001])
def test_interpolation(count, dtype):
    """Absolute error under 4 eps of the largest value. A knot that stands twice makes a jump."""
    random = np.random.default_rng(count)
    table = np.array([np.sort(random.integers(-500, 500, count)) / 64, random.uniform(-1, 1, count)])
    x = np.resize(np.concatenate([SPECIAL, table[0], random.uniform(-9, 9, 3000)]), 4096).astype(dtype)
    interpolate(x, segments(table).astype(dtype).ravel(), count, got := np.empty_like(x))
    true = np.where(np.isnan(x), np.nan, np.interp(x, *table))
    assert errors_in_eps(got, true, absolute=True).max() < 4
