"""Walls that reflect or absorb independent coordinates, by series and by the method of images."""

import math

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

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
    return _queue(d, length, T, start=draw.between(0, 1), drift=draw.between(-2, 0.5))


def draining_queue(draw: Draw) -> Known:
    """Queues whose drift towards the wall, μT, is 1 to 300 times their noise, σ√T."""
    d, length, T = draw.dimension(0.6), draw.scale(), draw.decades(0.2, 5)
    return _queue(d, length, T, start=draw.between(0, 1), drift=-draw.decades(1, 300))


def _queue(d: int, length: float, T: float, start: float, drift: float) -> Known:
    """`start` and `drift` are in units of `length`, which is σ√T."""

    def longer_than(y: float) -> float:
        return float(ndtr(start + drift - y) + math.exp(2 * drift * y) * ndtr(-y - start - drift))

    fields = dict(
        d=d, T=T, xi=start * length, mu=drift * length / T, sigma=length / math.sqrt(T),
        f=0, g="mean(x)", box=dict(low=0, wall="reflect"),
    )  # fmt: skip
    return Known(fields, length * integral(longer_than, 0, min(15, 40 / abs(drift))))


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


def exit_time(draw: Draw) -> Known:
    """A payment that runs until the path leaves an interval. σ²T is 0.1 to 1,000 times its width squared."""
    pay, width, T = draw.scale(), draw.scale(), draw.decades(0.1, 100)
    crossings, start, waves = draw.decades(0.1, 1000), draw.between(0.1, 0.9), math.pi * np.arange(1, 200, 2)
    unpaid = np.sum(8 / waves**3 * np.sin(waves * start) * np.exp(-(waves**2) * crossings / 2))
    fields = dict(
        d=1, T=T, xi=start * width, sigma=width * math.sqrt(crossings / T),
        f=pay / T, g=0, box=dict(low=0, high=width, wall=0),
    )  # fmt: skip
    return Known(fields, pay * (start * (1 - start) - unpaid) / crossings)


def drifting_in_a_box(draw: Draw) -> Known:
    """The mean position between reflecting walls, from near the start to long after it has settled.

    σ²T is 0.1 to 300 times the width squared, and μ · width / σ² runs from 0.1 to 10.
    """
    d, width, T = draw.dimension(0.6), draw.scale(), draw.decades(0.1, 100)
    crossings, peclet, start = draw.decades(0.1, 300), draw.decades(0.1, 10), draw.between(0, 1)
    waves = math.pi * np.arange(1, 200)
    rates = (peclet**2 + waves**2) / 2
    modes = math.exp(-peclet * start) * (waves * np.cos(waves * start) + peclet * np.sin(waves * start))
    weights = waves * (np.cos(waves) * math.exp(peclet) - 1) / (2 * rates**2)
    settled = -1 / math.expm1(-2 * peclet) - 1 / (2 * peclet)
    fields = dict(
        d=d, T=T, xi=start * width, mu=peclet * crossings * width / T, sigma=width * math.sqrt(crossings / T),
        f=0, g="mean(x)", box=dict(low=0, high=width, wall="reflect"),
    )  # fmt: skip
    return Known(fields, width * (settled + np.sum(weights * modes * np.exp(-rates * crossings))))


def ruin(draw: Draw) -> Known:
    """The chance that claims of one size ruin an insurer. Premiums cover 0.3 to 10 of them by T."""
    claim, T = draw.scale(), draw.decades(0.2, 20)
    income, capital = draw.decades(0.3, 10), draw.between(0.05, 2)
    count = income * draw.between(0.5, 1.2)
    # Claim number n ruins the insurer unless it comes after this share of T.
    n = np.arange(1, math.floor(capital + income) + 2)
    affordable = np.clip((n - capital) / income, 0, 1)
    solvent = np.ones(1)
    for most, wait in enumerate(np.diff(affordable, prepend=0)):
        solvent = np.convolve(solvent, poisson.pmf(np.arange(most + 1), count * wait))[: most + 1]
    fields = dict(
        d=1, T=T, xi=capital * claim, mu=income * claim / T, sigma=0, f=0, g=0, box=dict(low=0, wall=1),
        jumps=dict(rate=count / T, size=f"normal({-claim}, 0)"),
    )  # fmt: skip
    return Known(fields, 1 - solvent.sum())


def unreachable_wall(draw: Draw) -> Known:
    """Square-root paths that start on an absorbing wall or just off it, and by Feller's test never hit it."""
    level, T = draw.scale(), draw.decades(0.2, 5)
    speed, start = draw.decades(0.3, 5) / T, draw.decades(1e-9, 1) * draw.chance(0.5)
    vol = math.sqrt(2 * speed * level / draw.decades(2, 50))
    fields = dict(
        d=1, T=T, xi=start * level, mu="speed * (level - x)", sigma="vol * sqrt(maximum(x, 0))",
        f=0, g="x", box=dict(low=0, wall=0), params=dict(speed=speed, level=level, vol=vol),
    )  # fmt: skip
    return Known(fields, level * (1 + (start - 1) * math.exp(-speed * T)))


FAMILIES = (
    reflected_box,
    reflected_queue,
    knock_out,
    draining_queue,
    exit_time,
    drifting_in_a_box,
    ruin,
    unreachable_wall,
)
