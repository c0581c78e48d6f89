"""Square-root diffusions. Feller's ratio 2·speed·level / vol² is often below 1, so paths touch zero."""

import cmath
import math

import numpy as np
from scipy.stats import ncx2

from semilinear.generator.family import Draw, Known, decayed, integral

_PATHS = dict(mu="speed * (level - x)", sigma="vol * sqrt(maximum(x, 0))")


def _volatility(draw: Draw, speed: float, level: float) -> float:
    return math.sqrt(2 * speed * level / draw.decades(0.15, 6))


def cir_bond(draw: Draw) -> Known:
    """A bond whose short rate is a sum of independent factors, by Cox, Ingersoll and Ross's formula."""
    d, face, T = draw.dimension(0.6), draw.scale(), draw.decades(0.5, 15)
    speed, level = draw.decades(0.1, 2), draw.between(0.02, 0.1) / d
    vol, xi = _volatility(draw, speed, level), level * draw.vector(0.2, 2, d)
    root = math.sqrt(speed**2 + 2 * vol**2)
    denominator = (root + speed) * math.expm1(root * T) + 2 * root
    duration = 2 * math.expm1(root * T) / denominator
    log_factor = 2 * speed * level / vol**2 * (math.log(2 * root / denominator) + (speed + root) * T / 2)
    fields = dict(
        d=d, T=T, xi=xi, **_PATHS, f="-sum(x) * u", g=face, params=dict(speed=speed, level=level, vol=vol)
    )
    return Known(fields, face * math.exp(d * log_factor - duration * xi.sum()))


def cir_call(draw: Draw) -> Known:
    """A call on a sum of independent factors, which has a noncentral chi-square law."""
    d, level, T, speed = draw.dimension(0.6), draw.scale(), draw.decades(0.2, 5), draw.decades(0.2, 5)
    vol, xi = _volatility(draw, speed, level), level * draw.vector(0.2, 2, d)
    unit = vol**2 * decayed(speed, T) / 4
    freedom, shift = 4 * d * speed * level / vol**2, xi.sum() * math.exp(-speed * T) / unit
    strike = (freedom + shift) * math.exp(draw.between(-0.7, 0.5) / math.sqrt(d))
    tails = ncx2.sf(strike, freedom + np.array([0, 2, 4]), shift)
    fields = dict(
        d=d, T=T, xi=xi, **_PATHS, f=0, g="max(sum(x) - strike, 0)",
        params=dict(speed=speed, level=level, vol=vol, strike=strike * unit),
    )  # fmt: skip
    return Known(fields, unit * (tails @ [-strike, freedom, shift]))


def heston_put(
    log_strike: float, T: float, variance: float, speed: float, level: float, vol: float, correlation: float
) -> float:
    """On a price of 1, by Lewis's Fourier integral."""

    def integrand(w: float) -> float:
        damping = speed - correlation * vol * (0.5 + 1j * w)
        root = cmath.sqrt(damping**2 + vol**2 * (w**2 + 0.25))
        ratio, memory = (damping - root) / (damping + root), cmath.exp(-root * T)
        of_level = (damping - root) * T - 2 * cmath.log((1 - ratio * memory) / (1 - ratio))
        of_variance = (damping - root) * (1 - memory) / (1 - ratio * memory)
        exponent = (speed * level * of_level + variance * of_variance) / vol**2
        return cmath.exp(exponent - 1j * w * log_strike).real / (w**2 + 0.25)

    return math.exp(log_strike) - math.exp(log_strike / 2) / math.pi * integral(integrand, 0, math.inf)


def heston(draw: Draw) -> Known:
    """A put in (log price, variance)."""
    spot, T, speed = draw.scale(), draw.decades(0.25, 3), draw.decades(0.5, 4)
    level, correlation = draw.between(0.02, 0.09), draw.between(-0.8, 0.2)
    vol, variance = _volatility(draw, speed, level), level * draw.between(0.5, 2)
    log_strike = math.sqrt(level * T) * draw.between(-1, 1)
    put = heston_put(log_strike, T, variance, speed, level, vol, correlation)
    fields = dict(
        d=2, T=T, xi=[0, variance], correlation=correlation,
        mu=["-maximum(x[1], 0) / 2", "speed * (level - x[1])"],
        sigma=["sqrt(maximum(x[1], 0))", "vol * sqrt(maximum(x[1], 0))"],
        f=0, g="max(strike - spot * exp(x[0]), 0)",
        params=dict(speed=speed, level=level, vol=vol, spot=spot, strike=spot * math.exp(log_strike)),
    )  # fmt: skip
    return Known(fields, spot * put)


FAMILIES = (cir_bond, cir_call, heston)
