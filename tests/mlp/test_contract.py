"""What `mlp.solve` promises besides its law."""

import pickle

import numpy as np
import pytest

import mlp
from mlp.fixed.job import Job
from mlp.fixed.plan import draws, make_plan
from mlp.fixed.run import Run
from mlp.runtime.workers import Threads
from semilinear import Equation, EquationError, load
from tests.support.stat_checks import Z, assert_mean
from tests.support.truth import PAPER


@pytest.mark.parametrize(("d", "n"), [(10, 5), (300, 6)])
def test_same_bits_on_any_number_of_threads(d, n):
    equation = load("allen_cahn", d=d)
    values = [mlp.solve(equation, n, runs=1, sampler="full", threads=t).samples.tobytes() for t in (1, 2, 5)]
    assert len(set(values)) == 1


@pytest.mark.slow
def test_runs_are_independent_and_do_not_depend_on_their_number():
    equation = load("heat_system", d=10)
    many, few, other = (mlp.solve(equation, 3, runs=r, seed=s) for r, s in [(4000, 0), (3, 0), (4000, 1)])
    assert (many.samples[:3] == few.samples).all()
    assert len({*many.samples[:, 0], *other.samples[:, 0]}) == 8000
    for a, b in (many.samples[1:, 0], many.samples[:-1, 0]), (many.samples[:, 0], other.samples[:, 0]):
        assert abs(np.corrcoef(a, b)[0, 1]) < Z / np.sqrt(4000)


@pytest.mark.parametrize(("n", "M"), [(1, 1), (2, 7), (5, 5), (6, 6), (8, 8), (12, 1), (2, 1000)])
@pytest.mark.parametrize("point_work", [4, 1000, 100_000])
def test_tasks_cover_every_sample_once(n, M, point_work):
    plan = make_plan(n, M, True, point_work)
    covered = [0] * len(plan.terms)
    for index in range(min(len(plan), 300_000)):
        term, first, last = plan[index]
        assert first == covered[term] < last
        covered[term] = last
    if len(plan) <= 300_000:
        assert covered == [0 if term.fine >= 0 else term.samples for term in plan.terms]
    top_points = sum(term.samples for term in plan.terms if term.fine >= 0)
    assert plan.work // point_work + top_points == draws(n, M)[-1]


