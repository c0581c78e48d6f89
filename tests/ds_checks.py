"""What the tests of deep splitting share."""

import numpy as np
import pytest
import torch
from stat_checks import Z

from semilinear import Equation


@pytest.fixture(autouse=True)
def one_thread():
    """As in a solve. Small tensors on several threads only spin, for tests that call the parts."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def equation(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": 1} | fields)


def assert_covers(estimate, true, tol):
    """The half-width holds at least two standard errors, and the bias."""
    low, high = estimate.interval
    assert np.all(high - low <= 2 * tol * np.abs(estimate.value) * (1 + 1e-9))
    assert np.all(np.abs(estimate.value - true) <= Z * estimate.stderr + estimate.bias), (estimate, true)
