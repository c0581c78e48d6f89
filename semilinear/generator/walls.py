"""Walls that reflect or absorb independent coordinates, by cosine series and the method of images."""

import math

import numpy as np
from scipy.special import ndtr

from semilinear.generator.family import Draw, Known, integral


def reflected_box(draw: Draw) -> Known:
    """Brownian motion between two walls, and a g that is not even about either."""
    d, size, width, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    spread, rate, tilt = draw.decades(0.2, 1), draw.between(0.1, 1), draw.between(0.5, 2) / math.sqrt(d)
    start, n = draw.between(0, 1), np.arange(1, 200)
    weights = 2 * tilt * ((-1.0) ** n * math.exp(tilt) - 1) / (tilt**2 + (n * math.pi) ** 2)
    modes = np.cos(n * math.pi * start) * np.exp(-((n * math.pi * spread) ** 2) / 2)
    fields = dict(
        d=d, T=T, xi=start * width, sigma=spread * width / math.sqrt(T),
        f="-rate * u", g="size * exp(tilt * sum(x))", box=dict(low=0, high=width, wall="reflect"),
        params=dict(size=size, rate=rate / T, tilt=tilt / width),
    )  # fmt: skip
    return Known(fields, size * math.exp(-rate) * (math.expm1(tilt) / tilt + weights @ modes) ** d)


def reflected_queue(draw: Draw) -> Known:
    """The mean length of queues that drift to or from a wall at 0. No single step samples them exactly."""
    d, length, T = draw.dimension(), draw.scale(), draw.decades(0.2, 5)
    start, drift = draw.between(0, 1), draw.between(-2, 0.5)

    def longer_than(y: float) -> float:
        return float(ndtr(start + drift - y) + math.exp(2 * drift * y) * ndtr(-y - start - drift))

    fields = dict(
        d=d, T=T, xi=start * length, mu=drift * length / T, sigma=length / math.sqrt(T),
        f=0, g="mean(x)", box=dict(low=0, wall="reflect"),
    )  # fmt: skip
    return Known(fields, length * integral(longer_than, 0, 15))


def knock_out(draw: Draw) -> Known:
    """A call on the first asset, which ends with a rebate when any asset falls to a barrier."""
    d, spot, T = draw.dimension(0.4), draw.scale(), draw.decades(0.2, 3)
    vol, rate = draw.decades(0.1, 0.5), draw.between(0.01, 0.1)
    # In standard deviations of log x at T.
    deviation, drift = vol * math.sqrt(T), (rate - vol**2 / 2) * math.sqrt(T) / vol
    barrier, strike = -draw.between(0.2, 1) - 0.5 * math.log(d), draw.between(-0.2, 1)
    rebate = spot * deviation * draw.between(0, 0.2) * draw.chance(0.5)

    def surviving(w: float) -> float:
        density = math.exp(-((w - drift) ** 2) / 2) / math.sqrt(math.tau)
        return density * -math.expm1(2 * barrier * (w - barrier))

    call = integral(
        lambda w: (math.exp(deviation * w) - math.exp(deviation * strike)) * surviving(w), strike, 15
    )
    survival = integral(surviving, barrier, 15)
    fields = dict(
        d=d, T=T, xi=spot, mu="rate * x", sigma="vol * x", f="rate * (rebate - u)", g="max(x[0] - strike, 0)",
        box=dict(low=spot * math.exp(deviation * barrier), wall="rebate"),
        params=dict(rate=rate, vol=vol, rebate=rebate, strike=spot * math.exp(deviation * strike)),
    )  # fmt: skip
    return Known(
        fields, rebate + math.exp(-rate * T) * survival ** (d - 1) * (spot * call - rebate * survival)
    )


FAMILIES = (reflected_box, reflected_queue, knock_out)
