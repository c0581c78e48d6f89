"""What the tests of deep splitting share."""

import dataclasses

import numpy as np
import pytest
import torch

from deepsplit.error import measure
from deepsplit.presets import Preset
from deepsplit.problem import Problem
from deepsplit.splitting import backward
from semilinear import Equation
from tests.support.stat_checks import Z

TINY = Preset(steps=4, iterations=10, substeps=4)


@pytest.fixture(autouse=True)
def one_thread():
    """As in a solve. Small tensors on several threads only spin, for tests that call the parts."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def equation(**fields):
    return Equation(**{"d": 1, "T": 1, "sigma": 1, "f": 0, "g": 1} | fields)


def assert_interval_holds(estimate, true, tol):
    """The interval is narrow enough, and holds the truth once its noise is widened from 95% to Z."""
    low, high = estimate.interval
    assert np.all(high - low <= 2 * tol * np.abs(estimate.value) * (1 + 1e-9))
    slack = (Z - 1.96) * estimate.stderr
    assert np.all((low - slack <= true) & (true <= high + slack)), (estimate, true)
    assert np.all(np.abs(estimate.value - true) <= Z * estimate.stderr + estimate.bias), (estimate, true)


def problem_of(posed, dtype=torch.float32):
    return Problem(posed, torch.Generator().manual_seed(0), dtype)


@torch.no_grad()
def corrected(posed, paths=4000, **settings):
    """A moments of the value of a small scheme, without its networks' error of first order."""
    problem, preset = problem_of(posed), dataclasses.replace(TINY, **settings)
    preset = dataclasses.replace(preset, precise_fits=problem.traits.correction_share > 0)
    scheme = backward.learn(problem, problem.properties.grid(preset.steps), preset)
    return measure.sample(measure.residuals, problem, [scheme], preset.substeps, paths)["value"]


def assert_near(moments, true, bias=0.0):
    """Within the noise, which must be small, and a bias that is given."""
    assert np.all(np.abs(moments.mean - true) < Z * moments.stderr + bias + 1e-5), (
        moments.mean,
        moments.stderr,
        true,
    )
    assert np.all(moments.stderr < 0.01 * np.abs(true))


def orders(posed, true, steps, **settings):
    errors = np.array([corrected(posed, steps=n, **settings).mean - true for n in steps])
    return np.log2(errors[:-1] / errors[1:]).ravel()
