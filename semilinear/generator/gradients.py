"""A gradient in f: quadratic, as in optimal control, and with a kink, as in hedging."""

import math

import numpy as np
from scipy.special import ndtr
from scipy.stats import chi2, norm

from semilinear.generator.family import Draw, Known, integral, lognormal_call, variance_of_mean


def ridge_control(draw: Draw) -> Known:
    """A quadratic cost of control and a rippled g, by the Cole-Hopf transform."""
    d, size, vol, T = draw.dimension(), draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.2, 5)
    strength, waves, phase = draw.decades(0.2, 1.5), draw.between(0.5, 1.5), draw.between(0, 6)
    fields = dict(
        d=d, T=T, sigma="vol", f="-cost * sum(z**2) / 2", g="size * (2 + cos(wavenumber * sum(x) + phase))",
        params=dict(
            size=size, vol=vol, cost=strength / size, phase=phase, wavenumber=waves / (vol * math.sqrt(d * T))
        ),
    )  # fmt: skip
    mean = integral(lambda w: norm.pdf(w) * math.exp(-strength * math.cos(waves * w + phase)), -12, 12)
    return Known(fields, size * (2 - math.log(mean) / strength))


def radial_control(draw: Draw) -> Known:
    """The same cost and a logarithmic g. The gradient points in all directions."""
    d, size, vol, T = draw.dimension(), draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.2, 5)
    strength, steepness = draw.decades(0.2, 2), draw.decades(0.5, 5) / d
    fields = dict(
        d=d, T=T, sigma="vol", f="-cost * sum(z**2) / 2", g="size * log(2 + decay * sum(x**2))",
        params=dict(size=size, vol=vol, cost=strength / size, decay=steepness / (vol**2 * T)),
    )  # fmt: skip
    mean = integral(lambda r: 2 * r * chi2.pdf(r**2, d) * (2 + steepness * r**2) ** -strength, 0, 16)
    return Known(fields, -size * math.log(mean) / strength)


def hedged_call(draw: Draw) -> Known:
    """A call on a geometric mean, with two rates of interest. Its hedge always borrows."""
    d, spot, T = draw.dimension(), draw.scale(), draw.decades(0.2, 3)
    vol, correlation, growth = draw.vector(0.15, 0.4, d), draw.between(0, 0.8), draw.between(0, 0.1)
    lend, borrow = draw.between(0, 0.03), draw.between(0.04, 0.12)
    mean = math.log(spot) + np.mean(borrow - vol**2 / 2) * T
    deviation = math.sqrt(variance_of_mean(vol, correlation) * T)
    strike, held = math.exp(mean + deviation * draw.between(-1.5, 1.5)), "sum(x * grad(u))"
    fields = dict(
        d=d, T=T, xi=spot, mu="growth * x", sigma="vol * x", correlation=correlation,
        f=f"max(lend * ({held} - u), borrow * ({held} - u)) - growth * {held}",
        g="max(exp(mean(log(x))) - strike, 0)",
        params=dict(vol=vol, growth=growth, lend=lend, borrow=borrow, strike=strike),
    )  # fmt: skip
    return Known(fields, math.exp(-borrow * T) * lognormal_call(mean, deviation, strike))


def pushed_digital(draw: Draw) -> Known:
    """A digital under the best of all bounded drifts, which always pushes upwards."""
    d, pay, vol, T = draw.dimension(), draw.scale(), draw.scale(), draw.decades(0.2, 5)
    push, distance, root = draw.between(0.1, 0.8), draw.between(-1, 1.5), math.sqrt(d * T)
    fields = dict(
        d=d, T=T, sigma="vol", f="bound * abs(sum(z))", g="pay * (sum(x) > strike)",
        params=dict(vol=vol, pay=pay, bound=push / root, strike=distance * vol * root),
    )  # fmt: skip
    return Known(fields, pay * ndtr(push - distance))


def burgers_front(draw: Draw) -> Known:
    """A viscous front, whose speed depends on u."""
    return _front(draw, 0.5, 2)


def steep_front(draw: Draw) -> Known:
    """The same front, up to six times narrower than the spread of the paths."""
    return _front(draw, 1, 6)


def _front(draw: Draw, flattest: float, sharpest: float) -> Known:
    d, size, vol, T = draw.dimension(), draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.2, 5)
    sharpness, travel, position = (
        draw.decades(flattest, sharpest),
        draw.between(-1, 1),
        draw.between(-1.5, 1.5),
    )
    steepness = sharpness / (vol * math.sqrt(d * T))
    solution = "size * sigmoid(steepness * sum(x) + speed * t + position)"
    params = dict(
        size=size, vol=vol, steepness=steepness, speed=travel / T, position=position,
        level=0.5 + travel / sharpness**2,
    )  # fmt: skip
    f = "vol * steepness * (u / size - level) * sum(z)"
    fields = dict(d=d, T=T, sigma="vol", f=f, g=solution, params=params)
    return Known(fields, size / (1 + math.exp(-position)), solution, may_warn=sharpness > 3)


def distant_reward(draw: Draw) -> Known:
    """A reward that is worth steering to, 0.3 to 7 standard deviations from the start, by Cole-Hopf."""
    size, spread, T = draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.2, 5)
    distance, width = draw.decades(0.3, 7), draw.between(0.3, 1)
    depth = (0.5 + distance**2 / 2) * draw.between(0.5, 1.5)

    def weighted(w: float) -> float:
        return math.exp(depth * math.exp(-(((w - distance) / width) ** 2)) - w**2 / 2) / math.sqrt(math.tau)

    fields = dict(
        d=1, T=T, sigma="vol", f="-cost * sum(z**2) / 2", g="level - depth * exp(-((x - place) / width)**2)",
        params=dict(
            vol=spread / math.sqrt(T), cost=1 / size, level=size * (1 + depth),
            depth=size * depth, place=distance * spread, width=width * spread,
        ),
    )  # fmt: skip
    mean = integral(weighted, -12, distance) + integral(weighted, distance, 16)
    return Known(fields, size * (1 + depth - math.log(mean)), may_warn=depth > 3)


FAMILIES = (
    ridge_control,
    radial_control,
    hedged_call,
    pushed_digital,
    burgers_front,
    steep_front,
    distant_reward,
)
