"""Factor models, curves and surfaces, walls that differ, move or meet a gradient, and own jump clocks."""

import cmath
import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from semilinear.generator.family import Draw, Known, lognormal_call, normal_call, variance_of_mean


def factor_call(draw: Draw) -> Known:
    """A call on a basket of 2 to 20 coordinates that 2 to 40 correlated factors drive."""
    d, length, T = draw.dimension(0), draw.scale(), draw.decades(0.1, 10)
    factors, correlation = int(draw.decades(2, 41)), draw.between(0, 0.5)
    loadings = length * draw.vector(-0.5, 1, d * factors).reshape(d, factors) / math.sqrt(T)
    deviation = factors * math.sqrt(variance_of_mean(loadings.mean(axis=0), correlation) * T)
    strike = deviation * draw.between(-2, 2)
    fields = dict(
        d=d, T=T, sigma=loadings, correlation=correlation, f=0, g="max(mean(x) - strike, 0)",
        params=dict(strike=strike),
    )  # fmt: skip
    return Known(fields, normal_call(0, deviation, strike))


def _curve(draw: Draw, T: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw the knots of a curve from 0 to T, and values that vary up to tenfold."""
    times = np.concatenate([[0], np.sort(draw.vector(0, T, count - 2)), [T]])
    return times, draw.decades(1.1, 10) ** draw.vector(-1, 0, count)


def curve_call(draw: Draw) -> Known:
    """A call whose yield curve, of 3 to 30 knots, and whose basket are params in t and in x."""
    d, spot, T, vol = draw.dimension(), draw.scale(), draw.decades(0.2, 10), draw.between(0.1, 0.4)
    times, rates = _curve(draw, T, int(draw.decades(3, 31)))
    rates *= draw.decades(0.01, 1) / T
    interest = np.trapezoid(rates, times)
    mean, deviation = math.log(spot) + interest - vol**2 * T / 2, vol * math.sqrt(T / d)
    strike = math.exp(mean + deviation * draw.between(-2, 2))
    params = dict(rate="interp(t, times, rates)", level="exp(mean(log(x)))", times=times, rates=rates)
    fields = dict(
        d=d, T=T, xi=spot, mu="rate * x", sigma="vol * x", f="-rate * u", g="max(level - strike, 0)",
        params=params | dict(vol=vol, strike=strike),
    )  # fmt: skip
    return Known(fields, math.exp(-interest) * lognormal_call(mean, deviation, strike))


def surface_call(draw: Draw) -> Known:
    """A call under a table of local volatilities, which makes x plus a shift lognormal."""
    length, T, deviation = draw.scale(), draw.decades(0.2, 5), draw.decades(0.03, 0.6)
    times, vols = _curve(draw, T, 4)
    vols *= deviation / math.sqrt(
        np.diff(times) @ (vols[1:] ** 2 + vols[1:] * vols[:-1] + vols[:-1] ** 2) / 3
    )
    shift, strike = length * draw.between(-1, 0.9), length * math.exp(deviation * draw.between(-1.5, 1.5))
    levels = length * np.exp(deviation * np.array([-12, -1, 0.3, 2, 12]))
    fields = dict(
        d=1, T=T, xi=length - shift, sigma="interp2(t, x, times, spots, vols)", f=0, g="max(x - strike, 0)",
        params=dict(times=times, spots=levels - shift, vols=np.outer(vols, levels), strike=strike - shift),
    )  # fmt: skip
    return Known(fields, lognormal_call(math.log(length) - deviation**2 / 2, deviation, strike))


def one_open_side(draw: Draw) -> Known:
    """Coordinates that reflect below and end above. σ²T is 0.03 to 3 times the width squared, over d."""
    d, pay, width, T = draw.dimension(0.4), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    crossings, start = draw.decades(0.03, 3) / d, draw.between(0, 0.8)
    waves = math.pi * (np.arange(200) + 0.5)
    survival = np.sum(2 * np.sin(waves) / waves * np.cos(waves * start) * np.exp(-(waves**2) * crossings / 2))
    fields = dict(
        d=d, T=T, xi=start * width, sigma=width * math.sqrt(crossings / T), f=0, g=pay,
        box=dict(low=0, high=width, wall=dict(low="reflect", high=0)),
    )  # fmt: skip
    return Known(fields, pay * survival**d)


def two_rebates(draw: Draw) -> Known:
    """Each wall pays its own rebate. σ²T is 0.03 to 100 times the width squared."""
    pay, width, T = draw.scale(), draw.scale(), draw.decades(0.2, 5)
    crossings, start, ratio = draw.decades(0.03, 100), draw.between(0.1, 0.9), draw.decades(0.01, 100)
    waves = math.pi * np.arange(1, 200)
    modes = 2 / waves * np.sin(waves * start) * np.exp(-(waves**2) * crossings / 2)
    fields = dict(
        d=1, T=T, xi=start * width, sigma=width * math.sqrt(crossings / T), f=0, g=0,
        box=dict(low=0, high=width, wall=dict(low=pay, high=ratio * pay)),
    )  # fmt: skip
    return Known(fields, pay * (1 - start - modes.sum() + ratio * (start + np.cos(waves) @ modes)))


def rising_wall(draw: Draw) -> Known:
    """The chance of staying ahead of a wall that travels 0.1 to 30 times the noise, σ√T."""
    d, pay, length, T = draw.dimension(0.5), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    travel = draw.decades(0.1, 30)
    start = travel + draw.between(0.1, 1) + 0.5 * math.log(d)
    survival = ndtr(start - travel) - math.exp(2 * start * travel + log_ndtr(-start - travel))
    fields = dict(
        d=d, T=T, xi=start * length, sigma=length / math.sqrt(T), f=0, g=pay,
        box=dict(low="speed * t", wall=0), params=dict(speed=travel * length / T),
    )  # fmt: skip
    return Known(fields, pay * survival**d)


def breathing_box(draw: Draw) -> Known:
    """An absorbing interval that ends with 0.3 to 10 times its first width, and its slowest mode as g."""
    pay, width, T = draw.scale(), draw.scale(), draw.decades(0.2, 5)
    ratio, start = draw.decades(0.3, 10), draw.between(-0.3, 0.3)
    crossings = ratio * draw.decades(0.1, 0.5)
    bend = (ratio - 1) / (2 * crossings)
    fields = dict(
        d=1, T=T, xi=start * width, sigma=width * math.sqrt(crossings / T), f=0,
        g="pay * exp(bend * x**2) * cos(wavenumber * x)",
        box=dict(low="-half - speed * t", high="half + speed * t", wall=0),
        params=dict(
            pay=pay, bend=bend / (ratio * width**2), wavenumber=math.pi / (ratio * width), half=width / 2,
            speed=(ratio - 1) * width / (2 * T),
        ),
    )  # fmt: skip
    kept = math.sqrt(ratio) * math.exp(bend * start**2 - math.pi**2 * crossings / (2 * ratio))
    return Known(fields, pay * kept * math.cos(math.pi * start))


def _control_in_a_box(draw: Draw, d: int, mode: str, wall: str) -> Known:
    """exp(-u) is a product of modes. σ²T is 0.02 to 2 times the width squared."""
    size, width, T = draw.scale(), draw.scale(), draw.decades(0.2, 5)
    crossings, start, height = draw.decades(0.02, 2), draw.between(0.1, 0.9), draw.between(0.3, 0.8) / d**0.5
    fields = dict(
        d=d, T=T, xi=start * width, sigma=width * math.sqrt(crossings / T), f="-cost * sum(z**2) / 2",
        g=f"level - size * sum(log(1 + height * {mode}(wavenumber * x)))",
        box=dict(low=0, high=width, wall=wall),
        params=dict(size=size, cost=1 / size, level=d**0.5 * size, height=height, wavenumber=math.pi / width),
    )  # fmt: skip
    ripple = height * math.exp(-(math.pi**2) * crossings / 2) * getattr(math, mode)(math.pi * start)
    return Known(fields, size * (d**0.5 - d * math.log1p(ripple)))


def reflected_control(draw: Draw) -> Known:
    """A quadratic cost of control between reflecting walls."""
    return _control_in_a_box(draw, draw.dimension(0.4), "cos", "reflect")


def absorbed_control(draw: Draw) -> Known:
    """A quadratic cost of control until the path leaves an interval."""
    return _control_in_a_box(draw, 1, "sin", "level")


def own_clocks(draw: Draw) -> Known:
    """A ripple along Σx, where each coordinate jumps at its own rate, 0.03 to 100 times in all."""
    d, size, length, T = draw.dimension(0), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    count, rates, phase = draw.decades(0.03, 100), 10 ** draw.vector(-2, 0, d), draw.between(0, 6)
    shift, spread = draw.vector(0.3, 1, 2) * min(2, 1.5 / math.sqrt(count))
    jumps = dict(rate=count / T * rates / rates.sum(), size=f"normal({shift * length}, {spread * length})")
    fields = dict(
        d=d, T=T, sigma=0.5 * length / math.sqrt(d * T), f=0,
        g="size * (2 + cos(wavenumber * sum(x) + phase))",
        jumps=jumps | dict(clock="each"), params=dict(size=size, wavenumber=1 / length, phase=phase),
    )  # fmt: skip
    mean = cmath.exp(1j * phase - 1 / 8 + count * (cmath.exp(1j * shift - spread**2 / 2) - 1))
    return Known(fields, size * (2 + mean.real))


FAMILIES = (
    factor_call, curve_call, surface_call, one_open_side, two_rebates, rising_wall, breathing_box,
    reflected_control, absorbed_control, own_clocks,
)  # fmt: skip
