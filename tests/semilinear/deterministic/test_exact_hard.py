"""`exact` on what a grid could step over: events in time, narrow features, far tails and edges."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, gammainc
from scipy.stats import chi2, ncx2, norm

from semilinear import Equation, EquationError, exact

EXP = np.exp


def case(name, true, error=1e-8, slow=False, **fields):
    """`error` is the largest stated error that is still useful, as a share of the value."""
    return pytest.param(fields, true, error, id=name, marks=[pytest.mark.slow] if slow else [])


def equation(**fields):
    return Equation(**({"d": 1, "T": 1, "sigma": 1, "f": 0} | fields))


def at_the_money(variance):
    return 2 * norm.cdf(np.sqrt(variance) / 2) - 1


def seasonal_mean():
    return 10 + 5 * EXP(-16) + 10 * (1 - EXP(-16)) * 2 / (4 + 4 * np.pi**2)


def cole_hopf(power):
    def integrand(log_q):
        return EXP(chi2.logpdf(EXP(log_q), 100) + log_q - power * np.log(0.5 + EXP(log_q)))

    return quad(integrand, -10, 7, epsabs=0, epsrel=1e-12, points=range(6))[0]


CALL = dict(xi=1, g="max(x - 1, 0)")
HJB = dict(d=100, sigma="sqrt(2)", g="exp(-lam * log((1 + sum(x**2)) / 2))")

IN_TIME = [
    case("step", at_the_money(0.052), sigma="where(t < 0.9, 0.2, 0.4) * x", **CALL),
    case("one day", at_the_money(0.05), sigma="where(0.3 <= t < 0.3 + 1/252, 1.6, 0.2) * x", **CALL),
    case("pulse in f", 1.2, f="where(0.4 < t < 0.402, 100, 0)", g=1),
    case("pulse near rounding", 2, 1e-4, f="where(0.4 < t < 0.4 + 1e-9, 1e9, 0)", g=1),
    case("smooth bump", 1 + np.sqrt(np.pi), 1e-7, slow=True, f="1e6 * exp(-((t - 0.4) / 1e-6)**2)", g=1),
    case("cycle", seasonal_mean(), T=8, xi=15, mu="2 * (10 + 5 * cos(2 * pi * t) - x)", g="x"),
    case("fast cycle", 1.5, slow=True, f="sin(2 * pi * 50 * t)**2", g=1),
    case("weekends", at_the_money(0.03), slow=True, sigma="where(t % 0.25 < 0.1875, 0.2, 0) * x", **CALL),
    case("table", 7 / 3, slow=True, sigma="interp(t, [0, 0.3, 1], [1, 2, 1])", g="x**2"),
    case("pulse of drift", 0.5, 1e-6, slow=True, mu="where(0.5 < t < 0.501, 2e4, 0)", g="x > 20"),
    case("noise only at the end", 0.1 * norm.pdf(0), sigma="t > 0.99", g="max(x, 0)"),
    case("singular source", 2, 1e-5, slow=True, f="1 / sqrt(T - t)", g=0),
    case("radial, step in t", chi2.sf(3, 5), d=5, sigma="where(t < 0.99, 1, 10)", g="sum(x**2) > 3 * 1.99"),
    case(
        "ridge term structure",
        np.cos(1) * EXP(-2 / 3),
        d=2, mu="t", sigma="t * [1, 1]", correlation=1, g="cos(sum(x))",
    ),
]  # fmt: skip

IN_SPACE = [
    case("window", 1e-7 * norm.pdf(0.3), 1e-5, slow=True, g="abs(x - 0.3) < 5e-8"),
    case("spike", 1e-5 * norm.pdf(0.3) * np.sqrt(np.pi), slow=True, g="exp(-((x - 0.3) / 1e-5)**2)"),
    case("jump in f", EXP(-2.5) * np.i0(2.5), f="-5 * (x > 0) * u", g=1),
    case("jump in sigma", 1 / 3, slow=True, sigma="where(x > 0, 2, 1)", g="x > 0"),
    case("jump in mu", 0.1, T=10, mu="where(x > 0, -5, 5)", g="abs(x)"),
    case("singular f", 2 * np.sqrt(2 / np.pi), 1e-5, slow=True, d=3, f="1 / norm(x)", g=0),
    case("far from 0", 1e-3 * norm.pdf(0), xi=1e6, sigma=1e-3, g="max(x - 1e6, 0)"),
    case("tiny", 1e-200 * EXP(-0.5), g="1e-200 * cos(x)"),
    case("far tail", norm.sf(10), 1e-4, slow=True, g="x > 10"),
    case("window in a far tail", norm.sf(10) - norm.sf(10.001), 1e-4, slow=True, g="10 < x < 10.001"),
    case("Cole-Hopf, 40", cole_hopf(40), 1e-5, slow=True, **HJB, params={"lam": 40}),
    case("f favours far paths", EXP(100 / 6), 1e-3, slow=True, f="10 * x * u", g=1),
    case("f keeps paths near", np.cosh(np.sqrt(2e4)) ** -0.5, 1e-4, slow=True, f="-1e4 * x**2 * u", g=1),
    case("logarithm of a small u", EXP(-EXP(-1)), slow=True, sigma=0, xi=1, f="-u * log(u)", g="exp(-x**2)"),
]

DYNAMICS = [
    case("stiff f", 1e6 / (1e6 + 0.5), f="1e6 * (cos(x) - u)", g=0),
    case("stiff drift", norm.sf(1), slow=True, xi=5, mu="-5000 * x", g="x > 0.01"),
    case("spreading drift", norm.cdf(0.3 * np.sqrt(6)), slow=True, T=10, xi=0.3, mu="3 * x", g="x > 0"),
    case("drift far beyond the noise", 1e-5 * norm.pdf(0), mu=5, sigma=1e-5, g="max(x - 5, 0)"),
    case("two wells", 0.5, slow=True, T=2000, xi=1, mu="x - x**3", sigma=0.5, g="x > 0"),
    case("no noise", EXP(-1) + 0.5, 1e-6, slow=True, xi=1, mu="-x", sigma=0, f="t", g="x"),
    case("no motion", 2 * EXP(1), xi=2, sigma=0, f="u", g="x"),
    case("wide geometric paths", at_the_money(9), sigma="3 * x", **CALL),
    case(
        "fast growth",
        at_the_money(0.04),
        1e-6, slow=True, xi=EXP(-10), mu="10 * x", sigma="0.2 * x", g="max(x - 1, 0)",
    ),
    case("negative power", EXP(6), slow=True, xi=1, sigma="x", g="x**-3"),
    case("start on the edge", 0.05 * (1 - EXP(-2)), mu="2 * (0.05 - x)", sigma="sqrt(x)", g="x"),
    case(
        "root on the edge",
        np.sqrt(2) * gamma(0.75) / gamma(0.25),
        1e-5, slow=True, mu=0.5, sigma="2 * sqrt(x)", g="sqrt(x)",
    ),
    case("two edges", 0.21 * EXP(-1), xi=0.3, sigma="sqrt(x * (1 - x))", g="x * (1 - x)"),
    case("survival", 1 - EXP(-1), xi=0.5, sigma="sqrt(max(x, 0))", g="x > 0"),
    case("survival, CEV", gammainc(1 / 1.4, 1 / 0.98), slow=True, xi=1, sigma="max(x, 0)**0.3", g="x > 0"),
    case("noise ends above", 2 * norm.cdf(1) - 1, sigma="x < 1", g="x < 1"),
    case(
        "radial, reverting",
        ncx2.sf(3, 5, 10 / (EXP(2) - 1)),
        d=5, xi=1, mu="-x", g="sum(x**2) > 1.5 * (1 - exp(-2))",
    ),
    case("radial digital, huge d", chi2.sf(1e6, 1e6), 1e-5, slow=True, d=10**6, g="sum(x**2) > 1e6"),
]  # fmt: skip


@pytest.mark.parametrize(("fields", "true", "error"), IN_TIME + IN_SPACE + DYNAMICS)
def test_right_within_a_useful_error(fields, true, error):
    estimate = exact(equation(**fields))
    assert abs(estimate.value - true) <= estimate.stderr < error * abs(true)


def test_bond_under_a_square_root_rate_that_touches_zero():
    bond = equation(T=5, xi=0.05, mu="0.1 * (0.1 - x)", sigma="0.5 * sqrt(maximum(x, 0))", f="-x * u", g=1)
    assert exact(bond).value == pytest.approx(0.8216564, abs=5e-8)


def test_value_that_cancels_is_zero_within_its_error():
    estimate = exact(equation(f="sin(u)", g="x"))
    assert abs(estimate.value) <= estimate.stderr < 1e-9


def test_ripple_below_zero_does_not_stop_a_logarithm():
    plain, guarded = (exact(equation(f=f"-u * log({u})", g="exp(-x**2)")) for u in ("u", "max(u, 1e-30)"))
    assert abs(plain.value - guarded.value) <= plain.stderr + guarded.stderr < 1e-7


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (dict(f="0 < x - t - 1.5 < 1e-4", g=0), "moves with t"),
        (dict(mu=1, sigma="x > -1", g="x"), "ends abruptly"),
        (dict(xi=1, sigma="x**2", g="x"), "spread too far"),
        (dict(g="cos(1e6 * x)"), "too often in x"),
        (dict(T=2, f="u**2", g=1), "stalls at t = 1"),
    ],
)
def test_giving_up_names_the_cause_and_the_solver_to_try(fields, reason):
    with pytest.raises(EquationError, match=f"{reason}.*Try mlp.solve"):
        exact(equation(**fields))


def test_reference_stands_in_when_the_solve_gives_up():
    reference = [dict(d=1, value=0.68, uncertainty=0.01, source="a strict local martingale")]
    assert exact(equation(xi=1, sigma="x**2", g="x", reference=reference)).method == "reference"


@pytest.mark.parametrize(
    ("fields", "formula"),
    [
        (dict(g="log(x)"), "g"),
        (dict(f="log(x)", g=1), "f"),
        (dict(xi=0.1, mu=-1, sigma="sqrt(x)", g=1), "sigma"),
    ],
)
def test_undefined_formula_is_named(fields, formula):
    with pytest.raises(EquationError, match=f"{formula} = .* gave a NaN"):
        exact(equation(**fields))
