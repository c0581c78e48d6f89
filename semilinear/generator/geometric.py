"""Geometric Brownian motions with constant coefficients."""

import math

import numpy as np
from scipy.special import ndtr

from semilinear.generator.family import Draw, Known, lognormal_call, variance_of_mean


def call(draw: Draw) -> Known:
    """A Black-Scholes call of a week to ten years, from deep in the money to far out of it."""
    spot, T = draw.scale(), draw.decades(0.02, 10)
    vol, rate = draw.decades(0.05, 0.8), draw.between(-0.01, 0.1)
    mean, deviation = math.log(spot) + (rate - vol**2 / 2) * T, vol * math.sqrt(T)
    strike = math.exp(mean + deviation * draw.between(-2, 2.5))
    fields = dict(
        d=1, T=T, xi=spot, mu="rate * x", sigma="vol * x", f="-rate * u", g="max(x - strike, 0)",
        params=dict(rate=rate, vol=vol, strike=strike),
    )  # fmt: skip
    return Known(fields, math.exp(-rate * T) * lognormal_call(mean, deviation, strike))


def geometric_digital(draw: Draw) -> Known:
    """A digital on the geometric mean of correlated assets."""
    d, pay, T = draw.dimension(), draw.scale(), draw.decades(0.1, 10)
    xi, vol = draw.scale() * draw.vector(0.5, 2, d), draw.vector(0.1, 0.6, d)
    rate, correlation, z = draw.between(0.01, 0.1), draw.between(0, 0.8), draw.between(-1.5, 2)
    mean = np.mean(np.log(xi) + (rate - vol**2 / 2) * T)
    strike = math.exp(mean + z * math.sqrt(variance_of_mean(vol, correlation) * T))
    fields = dict(
        d=d, T=T, xi=xi, mu="rate * x", sigma="vol * x", correlation=correlation,
        f="-rate * u", g="pay * (exp(mean(log(x))) > strike)",
        params=dict(rate=rate, vol=vol, pay=pay, strike=strike),
    )  # fmt: skip
    return Known(fields, pay * math.exp(-rate * T) * ndtr(-z))


FAMILIES = (call, geometric_digital)
