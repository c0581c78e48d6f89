"""The generator, the normals and the chi-squares, on 1e8 draws. Limits are 4.5 standard errors."""

import numba
import numpy as np
import pytest
from scipy import stats

import semilinear
from mlp.fixed.job import Job
from mlp.kernel import draws
from mlp.kernel.state import BLOCK, GENERATOR_ROWS
from mlp.simd.lanes import W, address, load, skip, store

Z = 4.5
ALPHA = 1e-5
CHUNK, CHUNKS = 2**21, 48


@numba.njit
def seed(generator, key, term, item):
    draws.seed(address(generator), address(key), term, item)


@numba.njit
def fill(generator, out):
    for row in range(0, out.size // W, BLOCK):
        draws.fill_normals(address(generator), skip(address(out), row), min(BLOCK, out.size // W - row))


@numba.njit
def to_chi_square(generator, z, a):
    for row in range(z.size // W):
        normal, word = load(address(z), row), draws.words(address(generator))
        shape, c = normal * 0.0 + a, normal * 0.0 + (9 * a) ** -0.5
        value = draws.chi_square(address(generator), normal, word, shape, c)
        store(address(z), row, value)


@numba.njit
def raw(generator, out):
    for row in range(out.size // W):
        store(address(out), row, draws.words(address(generator)))


@numba.njit
def tally(values, low, width, counts, moments):
    for value in values:
        counts[min(max(int((value - low) / width + 1), 0), len(counts) - 1)] += 1
        square = value * value
        moments[0] += value
        moments[1] += square
        moments[2] += square * value
        moments[3] += square * square


def stream(seed_=0, run=0, term=0, item=0):
    generator = np.zeros(GENERATOR_ROWS * W, np.uint32)
    seed(generator, Job.create(semilinear.load("allen_cahn", d=10), 3).key(seed_, run), term, item)
    return generator


def normals(generator, size=CHUNK, dtype="float32"):
    out = np.empty(size, dtype)
    fill(generator, out)
    return out


def check_law(chunks, law):
    """Moments, both tails out to 5σ's probability, and a χ² test on fine bins."""
    mean, sd = law.mean(), law.std()
    edges = np.linspace(*law.ppf([1e-8, 1 - 1e-8]), 4001)
    counts, moments = np.zeros(len(edges) + 1, np.int64), np.zeros(4)
    for values in chunks:
        standard = (values.astype(float) - mean) / sd
        tally(standard, (edges[0] - mean) / sd, (edges[1] - edges[0]) / sd, counts, moments)
    size = counts.sum()
    assert size >= 1e8
    ends = dict(zip(("lb", "ub"), law.ppf([1e-15, 1 - 1e-15]), strict=True))
    true = [law.expect(lambda x, p=p: ((x - mean) / sd) ** p, **ends) for p in range(9)]
    for p in range(1, 5):
        assert abs(moments[p - 1] / size - true[p]) < Z * np.sqrt((true[2 * p] - true[p] ** 2) / size)
    expected = size * np.diff(law.cdf([-np.inf, *edges, np.inf]))
    for sigmas in 2, 3, 4, 5:
        low, high = np.searchsorted(edges, law.ppf(stats.norm.cdf([-sigmas, sigmas])))
        for tail in slice(0, low + 1), slice(high + 1, None):
            assert abs(counts[tail].sum() - expected[tail].sum()) < Z * np.sqrt(expected[tail].sum())
    full = expected > 20
    assert stats.chi2.sf(np.sum((counts - expected)[full] ** 2 / expected[full]), full.sum()) > ALPHA


def test_generator_is_numpys_sfc64():
    generator = stream()
    state = generator[: 4 * W].view(np.uint64).reshape(4, -1).copy()
    out = np.empty(100 * W, np.uint32)
    raw(generator, out)
    for column in range(W // 2):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": state[:, column].copy()}}
        assert (out.view(np.uint64).reshape(100, -1)[:, column] == reference.random_raw(100)).all()


@pytest.mark.slow
def test_normals():
    generator = stream()
    check_law((normals(generator) for _ in range(CHUNKS)), stats.norm())


def chi_squares(generator, degrees, dtype):
    z = normals(generator, dtype=dtype)
    to_chi_square(generator, z, degrees / 2 - 1 / 3)
    return z


@pytest.mark.parametrize(
    ("degrees", "dtype"), [(2, "float32"), (9, "float32"), (999, "float32"), (999_999, "float64")]
)
@pytest.mark.slow
def test_chi_squares(degrees, dtype):
    generator = stream(term=degrees)
    check_law((chi_squares(generator, degrees, dtype) for _ in range(CHUNKS)), stats.chi2(degrees))


@pytest.mark.slow
def test_huge_chi_squares_in_float32_are_the_float64_ones_rounded():
    """At a million degrees, 1e8 draws resolve the spacing of float32, so bins cannot test these."""
    ratio = chi_squares(stream(), 999_999, "float32") / chi_squares(stream(), 999_999, "float64")
    assert np.abs(ratio - 1).max() < 4 * np.finfo("float32").eps
    assert abs(ratio.mean() - 1) < np.finfo("float32").eps


def test_float32_normals_are_the_float64_ones_rounded():
    """So the float32 polynomials are measured against exact Box-Muller, on the same words."""
    narrow, wide = normals(stream()), normals(stream(), dtype="float64")
    assert np.quantile(np.abs(narrow - wide), 0.9999) < 1e-5
    assert abs(np.mean(narrow.astype(float) ** 2 - wide**2)) < 1e-7


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_tail_is_cut_at_6_55(dtype):
    z = normals(np.zeros(GENERATOR_ROWS * W, np.uint32), 2 * W, dtype)  # this state's first word is 0
    assert np.hypot(z[0], z[W]) == pytest.approx(np.sqrt(62 * np.log(2)), rel=1e-6)


@pytest.mark.slow
def test_lanes_and_rows_are_uncorrelated():
    """Among 64 consecutive numbers: 16 lanes, both halves of a pair, and the next pair."""
    generator, products = stream(), np.zeros((128, 128))
    for _ in range(CHUNKS):
        z = normals(generator).reshape(-1, 64)
        z = np.hstack([z, (z * z - 1) / np.float32(np.sqrt(2))])
        products += z.T @ z
    scores = products[np.triu_indices(128, 1)] / np.sqrt(CHUNKS * CHUNK / 64)
    same = (np.subtract(*np.triu_indices(128, 1)) == -64).astype(bool)  # z and its own square: sd √5
    assert stats.chi2.sf(np.sum(scores[~same] ** 2), np.sum(~same)) > ALPHA
    assert np.abs(scores[~same]).max() < stats.norm.isf(ALPHA / len(scores) / 2)


@pytest.mark.parametrize("axis", ["seed_", "run", "term", "item"])
@pytest.mark.slow
def test_neighbouring_streams_are_uncorrelated(axis):
    """Long streams, and the very first numbers of many, where weak seeding would show."""
    for count, size in (CHUNKS // 4 + 1, CHUNK), (2000, 2 * W):
        z = np.array([normals(stream(**{axis: i}), size) for i in range(count)])
        for values in z, (z * z - 1) / np.float32(np.sqrt(2)):
            product = values[1:] * values[:-1]
            assert abs(product.mean(dtype=float)) < Z / np.sqrt(product.size)
