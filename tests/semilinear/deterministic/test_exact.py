import numpy as np
import pytest
from scipy.stats import chi2, norm

from semilinear import Equation, EquationError, exact, load
from tests.support.truth import PAPER, RIDGE


@pytest.mark.parametrize(
    ("name", "d", "true"),
    [
        *(
            (name, d, PAPER[name][d])
            for name in ("allen_cahn", "sine_gordon", "heat_system")
            for d in PAPER[name]
        ),
        ("ridge", 1, RIDGE),
        ("ridge", 100, RIDGE),
        ("allen_cahn_short", 100, 0.0527813574),
        ("semilinear_heat", 10, 0.4695498714),
        ("semilinear_heat", 100, 0.3166278076),
        ("semilinear_heat", 1000, 0.2874683916),
        ("semilinear_heat", 10_000, 0.2843071316),
    ],
)
def test_known_values(name, d, true):
    estimate = exact(load(name, d=d))
    assert estimate.value == pytest.approx(true, rel=1e-8)
    assert np.all(estimate.stderr < 1e-8 * estimate.value)


CLOSED = {
    "radial, off centre": (dict(d=3, xi=2, sigma=1, f=0, g="exp(-sum(x**2))"), 3**-1.5 * np.exp(-4)),
    "radial, far away": (dict(d=2, xi=[30, 40], sigma=0.1, f="u", g="sum(x**2)"), 2500.02 * np.e),
    "radial, huge d": (dict(d=10**6, xi=0.5, sigma=1, f="u", g="mean(x**2)"), 1.25 * np.e),
    "f sees t and x": (dict(d=5, sigma=1, f="t * sum(x**2)", g=0), 5 / 3),
    "ridge, correlated and reverting": (
        dict(d=4, xi=[1, 0, 0, 0], mu="-x", sigma=0.5, correlation=0.5, f=0, g="cos(sum(x))"),
        np.cos(np.exp(-1)) * np.exp(-2.5 * (1 - np.exp(-2)) / 4),
    ),
    "square-root diffusion": (
        dict(d=1, xi=0.04, mu="2 * (0.05 - x)", sigma="0.3 * sqrt(x)", f=0, g="x"),
        0.05 - 0.01 * np.exp(-2),
    ),
    "coefficients in t": (dict(d=1, mu="t", sigma="1 + t", f=0, g="x**2"), 1 / 4 + 7 / 3),
}


@pytest.mark.parametrize("case", CLOSED)
def test_closed_forms(case):
    fields, true = CLOSED[case]
    estimate = exact(Equation(T=1, **fields))
    assert abs(estimate.value - true) <= estimate.stderr < 1e-7 * abs(true)


@pytest.mark.parametrize(
    ("fields", "true"),
    [
        (
            dict(d=1, xi=100, mu="0.05 * x", sigma="0.2 * x", f="-0.05 * u", g="max(x - 100, 0)"),
            10.450583572185565,
        ),
        (dict(d=4, sigma=0.5, f=0, g="abs(sum(x) - 0.3)"), 2 * norm.pdf(0.3) + 0.3 * (2 * norm.cdf(0.3) - 1)),
        (dict(d=1, xi=0.3, sigma=1, f=0, g="x > 0"), norm.cdf(0.3)),
        (dict(d=2, sigma=1, f=0, g="norm(x)"), np.sqrt(np.pi / 2)),
        (
            dict(d=1000, sigma=1, f=0, g="max(sum(x**2) - 1000, 0)"),
            1000 * (chi2.sf(1000, 1002) - chi2.sf(1000, 1000)),
        ),
        (dict(d=1, mu="t", sigma="t", f=0, g="x**2"), 1 / 4 + 1 / 3),  # no noise to smooth it near t = 0
    ],
)
def test_rough_problem_gets_an_honest_error(fields, true):
    estimate = exact(Equation(T=1, **fields))
    assert abs(estimate.value - true) <= estimate.stderr < 1e-3 * true


def test_error_says_why_there_is_no_truth():
    with pytest.raises(EquationError, match="not radial.*more of x than sum.*Try mlp.solve"):
        exact(Equation(d=2, T=1, sigma=1, f="u", g="max(x)"))


def test_blow_up_is_an_error():
    with pytest.raises(EquationError, match="blow up"):
        exact(Equation(d=2, T=2, sigma=1, f="u**2", g=1))


def test_reference_belongs_to_exact_parameters():
    estimate = exact(load("black_scholes", d=100, T=1.0, name="mine"))
    assert (estimate.value, estimate.stderr, estimate.method) == (14.687526, 5e-6, "reference")
    for change in {"d": 50}, {"T": 0.5}, {"xi": 51}, {"f": "u"}, {"correlation": 0.1}, {"r": 3}:
        with pytest.raises(EquationError, match="no deterministic solution"):
            exact(load("black_scholes", **({"d": 100} | change)))
    with pytest.raises(EquationError, match="no deterministic solution"):
        exact(load("default_risk", params={"rate": 0.03}))


def test_closed_form_follows_the_constants_it_names(tmp_path):
    path = tmp_path / "growth.yaml"
    path.write_text(
        "f: a * u\ng: x[0] * x[1]\nsigma: s * x\nT: 1\nxi: 2\nparams: {a: 1, s: 0.2}\n"
        "solution: exp(a * (T - t)) * x[0] * x[1]"
    )
    assert exact(load(path, d=3, T=2, xi=1, params={"a": 0.5})).value == pytest.approx(np.e)
    for change in {"f": "u + 1"}, {"mu": "x"}, {"params": {"s": 0.3}}:
        assert load(path, d=3, **change).trees.solution is None
    assert exact(load(path, d=3, mu="x")).value == pytest.approx(4 * np.e**3)
    with pytest.raises(EquationError, match="differs from g"):
        exact(load(path, d=3, solution="sum(x)"))


@pytest.mark.parametrize(
    ("name", "fields", "true", "digits"),
    [
        ("allen_cahn", dict(d=10, T=3), 0.675378702, 1e-9),
        ("allen_cahn", dict(d=100, T=6), 0.649282055, 1e-9),
        ("sine_gordon", dict(d=10, T=6), 2.73370421, 1e-8),
        ("ridge", dict(d=10, T=3), 2.2239643, 1e-7),
        ("damped", dict(d=10, T=1), 0.659454268, 1e-9),
        ("damped", dict(d=100), 0.659454113, 1e-9),
        ("wave", dict(d=100), 0.5, 1e-14),
        ("wave", dict(d=3, T=1, solution=None), 0.5, 1e-14),
        ("turning", dict(d=20), 2.573806, 1e-6),
        ("turning", dict(d=100), 2.606637, 1e-6),
    ],
)
def test_long_horizons_and_turning(name, fields, true, digits):
    estimate = exact(load(name, **fields))
    assert abs(estimate.value - true) <= estimate.stderr + digits and estimate.stderr < 1e-8 * true
