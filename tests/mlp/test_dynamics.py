"""Each kind of path has the right moments. With f = 0, V_1 is a plain mean of g(X_T)."""

import numpy as np
import pytest

import mlp
import semilinear
from mlp.coupled.batch import batch_key
from mlp.coupled.estimator import Estimator, Quota, Stratum
from mlp.coupled.initial_guess import InitialGuess
from mlp.fixed.job import Job
from mlp.fixed.run import Run
from mlp.kernel.state import TERMINAL
from mlp.runtime.workers import Threads
from mlp.settings import Settings
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_mean

XI, T = np.array([1.0, 2.0, 0.5]), 0.7
S, B, A = np.array([0.2, 0.5, 0.3]), np.array([-1.0, 0.0, 0.4]), np.array([0.3, -0.2, 1.0])
RHO = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
MATRIX = np.array([[0.3, 0.1, 0], [-0.2, 0.4, 0.1], [0.5, 0, 0.2]])
MOMENTS = ["x[0]", "x[1]", "x[2]", "x[0] * x[1]", "x[0] * x[2]", "x[1]**2", "x[2]**2"]


def problem(**fields):
    defaults = {"f": [0] * 7, "g": MOMENTS, "params": {"s": S, "b": B, "a": A}}
    return semilinear.Equation(d=3, T=T, xi=XI, **(defaults | fields))


def moments(mean, covariance):
    second = covariance + np.outer(mean, mean)
    return [*mean, second[0, 1], second[0, 2], second[1, 1], second[2, 2]]


def growth(rate):
    return np.where(rate == 0, T, np.expm1(rate * T) / np.where(rate == 0, 1, rate))


def linear(a, b, covariance):
    b = b * np.ones(3)
    return moments(XI * np.exp(b * T) + a * growth(b), covariance * growth(np.add.outer(b, b)))


def geometric(b, covariance):
    mean = XI * np.exp(b * T)
    return moments(mean, np.outer(mean, mean) * np.expm1(covariance * T))


def shared(rho):
    return np.outer(S, S) * np.where(np.eye(3), 1, rho)


EXACT = {
    "ornstein-uhlenbeck": ({"mu": "a + b * x", "sigma": "s"}, linear(A, B, np.diag(S**2))),
    "written entry by entry": (
        {"mu": ["0.3 - x[0]", -0.2, "1 + 0.4 * x[2]"], "sigma": np.diag(S)},
        linear(A, B, np.diag(S**2)),
    ),
    "matrix": ({"mu": "2 * (a - x)", "sigma": MATRIX}, linear(2 * A, -2, MATRIX @ MATRIX.T)),
    "matrix and correlation": (
        {"mu": "2 * (a - x)", "sigma": MATRIX, "correlation": RHO},
        linear(2 * A, -2, MATRIX @ RHO @ MATRIX.T),
    ),
    **{
        f"basket, correlation {rho}": (
            {"mu": "b * x", "sigma": "s * x", "correlation": rho},
            geometric(B, shared(rho)),
        )
        for rho in (0.6, -0.5, 1)
    },
    "basket, correlation matrix": (
        {"mu": "b * x", "sigma": "s * x", "correlation": RHO},
        geometric(B, shared(RHO)),
    ),
    # Each factor in t has the mean 1 over [0, T], or its square has, so the law at T is as without it.
    "term structure, correlated": (
        {"mu": "b * x * 2 * t / T", "sigma": "s * x * sqrt(3) * t / T", "correlation": RHO},
        geometric(B, shared(RHO)),
    ),
    "term structure, one for each": (
        {"mu": "b * x", "sigma": "s * x * where(t < T / [2, 3, 4], sqrt([2, 3, 4]), 0)"},
        geometric(B, shared(0)),
    ),
    "term structure, reverting": (
        {"mu": "(a + b * x) * 3 * (t / T)^2", "sigma": "s * sqrt(3) * t / T"},
        linear(A, B, np.diag(S**2)),
    ),
    "basket, matrix of formulas": (
        {"mu": "b * x", "sigma": lambda x: [[m * x[i] for m in MATRIX[i]] for i in range(3)]},
        geometric(B, MATRIX @ MATRIX.T),
    ),
}


@pytest.mark.parametrize("case", slow_but(EXACT, "ornstein-uhlenbeck", "written entry by entry"))
def test_exact_sampling(case):
    fields, true = EXACT[case]
    estimate = mlp.solve(problem(**fields), 1, M=50_000, runs=60)
    assert not estimate.time_step_bias
    assert_mean(estimate, true)


@pytest.mark.parametrize("d", [1, 7, 128, 129, 300])
@pytest.mark.slow
def test_every_coordinate_meets_its_own_coefficients(d):
    """On the fused path, across the edges of blocks."""
    s, w = np.linspace(0.1, 0.4, d), np.cos(np.arange(d))
    equation = semilinear.Equation(
        d=d, T=1, xi=1 + s, mu="-s * x", sigma="s * x", f=0, g="sum(w * x**2)", params={"s": s, "w": w}
    )
    assert_mean(mlp.solve(equation, 1, M=5001, runs=60), np.sum(w * (1 + s) ** 2 * np.exp(s**2 - 2 * s)))


