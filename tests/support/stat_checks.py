"""Statistical assertions. Each has a false-alarm rate of about 1e-5."""

import numpy as np
from scipy import stats

Z = 4.5
ALPHA = 1e-5


def assert_mean(estimate, true, uncertainty=0.0):
    error = np.abs(estimate.value - true)
    assert np.all(error <= Z * np.hypot(estimate.stderr, uncertainty)), (estimate, true)


def assert_same_law(a, b):
    for x, y in zip(a.T, b.T, strict=True):
        for u, v in (x, y), ((x - x.mean()) ** 2, (y - y.mean()) ** 2):
            assert abs(u.mean() - v.mean()) < Z * np.sqrt(u.var() / len(u) + v.var() / len(v))
        assert stats.ks_2samp(x, y).pvalue > ALPHA


def assert_covers(estimate, true, tol):
    """A half-width is at least two standard errors, so Z / 2 of them make Z."""
    half_width = np.ptp(estimate.interval, axis=0) / 2
    assert np.all(np.abs(estimate.value - true) <= Z / 2 * half_width), (estimate, true)
    assert np.all(half_width <= tol * np.abs(estimate.value) * (1 + 1e-9)), estimate