def test_saved_run_goes_on_to_the_same_bits():
    job = Job.create(load("allen_cahn", d=10), 5, sampler="full")
    job.compile()
    states = []
    whole = Run(job, 0, 0).finish(Threads(2), lambda run: states.append(run.save()))
    for state in states[0], states[len(states) // 2], states[-1]:
        run = Run(job, 0, 0)
        run.restore(state)
        before = run.seconds
        assert run.finish(Threads(1)).value.tobytes() == whole.value.tobytes()
        assert 0 < before < run.seconds


@pytest.mark.parametrize(
    "fields",
    [
        {"g": "sum(x**2) + x[0]"},
        {"g": "sum(x**4)"},
        {"g": "sum(x)**2"},
        {"g": "sum((x - 1)**2)"},
        {"g": "sum(abs(x))"},
        {"g": "max(x**2)"},
        {"g": "sum([1, 1, 1.001] * x**2)"},
        {"g": "sum(x**2 + 1e-30 * x)"},
        {"f": "u * mean(x)"},
        {"mu": 1e-9},
        {"mu": "-x"},
        {"sigma": [1, 1, 2]},
        {"sigma": "x"},
        {"sigma": "1 + t"},
        {"correlation": 0.1},
    ],
)
def test_what_only_looks_radial_is_not(fields):
    equation = load("allen_cahn", d=3, **fields)
    assert Job.create(equation, 2).settings.model.sampler == "full"
    with pytest.raises(EquationError, match="not radial"):
        mlp.solve(equation, 2, sampler="radial")


@pytest.mark.parametrize(
    "g", ["norm(x)", "mean(x * x)", "sum(1 + 2 * x**2 / 5)", "norm(2 * x)", "x @ x", "1"]
)
def test_radial_is_seen_through_its_spelling(g):
    assert Job.create(load("allen_cahn", d=3, g=g, xi=[1, 2, 3]), 2).settings.model.sampler == "radial"


@pytest.mark.slow
def test_radial_at_a_million_dimensions():
    equation = Equation(d=10**6, T=2, xi=0.5, sigma=3, f=0, g="sum(1 + 2 * x**2 / 5) / d")
    assert_mean(mlp.solve(equation, 1, M=100, runs=200), 1 + 0.4 * 18.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sampler"),
    [*((name, "auto") for name in PAPER), ("allen_cahn", "full"), ("heat_system", "full")],
)
def test_float32_bias_is_under_a_millionth(name, sampler):
    """Both precisions use the same random numbers, so their difference shows the bias with little noise."""
    for d, n in (10, 4), (1000, 3), (100_000, 2):
        narrow, wide = (
            mlp.solve(load(name, d=d), n, runs=20, sampler=sampler, dtype=dtype).samples
            for dtype in ("float32", "float64")
        )
        change = (narrow - wide) / wide
        assert np.all(np.abs(change.mean(axis=0)) + Z * change.std(axis=0) / np.sqrt(20) < 1e-6)


@pytest.mark.parametrize(
    ("fields", "true"),
    [
        ({"xi": 1e6, "sigma": 1e-3, "params": {"a": 1e6, "b": 1, "c": 0}}, 2e-6),
        ({"params": {"a": 1, "b": 1e60, "c": 0}}, 4e60),
        ({"params": {"a": 1, "b": 1e-60, "c": 0}}, 4e-60),
        ({"params": {"a": 1, "b": 1, "c": 1e9}}, 4),
    ],
)
@pytest.mark.slow
def test_what_float32_cannot_carry_gets_float64_or_a_message(fields, true):
    equation = Equation(**{"d": 2, "T": 1, "sigma": 1, "f": 0, "g": "(c + b * sum((x - a)**2)) - c"} | fields)
    estimate = mlp.solve(equation, 1, M=1000, runs=100)
    assert estimate.details["dtype"] == "float64"
    assert_mean(estimate, true)
    with pytest.raises(EquationError, match="float64"):
        mlp.solve(equation, 1, dtype="float32")


@pytest.mark.slow
def test_overflow_that_the_pilot_misses_is_redone_in_float64():
    equation = Equation(d=1, T=1, sigma=1, f=0, g="where(x > 4, log(exp(exp(10 * (x > 4)) / 100)), 0)")
    assert Job.create(equation, 1).settings.dtype == "float32"
    estimate = mlp.solve(equation, 1, M=2_000_000, runs=40)
    assert estimate.details["dtype"] == "float64"
    assert_mean(estimate, 3.167124e-5 * np.exp(10) / 100)


@pytest.mark.parametrize(
    ("params", "blamed"), [([-1, 1, 1], "g = sqrt"), ([1, -1, 1], "f = sqrt"), ([1, 1, -1], "sigma = sqrt")]
)
@pytest.mark.slow
def test_nan_names_its_formula_through_truncation(params, blamed):
    equation = Equation(
        d=2, T=1, r=1, g="sqrt(a + 0 * x[0])", f="sqrt(b + 0 * u)", sigma="sqrt(c + 0 * x)",
        params=dict(zip("abc", params, strict=True)),
    )  # fmt: skip
    with pytest.raises(EquationError, match=blamed):
        mlp.solve(equation, 3, dtype="float64")


def test_truncation_that_bites_is_reported():
    with pytest.warns(RuntimeWarning, match="raise r"):
        mlp.solve(load("allen_cahn", d=10, r=0.05), 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a level"),
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "whole number"),
        ({"n": 2, "M": 0}, "M must be"),
        ({"n": 2, "runs": 0}, "runs must be"),
        ({"n": 2, "seed": -1}, "seed must be"),
        ({"n": 2, "threads": 0}, "threads must be"),
        ({"n": 2, "sampler": "radail"}, "Did you mean 'radial'"),
        ({"n": 2, "dtype": "float16"}, "dtype"),
        ({"n": 2, "steps": 0}, "steps must be"),
        ({"n": 12, "sampler": "full", "threads": 2}, "years"),
        ({"n": 40, "M": 10**12}, "years"),
        ({"n": 2, "tol": 0.1}, "drop n"),
        ({"tol": -1}, "tol must be"),
        ({"tol": 0}, "positive"),
        ({"n": 2, "max_seconds": 1}, "needs a tolerance"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        mlp.solve(load("allen_cahn", d=100), **arguments)


def test_estimate_prints_and_pickles():
    estimate = mlp.solve(load("heat_system", d=10), 3)
    assert "±" in repr(estimate) and "sampler=radial" in repr(estimate)
    assert (pickle.loads(pickle.dumps(estimate)).samples == estimate.samples).all()
    assert estimate.stderr == pytest.approx(estimate.samples.std(axis=0, ddof=1) / np.sqrt(5))
