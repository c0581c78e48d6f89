"""Geometric Brownian motions with constant coefficients."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from semilinear.generator.family import Draw, Known, integral, lognormal_call, variance_of_mean, with_greeks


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


def best_of(draw: Draw) -> Known:
    """A digital or a call on the best of correlated assets, whose edge lies along no one direction.

    Given their common factor the assets are independent, so the law of the best is a product.
    """
    d, T, spot = draw.dimension(0.1), draw.decades(0.1, 3), draw.scale()
    xi, vol, correlation = spot * draw.vector(0.8, 1.25, d), draw.vector(0.1, 0.5, d), draw.between(0, 0.7)
    mean, deviation = np.log(xi) - vol**2 * T / 2, vol * math.sqrt(T)
    edge = np.max(mean + deviation * draw.between(0.5, 2))
    factors, weights = np.polynomial.hermite_e.hermegauss(160)
    centres = mean + math.sqrt(correlation) * np.outer(factors, deviation)

    def chance_above(level: float) -> float:
        below = log_ndtr((level - centres) / (deviation * math.sqrt(1 - correlation))).sum(axis=1)
        return float(-weights @ np.expm1(below) / weights.sum())

    digital = draw.chance(0.5)
    if digital:
        truth = spot * chance_above(edge)
    else:
        top = edge + 12 * deviation.max()
        truth = integral(lambda level: math.exp(level) * chance_above(level), edge, top)
    fields = dict(
        d=d, T=T, xi=xi, sigma="vol * x", correlation=correlation, f=0,
        g="pay * (max(x) > strike) + shares * max(max(x) - strike, 0)",
        params=dict(vol=vol, strike=math.exp(edge), pay=spot * digital, shares=1 - digital),
    )  # fmt: skip
    return Known(fields, truth)


def basket_greeks(draw: Draw) -> Known:
    """The derivatives of a call or a digital on a geometric mean, of a day to five years."""
    d, spot, T = draw.dimension(), draw.scale(), draw.decades(0.003, 5)
    xi, vol, correlation = spot * draw.vector(0.5, 2, d), draw.vector(0.1, 0.5, d), draw.between(0, 0.8)
    rate, digital = draw.between(0, 0.1) * draw.chance(0.6), draw.chance(0.5)

    def price(xi: Any, T: float, vol: Any, rate: float, strike: float, pay: float, shares: float) -> float:
        mean, spread = (
            np.mean(np.log(xi) + (rate - vol**2 / 2) * T),
            (variance_of_mean(vol, correlation) * T) ** 0.5,
        )
        chance = ndtr((mean - math.log(strike)) / spread)
        return float(math.exp(-rate * T) * (pay * chance + shares * lognormal_call(mean, spread, strike)))

    spread = math.sqrt(variance_of_mean(vol, correlation) * T)
    strike = math.exp(np.mean(np.log(xi)) + spread * draw.between(-1.5, 1.5))
    fields = dict(
        d=d, T=T, xi=xi, mu="rate * x", sigma="vol * x", correlation=correlation, f="-rate * u",
        g="pay * (exp(mean(log(x))) > strike) + shares * max(exp(mean(log(x))) - strike, 0)",
        params=dict(vol=vol, rate=rate, strike=strike, pay=spot * digital, shares=1 - digital),
    )  # fmt: skip
    bumps = dict(xi=1e-3 * spread * xi, strike=1e-4 * spread * strike, rate=1e-5, T=1e-4 * T)
    return with_greeks(fields, price, bumps | ({"vol": 1e-5} if d <= 3 else {}))


def barrier_greeks(draw: Draw) -> Known:
    """The derivatives of a down-and-out call that starts 0.01 to 2 standard deviations above its barrier."""
    spot, T, vol, rate = draw.scale(), draw.decades(0.02, 3), draw.decades(0.1, 0.5), draw.between(0, 0.08)
    spread = vol * math.sqrt(T)
    barrier = spot * math.exp(-spread * draw.decades(0.01, 2))

    def price(xi: Any, T: float, vol: float, rate: float, strike: float, barrier: float) -> float:
        own, image = (
            lognormal_call(math.log(start) + (rate - vol**2 / 2) * T, vol * math.sqrt(T), strike)
            for start in (xi[0], barrier**2 / xi[0])
        )
        return float(math.exp(-rate * T) * (own - (barrier / xi[0]) ** (2 * rate / vol**2 - 1) * image))

    fields = dict(
        d=1, T=T, xi=[spot], mu="rate * x", sigma="vol * x", f="-rate * u", g="max(x - strike, 0)",
        box=dict(low="barrier", wall=0),
        params=dict(vol=vol, rate=rate, barrier=barrier, strike=spot * math.exp(spread * draw.between(0, 1))),
    )  # fmt: skip
    return with_greeks(fields, price, dict(xi=1e-3 * spread * spot, barrier=1e-4 * spread * spot, vol=1e-5))


FAMILIES = (call, geometric_digital, best_of, basket_greeks, barrier_greeks)