@pytest.mark.slow
def test_wild_geometric_paths_take_the_checked_exponential():
    equation = semilinear.Equation(d=2, T=1, xi=1, sigma="12 * x", f=0, g="mean(log(x))")
    assert_mean(mlp.solve(equation, 1, M=10_000, runs=60), -72)


def euler_moments(steps):
    """Of the scheme itself for dX = (1 - mean X) dt + sigma dW, sigma = [[x1, 1/2], [0, 1]]."""
    mean, second, h = np.array([1.0, 2.0]), np.outer([1, 2], [1, 2]), 1 / steps
    for _ in range(steps):
        step, shift = np.eye(2) - h / 2, np.full(2, h)
        noise = np.array([[second[1, 1] + 0.25, 0.5], [0.5, 1]]) * h
        cross = np.outer(step @ mean, shift)
        second = step @ second @ step.T + cross + cross.T + np.outer(shift, shift) + noise
        mean = step @ mean + shift
    return np.array([mean[0], second[0, 0], second[0, 1]])


GENERAL = semilinear.Equation(
    d=2, T=1, xi=[1, 2], mu="1 - mean(x)", sigma=[["x[1]", 0.5], [0, 1]],
    f=[0, 0, 0], g=["x[0]", "x[0]**2", "x[0] * x[1]"],
)  # fmt: skip


@pytest.mark.filterwarnings("ignore:the time-step bias")
@pytest.mark.slow
def test_euler_has_weak_order_one():
    limit, errors = euler_moments(20_000), []
    for steps in 4, 8, 16:
        estimate = mlp.solve(GENERAL, 1, M=200_000, runs=40, steps=steps)
        assert estimate.time_step_bias and "time-step bias" in repr(estimate)
        assert_mean(estimate, euler_moments(steps))
        errors.append(euler_moments(steps)[0] - limit[0])
        assert abs(errors[-1]) < estimate.bias[0] < 2 * abs(errors[-1])
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_merged_steps_follow_the_same_paths():
    settings = Settings.create(GENERAL, "auto", "auto", 8, False, coupled=True)
    estimator = Estimator(settings, InitialGuess.zero(settings.program.clock, 3))
    key, go = batch_key(0, "test", 0), np.zeros(1, np.int64)
    whole, gain = (estimator.sample(key, 0, Quota(Stratum(TERMINAL, j), 1000, 16, 1), go) for j in (0, 1))
    spread = gain.std(axis=0)
    assert np.all(spread < whole.std(axis=0) / 3)
    assert np.all(np.abs(gain.mean(axis=0) - euler_moments(16) + euler_moments(8)) < Z * spread / 256**0.5)


@pytest.mark.parametrize(
    "fields",
    [
        {"mu": "b * x", "sigma": 1, "correlation": 0.5},
        {"mu": 1, "sigma": "x"},
        {"mu": "t", "sigma": "x"},
        {"mu": ["x[1]", "x[0]", 0], "sigma": 1},
        {"mu": 0, "sigma": "abs(x)"},
        {"mu": 0, "sigma": "x[0]"},
        {"mu": "-mean(x)", "sigma": 1},
    ],
)
def test_what_only_looks_solvable_is_stepped(fields):
    assert Job.create(problem(**fields), 1).settings.steps


@pytest.mark.parametrize(
    "g", ["max(x) - min(w * x^2)", "prod(x)^(1/d) + x[1]", "mean(log(x / w)^2)", "log(max(sqrt(x)))"]
)
@pytest.mark.slow
def test_paths_in_logarithms_give_the_same_samples(g):
    """The sum of x keeps the paths geometric."""
    fields = {"mu": "b * x", "sigma": "s * x", "f": "sin(u) * min(x)", "params": {"s": S, "b": B, "w": XI}}
    jobs = [Job.create(problem(g=g + extra, **fields), 2) for extra in ("", " + 0 * sum(x)")]
    assert [job.settings.model.logarithmic for job in jobs] == [True, False]
    a, b = (Run(job, 0, 0).finish(Threads(1)).value for job in jobs)
    assert a == pytest.approx(b, rel=1e-5)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.slow
def test_square_root_step_has_its_mean_and_variance(dtype):
    """One step of dX = 2 √X dW, from where it is nearly normal to where most paths end in 0."""
    for xi in 100, 3, 2, 0.1:
        equation = semilinear.Equation(
            d=1, T=1, xi=xi, sigma="2 * sqrt(x)", f=[0] * 3, g=["x", "(x - c)^2", "x < 0"], params={"c": xi}
        )
        job = Job.create(equation, 1, 20_000, steps=1, dtype=dtype)
        samples = np.array([Run(job, 0, i).finish(Threads(1)).value for i in range(40)])
        assert np.all(np.abs(samples.mean(axis=0) - [xi, 4 * xi, 0]) <= Z * samples.std(axis=0) / 40**0.5)
