"""Coefficients and sources that vary in time: steps, pulses, narrow bumps and fast cycles."""

import math

import numpy as np

from semilinear.generator.family import Draw, Known, decayed, integral, lognormal_call, normal_call


def volatility_step(draw: Draw) -> Known:
    """A call on a geometric mean. The volatility is raised for 0.1% to 50% of the time."""
    d, spot, T = draw.dimension(0.6), draw.scale(), draw.decades(0.25, 5)
    calm, duration = draw.between(0.1, 0.3), T * draw.decades(1e-3, 0.5)
    start = T - duration if draw.chance(0.25) else draw.between(0, T - duration)
    extra = calm**2 * T * draw.between(0.2, 2)
    variance = calm**2 * T + extra
    mean, deviation = math.log(spot) - variance / 2, math.sqrt(variance / d)
    strike = math.exp(mean + deviation * draw.between(-1, 1.5))
    wild = math.sqrt(calm**2 + extra / duration)
    fields = dict(
        d=d, T=T, xi=spot, sigma="where(start <= t < stop, wild, calm) * x",
        f=0, g="max(exp(mean(log(x))) - strike, 0)",
        params=dict(start=start, stop=start + duration, wild=wild, calm=calm, strike=strike),
    )  # fmt: skip
    return Known(fields, lognormal_call(mean, deviation, strike))


def seasonal_level(draw: Draw) -> Known:
    """Reversion to a level that cycles 2 to 64 times, often in step with a grid, and a seasonal coupon."""
    d, length, T = draw.dimension(), draw.scale(), draw.decades(1, 10)
    cycles = 2 ** round(draw.between(1, 6)) if draw.chance(0.5) else draw.decades(2, 64)
    omega, speed = 2 * math.pi * cycles / T, draw.decades(2, 30) / T
    level, swing, xi = length * draw.between(1, 2), length * draw.between(0.3, 1), length * draw.between(1, 3)
    vol, memory = length * math.sqrt(speed) * draw.between(0.1, 0.5), math.exp(-speed * T)
    response = speed * (np.exp(1j * omega * T) - memory) / (speed + 1j * omega)
    mean = level + (xi - level) * memory + swing * response.real
    deviation = vol * math.sqrt(decayed(2 * speed, T) / d)
    strike, coupon = mean + deviation * draw.between(-2, 1), deviation / T * draw.between(0.2, 1)
    fields = dict(
        d=d, T=T, xi=xi, mu="speed * (level + swing * cos(omega * t) - x)", sigma=vol,
        f="coupon * (1 + cos(omega * t))", g="max(mean(x) - strike, 0)",
        params=dict(speed=speed, level=level, swing=swing, omega=omega, strike=strike, coupon=coupon),
    )  # fmt: skip
    return Known(fields, normal_call(mean, deviation, strike) + coupon * (T + math.sin(omega * T) / omega))


def source_pulse(draw: Draw) -> Known:
    """A source that depends on x, and is on for 0.01% to 10% of the time."""
    d, size, T = draw.dimension(), draw.scale(), draw.decades(0.2, 10)
    vol, xi, rate = draw.decades(0.3, 2) / math.sqrt(T), draw.between(0, 1), draw.between(0.1, 1) / T
    duration = T * draw.decades(1e-4, 0.1)
    start, height = draw.between(0, T - duration), size * draw.between(0.1, 1) / duration
    paid = integral(lambda t: math.exp(-rate * t) * (xi**2 + vol**2 * t), start, start + duration)
    fields = dict(
        d=d, T=T, xi=xi, sigma=vol, f="where(start < t < stop, height, 0) * mean(x**2) - rate * u", g=size,
        params=dict(start=start, stop=start + duration, height=height, rate=rate),
    )  # fmt: skip
    return Known(fields, size * math.exp(-rate * T) + height * paid)


def smooth_bump(draw: Draw) -> Known:
    """One smooth bump in the variance and one in the discount rate, down to 0.05% of the horizon wide."""
    d, size, T = draw.dimension(), draw.scale(), draw.decades(0.2, 10)
    vol, width = draw.decades(1e-3, 1e3), T * draw.decades(5e-4, 0.05)
    storm, default = T * draw.between(0.05, 0.95), T * draw.between(0.05, 0.95)

    def area(centre: float) -> float:
        return width * math.sqrt(math.pi) / 2 * (math.erf((T - centre) / width) + math.erf(centre / width))

    surge, hazard = draw.between(0.3, 2) * T / area(storm), draw.between(0.2, 1) / area(default)
    variance = vol**2 * (T + surge * area(storm))
    decay = draw.between(0.3, 1.5) / (d * variance)
    fields = dict(
        d=d, T=T, sigma="vol * sqrt(1 + surge * exp(-((t - storm) / width)**2))",
        f="-hazard * exp(-((t - default) / width)**2) * u", g="size * exp(-decay * sum(x**2))",
        params=dict(
            vol=vol, surge=surge, storm=storm, width=width,
            hazard=hazard, default=default, size=size, decay=decay,
        ),
    )  # fmt: skip
    return Known(fields, size * math.exp(-hazard * area(default)) * (1 + 2 * decay * variance) ** (-d / 2))


FAMILIES = (volatility_step, seasonal_level, source_pulse, smooth_bump)
