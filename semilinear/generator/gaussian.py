"""Linear dynamics with constant coefficients, whose paths are Gaussian."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr
from scipy.stats import norm

from semilinear.generator.family import Draw, Known, decayed, integral, normal_call, variance_of_mean


def basket_call(draw: Draw) -> Known:
    """A discounted call on the mean of correlated Brownian motions with drift."""
    d, length, T = draw.dimension(), draw.scale(), draw.decades(0.1, 10)
    xi, vol = length * draw.vector(0.5, 1.5, d), length * draw.vector(0.1, 0.5, d)
    drift, correlation, rate = length * draw.vector(-0.2, 0.2, d), draw.between(0, 0.8), draw.between(0, 0.1)
    mean, deviation = np.mean(xi + drift * T), math.sqrt(variance_of_mean(vol, correlation) * T)
    strike = mean + deviation * draw.between(-1.5, 2)
    fields = dict(
        d=d, T=T, xi=xi, mu=drift, sigma=vol, correlation=correlation,
        f="-rate * u", g="max(mean(x) - strike, 0)", params=dict(rate=rate, strike=strike),
    )  # fmt: skip
    return Known(fields, math.exp(-rate * T) * normal_call(mean, deviation, strike))


def reverting_digital(draw: Draw) -> Known:
    """A digital on Ornstein-Uhlenbeck paths that revert up to 6,000 times within the horizon."""
    d, length, pay, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 20)
    speed, level = draw.decades(0.3, 300), length * draw.between(-1, 1)
    xi, vol = length * draw.vector(-2, 2, d), length * draw.decades(0.2, 2)
    mean = level + (xi.mean() - level) * math.exp(-speed * T)
    deviation, z = vol * math.sqrt(decayed(2 * speed, T) / d), draw.between(-1.5, 2)
    fields = dict(
        d=d, T=T, xi=xi, mu="speed * (level - x)", sigma=vol, f=0, g="pay * (mean(x) > strike)",
        params=dict(speed=speed, level=level, pay=pay, strike=mean + z * deviation),
    )  # fmt: skip
    return Known(fields, pay * ndtr(-z))


def many_rates(draw: Draw) -> Known:
    """A quadratic running cost, with a rate of reversion from 0.1 to 100 for each coordinate."""
    d, length, T = draw.dimension(), draw.decades(1e-3, 1e3), draw.decades(0.3, 20)
    speeds, rate, cost = 10 ** draw.vector(-1, 2, d), draw.between(0.1, 2) / T, draw.decades(0.3, 3) / T
    xi, vol = length * draw.vector(-2, 2, d), length * draw.vector(0.3, 1.5, d)
    settled = vol**2 / (2 * speeds)
    excess = xi**2 - settled
    running = np.sum(settled * decayed(rate, T) + excess * decayed(rate + 2 * speeds, T))
    final = math.exp(-rate * T) * np.sum(settled + excess * np.exp(-2 * speeds * T))
    fields = dict(
        d=d, T=T, xi=xi, mu="-speeds * x", sigma=vol, f="cost * sum(x**2) - rate * u", g="sum(x**2)",
        params=dict(speeds=speeds, cost=cost, rate=rate),
    )  # fmt: skip
    return Known(fields, cost * running + final)


def oscillator(draw: Draw) -> Known:
    """A call on the position of a damped oscillator. Noise enters through the velocity alone."""
    length, T = draw.scale(), draw.decades(0.5, 5)
    frequency = draw.decades(1, 20) / T
    friction = 2 * frequency * draw.decades(0.05, 3)
    xi = length * np.array([draw.between(0.5, 2), frequency * draw.between(-1, 1)])
    vol = length * frequency**1.5 * draw.decades(0.1, 1)
    flow = expm(T * np.array([[0, 1], [-(frequency**2), -friction]]))
    settled = vol**2 / (2 * friction) * np.diag([frequency**-2, 1])
    mean, deviation = (flow @ xi)[0], math.sqrt((settled - flow @ settled @ flow.T)[0, 0])
    strike = mean + deviation * draw.between(-2, 1)
    fields = dict(
        d=2, T=T, xi=xi, mu=["x[1]", "-spring * x[0] - friction * x[1]"], sigma=[0, vol],
        f=0, g="max(x[0] - strike, 0)", params=dict(spring=frequency**2, friction=friction, strike=strike),
    )  # fmt: skip
    return Known(fields, normal_call(mean, deviation, strike))


def vasicek_bond(draw: Draw) -> Known:
    """A bond of up to 30 years, whose short rate is the mean of correlated Vasicek factors."""
    d, face, T = draw.dimension(), draw.scale(), draw.decades(1, 30)
    speed, level, correlation = draw.decades(0.05, 2), draw.between(0.01, 0.08), draw.between(0, 0.8)
    xi, vol = draw.vector(-0.01, 0.1, d), draw.vector(0.005, 0.025, d)
    mean = level * T + (xi.mean() - level) * decayed(speed, T)
    variance = variance_of_mean(vol, correlation) * integral(lambda s: decayed(speed, s) ** 2, 0, T)
    fields = dict(
        d=d, T=T, xi=xi, mu="speed * (level - x)", sigma=vol, correlation=correlation,
        f="-mean(x) * u", g=face, params=dict(speed=speed, level=level),
    )  # fmt: skip
    return Known(fields, face * math.exp(variance / 2 - mean))


def drifting_call(draw: Draw) -> Known:
    """A kink in g near where the drift leads, which is 0.1 to 30 standard deviations from the start."""
    size, length, T = draw.scale(), draw.scale(), draw.decades(0.2, 5)
    travel, slope = draw.decades(0.1, 30), draw.between(0.05, 0.5)
    strike, reach = travel * draw.between(0.5, 1), 1 + travel
    fields = dict(
        d=1, T=T, mu=travel * length / T, sigma=length / math.sqrt(T),
        f=0, g="size + slope * x + gearing * max(x - strike, 0)",
        params=dict(
            size=size, slope=slope * size / (reach * length),
            gearing=size / (reach * length), strike=strike * length,
        ),
    )  # fmt: skip
    return Known(fields, size * (1 + (slope * travel + normal_call(travel, 1, strike)) / reach))


def digital_delta(draw: Draw) -> Known:
    """A g that jumps and is flat elsewhere, so that the derivative along each path misses the gradient."""
    size, spread, T, z = draw.scale(), draw.scale(), draw.decades(0.2, 5), draw.between(-1.5, 1.5)
    fields = dict(
        d=1, T=T, sigma=spread / math.sqrt(T), f=0, g="size * (2 + sign(x - strike))",
        params=dict(size=size, strike=z * spread),
    )  # fmt: skip
    return Known(fields, size * (1 + 2 * ndtr(-z)), gradient=[2 * size * norm.pdf(z) / spread])


FAMILIES = (
    basket_call,
    reverting_digital,
    many_rates,
    oscillator,
    vasicek_bond,
    drifting_call,
    digital_delta,
)
