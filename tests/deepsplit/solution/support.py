"""What the tests of whole solutions share."""

import numpy as np
from scipy.stats import norm

from tests.support.ds_checks import equation

CALL = equation(mu="0.05 * x", sigma="0.2 * x", f="-0.05 * u", g="max(x - 100, 0)")
SPOTS = np.linspace(80, 120, 201)[:, None]


def black_scholes(spot, left=1.0):
    d1 = (np.log(spot / 100) + 0.07 * left) / (0.2 * left**0.5)
    return spot * norm.cdf(d1) - 100 * np.exp(-0.05 * left) * norm.cdf(d1 - 0.2 * left**0.5)


def relative_error(got, true):
    return np.linalg.norm(got - true) / np.linalg.norm(true)


def along_paths(posed, count=200):
    """Return points of the paths, and their times, which are on no grid."""
    times = (np.arange(10) + 0.618) / 10 * posed.T
    x = posed.paths(count, times, seed=1)
    return x.reshape(-1, x.shape[-1]), np.tile(times, count)
