"""An f or a g whose value comes from few of the paths."""

import math

import numpy as np
from scipy.special import ndtr

from semilinear.generator.family import Draw, Known, integral


def far_tail(draw: Draw) -> Known:
    """A peak of g that few paths reach. The value can be 1e-20 of the peak's height."""
    d, height, T, vol = draw.dimension(), draw.scale(), draw.decades(0.2, 5), draw.decades(1e-3, 1e3)
    variance, sharpness, distance = vol**2 * T, draw.decades(0.05, 50), draw.between(0, 4)
    widening = 1 + 2 * sharpness
    fields = dict(
        d=d, T=T, xi=distance * math.sqrt(variance / d), sigma=vol, f=0, g="height * exp(-decay * sum(x**2))",
        params=dict(height=height, decay=sharpness / variance),
    )  # fmt: skip
    return Known(fields, height * widening ** (-d / 2) * math.exp(-sharpness * distance**2 / widening))


def narrow_window(draw: Draw) -> Known:
    """A window in g and a smooth spike in f, down to 0.003 and 0.01 of the paths' spread."""
    d, size, T, vol = draw.dimension(), draw.scale(), draw.decades(0.2, 5), draw.scale()
    spread = vol * math.sqrt(d * T)
    low, gap = draw.between(-1.5, 1.5), draw.decades(0.003, 1)
    centre, width = draw.between(-1.5, 1.5), draw.decades(0.01, 0.5)

    def mean_spike(root_of_time: float) -> float:
        variance = width**2 + root_of_time**2
        return 2 * root_of_time * np.exp(-(centre**2) / (2 * variance)) / math.sqrt(variance)

    params = dict(
        pay=size / gap, low=low * spread, high=(low + gap) * spread,
        height=size / (width * T), centre=centre * spread, width=width * spread,
    )  # fmt: skip
    fields = dict(
        d=d, T=T, sigma=vol, f="height * exp(-((sum(x) - centre) / width)**2 / 2)",
        g="pay * (low < sum(x) < high)", params=params,
    )  # fmt: skip
    return Known(fields, size * ((ndtr(low + gap) - ndtr(low)) / gap + integral(mean_spike, 0, 1)))


def product_of_assets(draw: Draw) -> Known:
    """A constant plus a martingale, whose logarithm has a variance of 0.001 to 100."""
    d, size, T, variance = draw.dimension(), draw.scale(), draw.decades(0.2, 5), draw.decades(1e-3, 100)
    fields = dict(
        d=d, T=T, xi=1, sigma="vol * x", f=0, g="size * (1 + prod(x))",
        params=dict(size=size, vol=math.sqrt(variance / (d * T))),
    )  # fmt: skip
    return Known(fields, 2 * size, may_warn=variance > 4)


FAMILIES = (far_tail, narrow_window, product_of_assets)
