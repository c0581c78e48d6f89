"""`exact` with a gradient, geometric paths, walls, jumps and non-local terms, against known values."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, norm, poisson

from semilinear import Equation, EquationError, exact, load

EXP = np.exp


def case(name, true, error=1e-7, slow=True, **fields):
    """`error` is the largest stated error that is still useful, as a share of the value."""
    return pytest.param(fields, true, error, id=name, marks=[pytest.mark.slow] if slow else [])


def equation(**fields):
    return Equation(**({"d": 1, "T": 1, "sigma": 1, "f": 0} | fields))


def hjb(lam):
    def integrand(log_q):
        return EXP(chi2.logpdf(EXP(log_q), 100) + log_q - lam * np.log(0.5 + EXP(log_q)))

    return -np.log(quad(integrand, -10, 7, epsabs=0, epsrel=1e-12, points=range(6))[0]) / lam


def far_prize():
    return np.log(
        quad(lambda x: norm.pdf(x) * EXP(75 * norm.cdf(x - 9)), -10, 20, epsrel=1e-12, points=[10])[0]
    )


def black(variance):
    """A call at the money on a price of 1 whose logarithm has no drift."""
    return EXP(variance / 2) * norm.cdf(np.sqrt(variance)) - 0.5


def survival(start):
    """Of a standard Brownian motion in [0, 1], over a time of 1."""
    return sum(4 / (n * np.pi) * np.sin(n * np.pi * start) * EXP(-((n * np.pi) ** 2) / 2) for n in (1, 3, 5))


HJB = dict(d=100, sigma="sqrt(2)", g="log((1 + sum(x**2)) / 2)")
GRADIENTS = [
    case("control, 1", hjb(1), slow=False, **HJB, f="-sum(grad(u)**2)"),
    case("control, 50", hjb(50), **HJB, f="-50 * sum(grad(u)**2)"),
    case("drift out of the noise's reach", 0.5, 1e-5, d=4, f="6 * sum(z)", g="sum(x) > 24"),
    case("bounded drift", norm.cdf(1), 1e-5, f="3 * abs(z)", g="x < -2"),
    case("control to a far prize", far_prize(), 1e-4, f="z**2 / 2", g="75 * ndtr(x - 9)"),
    case("unequal volatilities", 6, d=3, sigma=[1, 2, 3], f="sum(z)", g="sum(x)"),
    case("a matrix", 13, d=2, sigma=[[1, 2], [1, 1]], f="norm(z)**2", g="sum(x)"),
    case("radial drift", 1.5 * (1 - EXP(-2)), d=3, f="-sum(x * grad(u))", g="sum(x**2)"),
    case("system", [EXP(-0.5), EXP(-0.5)], f=[0, "grad(u[0])"], g=["sin(x) + cos(x)", 0]),
    case("coupled slopes", [0.25, 0.25], 1e-4, f=["9 * grad(u[1])", "9 * grad(u[0])"], g=["ndtr(x - 9)", 0]),
    case("pulse of drift", 0.3, f="where(0.4 < t < 0.403, 100, 0) * z", g="x"),
]

FLAT = dict(d=4, xi=1, mu="x / 2", sigma="x", correlation=0.5)
GEOMETRIC = [
    case("mean of logarithms", black(0.625), slow=False, **FLAT, g="max(exp(mean(log(x))) - 1, 0)"),
    case("root of a product", black(0.625), **FLAT, g="max(prod(x)**(1 / d) - 1, 0)"),
    case("product of roots", black(0.625), **FLAT, g="max(prod((x / 2)**(1 / d)) * 2 - 1, 0)"),
    case("powers that cancel", 4, **FLAT, g="sum(x / x)"),
    case("z", 1, **FLAT, f="sum(z)", g="mean(log(x))"),
    case(
        "term structure",
        EXP(1.5),
        d=3,
        xi=1,
        mu="t * x",
        sigma="t * x",
        correlation=-0.5,
        g="prod(x) * exp(1/2)",
    ),
]

UNIT = dict(low=0, high=1)
WALLS = [
    case("narrow box", survival(0.3), slow=False, xi=0.3, g=1, box=UNIT | dict(wall=0)),
    case("one touch", 2 * norm.sf(1), g=0, box=dict(high=1, wall=1)),
    case("one touch, far away", 2 * norm.sf(9), 1e-3, g=0, box=dict(low=-9, wall=1)),
    case("start near the wall", 2 * norm.cdf(1e-4) - 1, 1e-4, g=1, box=dict(low=-1e-4, wall=0)),
    case("start on a reflecting wall", 2 * norm.pdf(0), slow=False, g="x", box=dict(low=0, wall="reflect")),
    case("drift into the wall", 1 / 20, T=5, xi=1, mu=-10, g="x", box=dict(low=0, wall="reflect")),
    case("system", [2 * norm.sf(1), 2], f=[0, 0], g=[0, 2], box=dict(high=1, wall=[1, 2])),
    case("gradient", norm.cdf(0) + EXP(2) * norm.cdf(-2), f="z", g=0, box=dict(high=1, wall=1)),
    case(
        "no wall at 0 for geometric paths",
        2 * norm.sf(1),
        xi=1, mu="x / 2", sigma="x", g=0, box=dict(low=0, high="exp(1)", wall=1),
    ),
    case(
        "product of unequal factors",
        5 * survival(0.3) ** 2 * survival(0.5) * EXP(-1),
        slow=False, d=3, xi=[0.3, 0.5, 0.3], f="-u", g=5, box=UNIT | dict(wall=0),
    ),
    case("one coordinate", (2 * norm.cdf(1) - 1) ** 2, d=3, xi=1, g="x[1]", box=dict(low=0, wall=0)),
    case("product without walls", np.cos(1) ** 5 * EXP(-2.5), d=5, xi=1, g="prod(cos(x))"),
]  # fmt: skip

COUNTS = np.arange(60)
INTEGRALS = [
    case(
        "normal sizes",
        poisson.pmf(COUNTS, 2) @ norm.sf(3, 1.5 * COUNTS, np.sqrt(3 + 1.5 * COUNTS)),
        slow=False, d=3, g="sum(x) > 3", jumps=dict(rate=2, size="normal(0.5, 0.5)", correlation=0.5),
    ),
    case(
        "one size, far beyond the noise",
        poisson.pmf(COUNTS, 0.1) @ norm.sf(20, 10 * COUNTS),
        1e-5, g="x > 20", jumps=dict(rate=0.1, size="normal(10, 0)"),
    ),
    case("compensated", 1 + 2 * 4 / 3, g="x**2", jumps=dict(rate=2, size="uniform(0, 2)", compensated=True)),
    case("reverting", 1 - EXP(-2), mu="-2 * x", g="x", jumps=dict(rate=4, size="uniform(0, 1)")),
    case("with a gradient", 3, f="z", g="x", jumps=dict(rate=4, size="uniform(0, 1)")),
    case(
        "across a wall",
        EXP(-2) * survival(0.3),
        xi=0.3, g=1, box=UNIT | dict(wall=0), jumps=dict(rate=2, size="uniform(1, 2)"),
    ),
    case("neighbours", EXP(EXP(-0.5) - 0.5), y="normal(x, 1)", f="u(y)", g="cos(x)"),
    case("a far place", 30 * (EXP(1) - 1), y="uniform(29, 31)", f="u(y)", g="x"),
    case("a kernel in x - y", 1 / 3, y="uniform(x - 1, x + 1)", f="(y - x)**2 + 0 * u(y)", g=0),
]  # fmt: skip


@pytest.mark.parametrize(("fields", "true", "error"), GRADIENTS + GEOMETRIC + WALLS + INTEGRALS)
def test_right_within_a_useful_error(fields, true, error):
    estimate = exact(equation(**fields))
    assert np.all(abs(estimate.value - true) <= estimate.stderr), estimate
    assert np.all(estimate.stderr < error * np.abs(true)), estimate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "d", "true", "digits"),
    [
        ("hjb_root", 1000, 6.68335, 1e-5),
        ("hjb_ridge", 100, 0.483298942, 1e-9),
        ("burgers", 100, 0.268941421, 1e-9),
        ("drift_uncertainty", 100, norm.cdf(0.5) / 2 + norm.pdf(0.5), 0),
        ("call_spread", 1, 2.95846, 1e-5),
        ("reflected", 100, 0.6364278, 1e-7),
        ("absorbed", 100, 0.5506017, 1e-7),
        ("barrier_call", 1, 5.6362581, 1e-7),
        ("merton", 100, 8.5856868, 1e-7),
        ("kou", 1, 3.9734788, 1e-7),
        ("jump_ridge", 10, 2.022045917, 1e-9),
    ],
)
def test_shipped_problems_agree_with_other_methods(name, d, true, digits):
    estimate = exact(load(name, d=d, solution=None, reference=None))
    assert abs(estimate.value - true) <= estimate.stderr + digits and estimate.stderr < 1e-6 * true


def test_start_on_an_absorbing_wall_gives_its_value():
    assert exact(equation(d=3, xi=[0.5, 1, 0.5], g="max(x)", box=UNIT | dict(wall=7))).value == 7


NORMAL = dict(rate=1, size="normal(0, 1)")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (dict(d=2, f="x[0] * sum(z)"), r"more of x than sum\(x\)"),
        (dict(d=2, mu="[1, 2] * x", f="sum(z)"), "not a diffusion of its own"),
        (dict(d=2, xi=1, sigma="x"), "more of x than the geometric mean"),
        (dict(sigma=0, f="grad(u)**2"), "without noise"),
        (dict(f="100 * z"), "steers the paths too far"),
        (dict(d=2, box=dict(low=-1, wall="reflect")), r"reflecting walls \(box\).*g is no product"),
        (dict(d=2, g=1, box=dict(low=-1, wall=1)), "not 0 on the walls"),
        (dict(d=2, g=1, correlation=0.5, box=dict(low=-1, wall=0)), "do not move independently"),
        (dict(d=2, g=1, f="sin(u)", box=dict(low=-1, wall=0)), r"f is not u \* "),
        (dict(d=2, g=1, f="x[0] * u * log(u)", box=dict(low=-1, wall=0)), r"f is not u \* "),
        (dict(d=2, g="prod(cos(x))", f="u * log(max(u, 1e-30))"), "negative in places"),
        (dict(d=2, g="1e-14", f="u * log(max(u, 1e-13))", box=dict(low=-20, wall=0), T=0.01), "floor"),
        (dict(jumps=NORMAL, box=dict(low=-1, wall="reflect")), "together with jumps"),
        (dict(jumps=NORMAL, sigma="cos(x)"), "it has jumps, and the paths are neither"),
        (dict(jumps=NORMAL, xi=1, sigma="x"), "neither additive on Gaussian paths"),
        (dict(d=2, jumps=dict(rate=1, size="uniform(0, 1)")), "no simple law"),
        (dict(d=2, y="normal(x, 1)", f="u(y)"), r"non-local term \(y\), and d is not 1"),
        (dict(y="normal(2 * x, 1)", f="u(y)"), "neither fixed nor"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_rest_is_refused_by_name(fields, reason):
    with pytest.raises(EquationError, match=reason):
        exact(equation(**({"g": "sum(x)"} | fields)))
