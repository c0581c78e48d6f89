"""A `solution` must solve the PDE, and one that does raises no alarm."""

import numpy as np
import pytest

from semilinear import Equation, EquationError, exact
from semilinear.generator import problems


def closed_form(**fields):
    return exact(Equation(**({"d": 1, "T": 1, "sigma": 1, "f": 0} | fields)))


def black_scholes(spot=100, strike=100, vol=0.2, T=1, claimed="vol", digital=False):
    spread = f"({claimed} * sqrt(T - t))"
    below = f"((log(x / K) + 0.05 * (T - t)) / {spread} - {spread} / 2)"
    cash = f"exp(-0.05 * (T - t)) * ndtr{below}"
    return dict(
        T=T, xi=spot, mu="0.05 * x", sigma="vol * x", f="-0.05 * u", params=dict(K=strike, vol=vol),
        g="x > K" if digital else "max(x - K, 0)",
        solution=cash if digital else f"x * ndtr({below} + {spread}) - K * {cash}",
    )  # fmt: skip


PULSE = dict(f="where(0.4 < t < 0.4001, 100, 0)", g=1)
MODE = dict(d=2, xi=0.3, g="prod(cos(x))", solution="prod(cos(x)) * exp(t - T)")
JUMPS = dict(d=3, g="sum(x)**2", jumps=dict(rate=2, size="normal(0, 1)", correlation=0.5))
KOU = dict(rate=2, size="double_exponential(0.3, 5, 2)", kind="multiplicative", compensated=True)
NONLOCAL = dict(y="normal(x, 1)", f="u(y)", g="cos(x)")
RIGHT = {
    "stiff": dict(f="-1e7 * (u - 1)", g=2, solution="1 + exp(-1e7 * (T - t))"),
    "pulse": dict(**PULSE, solution="1 + 100 * clip(0.4001 - t, 0, 0.0001)"),
    "kink without noise": dict(mu=1, sigma=0, g="abs(x - 1)", solution="abs(x + T - t - 1)"),
    "kink where the noise ends": dict(xi=1.1, sigma="x - 1", g="abs(x - 1)", solution="abs(x - 1)"),
    "kink along the noise": dict(d=2, sigma=[1, 0], g="x[0] + abs(x[1])", solution="x[0] + abs(x[1])"),
    "start on an edge": dict(mu="1 - x", sigma="sqrt(x)", g="x", solution="1 + (x - 1) * exp(t - T)"),
    "correlation": dict(d=3, correlation=0.5, g="sum(x)**2", solution="sum(x)**2 + 6 * (T - t)"),
    "matrix": dict(d=2, sigma=[[1, "t"], [0, 1]], g="x[0] * x[1]", solution="x[0] * x[1] + (1 - t**2) / 2"),
    "large d": dict(d=5000, g="cos(sum(x) / sqrt(d))", solution="cos(sum(x) / sqrt(d)) * exp((t - T) / 2)"),
    "zero": dict(f="u", g=0, solution=0),
    "gradient": dict(d=3, f="sum(z)", g="sum(x)", solution="sum(x) + d * (T - t)"),
    "reflecting walls": dict(**MODE, box=dict(low=0, high="pi", wall="reflect")),
    "absorbing walls": dict(**MODE, box=dict(low="-pi / 2", high="pi / 2", wall=0)),
    "kink beyond a wall": dict(xi=0.1, box=dict(low=0, wall=0), g="max(x, 0)", solution="max(x, 0)"),
    "jumps": dict(**JUMPS, solution="sum(x)**2 + (3 + 2 * 6) * (T - t)"),
    "compensated jumps": dict(xi=1, sigma="x", jumps=KOU, g="x", solution="x"),
    "non-local term": dict(**NONLOCAL, solution="cos(x) * exp((exp(-1 / 2) - 1 / 2) * (T - t))"),
}
WRONG = {
    "volatility off by 1%": black_scholes(claimed="1.01 * vol"),
    "rate off by 0.02%": dict(g="cos(x)", solution="cos(x) * exp(0.5001 * (t - T))"),
    "pulse left out": dict(**PULSE, solution=1),
    "correlation left out": RIGHT["correlation"] | dict(solution="sum(x)**2 + 3 * (T - t)"),
    "large d": dict(d=5000, g="sum(x**2)", solution="sum(x**2) + d * (T - t) / 2"),
    "second component": dict(f=[0, "u[0]"], g=[1, 0], solution=[1, "t - T"]),
    "zero": dict(f=1, g=0, solution=0),
    "gradient left out": RIGHT["gradient"] | dict(solution="sum(x)"),
    "jumps taken as independent": dict(**JUMPS, solution="sum(x)**2 + (3 + 2 * 3) * (T - t)"),
    "jumps taken as compensated": RIGHT["compensated jumps"] | dict(jumps=KOU | dict(compensated=False)),
    "u(y) taken as u": dict(**NONLOCAL, solution="cos(x) * exp((T - t) / 2)"),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_solution_is_taken(name):
    assert closed_form(**RIGHT[name]).method == "closed form"


@pytest.mark.parametrize("name", WRONG)
def test_wrong_solution_is_refused_though_it_meets_g(name):
    with pytest.raises(EquationError, match="solution: leaves a residual"):
        closed_form(**WRONG[name])


@pytest.mark.parametrize(
    ("box", "finding"),
    [
        (dict(low=0, high=3, wall="reflect"), r"has a slope across the wall at x\[.\] = 3"),
        (dict(low=-1, high="pi / 2", wall=0), r"differs from box.wall on the wall at x\[.\] = -1"),
    ],
)
def test_solution_must_meet_the_walls(box, finding):
    with pytest.raises(EquationError, match=finding):
        closed_form(**MODE, box=box)


@pytest.mark.parametrize("payoff", ["max(x - 101, 0)", "x > 99"])
def test_payoff_is_no_solution_though_its_residual_vanishes_almost_everywhere(payoff):
    with pytest.raises(EquationError, match="kink or a jump"):
        closed_form(xi=100, sigma="0.2 * x", g=payoff, solution=payoff)


def test_black_scholes_raises_no_alarm_at_any_scale():
    assert closed_form(**black_scholes()).value == pytest.approx(10.450583572185565, rel=1e-14)
    random = np.random.default_rng(0)
    for i in range(24):
        spot, vol, T = 10 ** random.uniform([-6, -2.5, -3], [6, 0.3, 1.3])
        strike = spot * np.exp(vol * np.sqrt(T) * random.uniform(-8, 8) * (i % 3 > 0))
        assert closed_form(**black_scholes(spot, strike, vol, T, digital=i % 2)).value >= 0


def test_generated_solutions_solve_their_equations():
    manufactured = [posed for posed in problems(range(3)) if posed.solution]
    assert len(manufactured) >= 21
    for posed in manufactured:
        estimate = exact(Equation(**posed.equation.fields, solution=posed.solution))
        assert estimate.value == pytest.approx(posed.truth, rel=1e-12)
