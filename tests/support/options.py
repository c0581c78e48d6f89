"""Options with closed forms, and the comparison of a solver's derivatives with theirs."""

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

from semilinear import Equation
from semilinear.generator.family import slopes

STANDARD_ERRORS = 4


def option(g="max(exp(mean(log(x))) - K, 0)", d=1, params=None, **fields):
    params = {"K": 100, "vol": 0.2, "rate": 0.05} | (params or {})
    fields = {"T": 1, "xi": 100} | fields
    return Equation(d=d, mu="rate * x", sigma="vol * x", f="-rate * u", g=g, params=params, **fields)


def _law(xi, vol, rate, T, correlation):
    """Return the mean and the deviation of the logarithm of the geometric mean at T."""
    vol = np.broadcast_to(vol, np.shape(xi))
    variance = ((1 - correlation) * np.sum(vol**2) + correlation * np.sum(vol) ** 2) / vol.size**2
    return np.mean(np.log(xi) + (rate - vol**2 / 2) * T), np.sqrt(variance * T)


def call(xi, K, vol, rate, T, correlation=0):
    mean, deviation = _law(xi, vol, rate, T, correlation)
    z = (mean - np.log(K)) / deviation
    return np.exp(-rate * T) * (np.exp(mean + deviation**2 / 2) * ndtr(z + deviation) - K * ndtr(z))


def digital(xi, K, vol, rate, T, correlation=0):
    mean, deviation = _law(xi, vol, rate, T, correlation)
    return np.exp(-rate * T) * ndtr((mean - np.log(K)) / deviation)


def down_and_out(xi, K, vol, rate, T, B):
    return call(xi, K, vol, rate, T) - (B / xi[0]) ** (2 * rate / vol**2 - 1) * call(
        B**2 / xi, K, vol, rate, T
    )


def out_at_a_date(xi, K, vol, rate, T, B, date):
    mean, deviation = _law(xi, vol, rate, date, 0)

    def later(z):
        return call(np.exp(mean + deviation * z), K, vol, rate, T - date) * np.exp(-(z**2) / 2)

    integral = quad(later, (np.log(B) - mean) / deviation, 9, epsabs=0, epsrel=1e-12)[0]
    return np.exp(-rate * date) * integral / np.sqrt(2 * np.pi)


def slope(function, at):
    return slopes(function, at, 1e-4 * (np.abs(at).max() or 1))[()]


def assert_derivatives(estimate, equation, price, precision):
    """Each lies within its standard errors of the closed form's, and these within `precision` of it."""
    numbers = {"xi": equation.xi, "T": equation.T} | equation.params

    def true(name):
        return lambda at: price(**numbers | {name: at})

    found = {name: (estimate.sensitivity[name], error) for name, error in estimate.sensitivity_stderr.items()}
    truths = {name: slope(true(name), numbers[name]) for name in found}
    if estimate.hessian is not None:
        found["xi"] = estimate.hessian, estimate.hessian_stderr
        truths["xi"] = slope(lambda xi: slope(true("xi"), xi), equation.xi)
    assert found and not estimate.diagnostics
    for name, (value, stderr) in found.items():
        size = np.abs(truths[name]).max()
        assert value.shape == stderr.shape == (1, *truths[name].shape), name
        assert np.all(np.abs(value - truths[name]) <= STANDARD_ERRORS * stderr + 1e-5 * size), name
        assert stderr.max() < precision * size, name
