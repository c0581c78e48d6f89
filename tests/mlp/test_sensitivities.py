"""MLP's Hessians and sensitivities, against closed forms."""

import functools
import pickle

import numpy as np
import pytest

import mlp
from mlp.compiler import cache
from mlp.coupled.followers import follower
from mlp.rerun import PicardRerun
from mlp.runtime import machine
from semilinear import Equation
from tests.support import options
from tests.support.options import assert_derivatives, option

solve = functools.partial(mlp.solve, threads=1)
ALL = ["K", "vol", "rate", "T"]


def test_a_basket_takes_few_draws_and_one_kernel(monkeypatch):
    draws, sources, draw = [], set(), PicardRerun.draw

    def counted(rerun, equation):
        draws.append(equation)
        return draw(rerun, equation)

    def compiled(*unit):
        sources.add(unit)
        return cache.code_address(*unit)

    monkeypatch.setattr(PicardRerun, "draw", counted)
    monkeypatch.setattr(machine, "code_address", compiled)
    equation = option(d=30, correlation=0.3)
    solve(equation, tol=1e-3, sensitivities=["K"])
    first, _ = set(sources), draws.clear()
    solve(equation, tol=1e-3, sensitivities=ALL)
    assert sources == first
    draws.clear()
    estimate = solve(equation, tol=1e-3, hessian=True, sensitivities=ALL)
    assert len(draws) < 45
    assert_derivatives(estimate, equation, functools.partial(options.call, correlation=0.3), 0.005)
    assert estimate.value == solve(equation, tol=1e-3).value


VECTOR = {"vol": [0.2, 0.2, 0.2], "rate": 0}
CASES = {
    "digital of a day": (
        option("x[0] > K", T=0.004, params={"K": 100.5}),
        options.digital,
        ["K", "vol", "T"],
    ),
    "vector and zero": (option(d=3, xi=[90, 100, 120], params=VECTOR), options.call, ["vol", "rate"]),
    "near a wall": (
        option(params={"B": 99.7}, box={"low": "B", "wall": 0}),
        options.down_and_out,
        ["B", "vol"],
    ),
    "discrete barrier": (
        option(params={"B": 95, "date": 0.5}, dates=[{"at": "date", "u": "u * (x[0] > B)"}]),
        options.out_at_a_date,
        ["B", "date", "T"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_known_derivatives(name):
    equation, price, names = CASES[name]
    assert_derivatives(solve(equation, tol=2e-3, hessian=True, sensitivities=names), equation, price, 0.03)


@pytest.mark.slow
def test_a_param_that_switches_on_a_nonlinearity_or_enters_xi():
    equation = Equation(d=1, T=1, xi="start", sigma=1, f="a * u**2", g="x[0]", params={"a": 0, "start": 0.5})
    estimate = solve(equation, tol=1e-2, sensitivities=["a", "start"])
    assert_derivatives(
        estimate, equation, lambda xi, T, a, start: start + a * (start**2 * T + T**2 / 2), 0.02
    )


@pytest.mark.slow
def test_time_steps_that_bias_a_derivative_are_reported():
    equation = Equation(
        d=1, T=1, xi=1, mu="b * x", sigma="sqrt(1 + x**2) / 9", f=0, g="x[0]**2", params={"b": 1}
    )
    with pytest.warns(RuntimeWarning) as caught:
        solve(equation, n=1, M=4000, runs=2, steps=4, gradient=True, hessian=True, sensitivities=["b"])
    texts = [str(warning.message) for warning in caught if "from the time steps" in str(warning.message)]
    assert [text.split(" has ")[0] for text in texts] == [
        "the gradient",
        "the Hessian",
        "the sensitivity to b",
    ]


def test_a_follower_reaches_other_processes(monkeypatch):
    reruns = []
    monkeypatch.setattr(PicardRerun, "of_value", lambda rerun: reruns.append(rerun) or rerun)
    solve(equation := option(d=30, correlation=0.3), tol=1e-2, sensitivities=["T"])
    own = follower(reruns[0].estimator, equation.replace(T=1.1))
    copy = pickle.loads(pickle.dumps(own))
    assert type(copy) is type(own) and np.array_equal(copy.guess.taus, own.guess.taus)


def test_a_start_on_a_knock_out_barrier_asks_for_atol():
    dead = Equation(
        d=1, T=1, xi=90, sigma="0.2 * x", f="-0.05 * u", g="max(x - 100, 0)", box={"low": 90, "wall": 0}
    )
    with pytest.raises(ValueError, match="atol"):
        mlp.solve(dead, tol=1e-3, threads=1)
