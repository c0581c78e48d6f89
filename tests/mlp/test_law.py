"""The kernel's estimator has the law of the paper's."""

import numpy as np
import pytest

import mlp
import semilinear
from mlp.fixed.job import Job
from mlp.fixed.plan import draws
from mlp.fixed.run import Run
from mlp.runtime.workers import Threads
from tests.support import oracle
from tests.support.selection import slow_but
from tests.support.stat_checks import Z, assert_mean, assert_same_law

# Mean and standard deviation of V_{3,3} at d = 10, from 40,000 runs of the paper's C++ program.
LISTING = {
    "allen_cahn": ([0.27672], [0.02539]),
    "sine_gordon": ([0.28255], [0.02710]),
    "heat_system": ([0.48086, 2.45958], [0.02120, 0.09539]),
    "black_scholes": ([11.9856], [0.1798]),
}

# A system in which t, x, both components and the truncation all matter.
BUSY = semilinear.Equation(
    d=3,
    T=1.5,
    xi=[0.5, -1, 2],
    mu=0.3,
    sigma=0.8,
    r=1.2,
    f=["t * u[1] + cos(x[0]) - u[0]**2", "u[0] * mean(x) - 2 * t**2"],
    g=["max(x)", "sum(sin(x))"],
)
BUSY_ORACLE = oracle.Problem(
    f=lambda t, x, u: np.hstack(
        [t * u[:, 1:] + np.cos(x[:, :1]) - u[:, :1] ** 2, u[:, :1] * x.mean(1, keepdims=True) - 2 * t**2]
    ),
    g=lambda x: np.stack([x.max(1), np.sin(x).sum(1)], axis=1),
    X=lambda x, h, z: x + 0.3 * h + 0.8 * np.sqrt(h) * z,
    xi=np.array([0.5, -1, 2]),
    T=1.5,
    r=1.2,
)


@pytest.mark.parametrize(("name", "sampler"), [*((name, "auto") for name in LISTING), ("allen_cahn", "full")])
@pytest.mark.slow
def test_law_is_that_of_the_papers_program(name, sampler):
    mean, sd = map(np.array, LISTING[name])
    estimate = mlp.solve(semilinear.load(name, d=10), n=3, runs=20_000, sampler=sampler)
    assert_mean(estimate, mean, sd / np.sqrt(40_000))
    squares = (estimate.samples - estimate.value) ** 2
    error = squares.std(axis=0) * np.sqrt(1 / 20_000 + 1 / 40_000)
    assert np.all(np.abs(squares.mean(axis=0) - sd**2) < Z * error)


@pytest.mark.parametrize(
    ("n", "M"), [(1, 1), (1, 37), (2, 5), (3, 2), (4, 1), pytest.param(4, 3, marks=pytest.mark.slow)]
)
@pytest.mark.filterwarnings("ignore:.u. (exceeds r|reaches)")
def test_law_is_the_oracles(n, M):
    estimate = mlp.solve(BUSY, n, M=M, runs=5000)
    assert_same_law(estimate.samples, oracle.sample(BUSY_ORACLE, n, M, 5000))


@pytest.mark.parametrize("stratify", [False, True])
@pytest.mark.slow
def test_law_does_not_depend_on_where_the_tree_is_cut(stratify):
    samples = []
    for cut in range(4):
        job = Job.create(BUSY, 4, 2, stratify=stratify)
        vars(job.scheme)["plan"] = mlp.fixed.plan.plan_at(cut, 4, 2, True, job.scheme.point_work)
        job.compile()
        samples.append(np.array([Run(job, cut, i).finish(Threads(1)).value for i in range(3000)]))
    for other in samples[:-1]:
        assert_same_law(other, samples[-1])
    if not stratify:
        assert_same_law(samples[0], oracle.sample(BUSY_ORACLE, 4, 2, 20_000))


@pytest.mark.slow
def test_law_of_a_run_that_is_split_into_many_tasks():
    equation = semilinear.load("allen_cahn", d=2)
    estimate = mlp.solve(equation, 5, M=3, runs=2000, sampler="full")
    assert_same_law(estimate.samples, oracle.sample(oracle.allen_cahn(2), 5, 3, 2000))


@pytest.mark.parametrize("d", slow_but([1, 2, 3, 10, 131], 3))
@pytest.mark.parametrize("xi", [0, 0.7])
def test_radial_sampler_has_the_law_of_the_full_one(d, xi):
    equation = semilinear.load("allen_cahn", d=d, xi=xi, f="t * cos(norm(x)) / d - u**2")
    full, radial = (
        mlp.solve(equation, 3, M=2, runs=4000, sampler=sampler, seed=seed)
        for seed, sampler in enumerate(["full", "radial"])
    )
    assert (full.details["sampler"], radial.details["sampler"]) == ("full", "radial")
    assert_same_law(full.samples, radial.samples)


def test_counts_of_draws():
    assert [draws(n, n)[-1] for n in range(1, 9)] == [
        2, 18, 255, 4916, 121330, 3651594, 129686053, 5308793544,
    ]  # fmt: skip


@pytest.mark.slow
def test_stratification_cuts_the_error_five_times():
    equation = semilinear.load("allen_cahn", d=1000)
    plain, stratified = (
        np.sqrt(np.mean((mlp.solve(equation, 6, runs=256, stratify=s).samples - 0.00339612026) ** 2))
        for s in (False, True)
    )
    assert plain > 5 * stratified
