"""The law of deep splitting's paths."""

import numpy as np
import pytest
import torch

from deepsplit.problem import Problem
from deepsplit.splitting.pilots import stable_substeps
from semilinear import Equation
from tests.support.ds_checks import one_thread  # noqa: F401
from tests.support.stat_checks import Z


def problem_of(**fields):
    equation = Equation(**{"d": 1, "T": 1, "f": 0, "g": 0} | fields)
    return Problem(equation, torch.Generator().manual_seed(0), torch.float64)


def assert_mean(samples, true):
    assert abs(samples.mean() - true) < Z * samples.std() / np.sqrt(len(samples))


def test_a_term_structure_is_exact_in_one_step_with_its_correlation():
    sigma = "v * where(t < 0.9, 0.2, 0.6) * x"
    problem = problem_of(d=2, xi=1, mu="t * x", sigma=sigma, correlation=0.5, params={"v": [1, -2]})
    assert not problem.traits.stepped
    x = problem.sample(np.array([0, 1.0]), 200_000)
    assert_mean(x[:, 0] * x[:, 1], np.exp(1 - (0.9 * 0.04 + 0.1 * 0.36)))


def test_a_volatility_of_each_coordinates_own_has_second_order():
    """E X² of a geometric motion that the algebra does not recognise. Euler's rule gives (1 + h/4)^N."""
    problem = problem_of(xi=1, sigma="abs(x) / 2")
    nodes, weights = (torch.tensor(part) for part in np.polynomial.hermite_e.hermegauss(8))

    def error(steps):
        ends = problem.motion.diffusion.move(0, 1 / steps, problem.xi.expand(8, 1), nodes[:, None])
        return float(weights @ ends[:, 0] ** 2 / weights.sum()) ** steps - np.exp(0.25)

    assert np.log2(error(4) / error(8)) == pytest.approx(2, abs=0.1)


def test_coarser_paths_share_the_noise_of_the_finest():
    problem = problem_of(d=2, mu=["where(t < 0.3, 1, 0) + 0 * sin(x[1])", "0"], sigma=1)
    assert problem.traits.stepped
    legs = problem.motion.advance(0, 1, [problem.xi.expand(5, -1)] * 3, 8, paired=True)
    problem.generator.manual_seed(0)
    z = problem.motion.transition(0, 1, problem.xi.expand(5, -1), 8).z
    true = torch.tensor([0.3, 0]) + torch.stack([z, -z])
    assert all(torch.allclose(leg.x, true, atol=1e-6) for leg in legs)


@pytest.mark.parametrize(("rate", "least", "most"), [(1, 16, 16), (100, 200, 1024)])
def test_substeps_are_raised_until_a_quarter_of_them_is_stable(rate, least, most):
    equation = problem_of(d=2, xi=[1, 0], mu=[f"{rate} * (x[1] - x[0])", "0"], sigma=0.1).equation
    substeps = stable_substeps(equation, np.linspace(0, 1, 5), 4)
    assert least <= 4 * substeps <= most
