"""Jumps and non-local terms, which both add an integral over space to the PDE."""

import cmath
import math

import numpy as np
from scipy.stats import norm, poisson

from semilinear.generator.family import Draw, Known, lognormal_call

_ANGLE = "(wavenumber * sum(x) + omega * t + phase)"
_RIPPLE = f"size * (2 + cos{_ANGLE})"
_SOURCE = f"size * (omega * sin{_ANGLE} + diffusion * cos{_ANGLE})"
"""The f for which the ripple solves the PDE with the diffusion alone."""


def _ripple(draw: Draw, d: int, T: float) -> dict[str, float]:
    vol, diffusion = draw.decades(1e-3, 1e3), draw.between(0.2, 1) / T
    return dict(
        size=draw.scale(), vol=vol, diffusion=diffusion, wavenumber=math.sqrt(2 * diffusion / d) / vol,
        omega=draw.between(-2, 2) / T, phase=draw.between(0, 6), strength=draw.between(0.3, 1) / T,
    )  # fmt: skip


def merton_call(draw: Draw) -> Known:
    """A call on the geometric mean of assets with correlated, compensated jumps, by Merton's series."""
    d, spot, T = draw.dimension(), draw.scale(), draw.decades(0.2, 3)
    vol, rate, count = draw.between(0.1, 0.4), draw.between(0.01, 0.1), draw.decades(0.1, 5)
    shift, spread, together = draw.between(-0.2, 0.1), draw.between(0.05, 0.3), draw.between(0, 1)
    mean = math.log(spot) + (rate - vol**2 / 2) * T - count * math.expm1(shift + spread**2 / 2)
    strike, n = spot * draw.between(0.8, 1.1), np.arange(80)
    deviations = np.sqrt(vol**2 * T / d + n * spread**2 * (together + (1 - together) / d))
    calls = [lognormal_call(mean + i * shift, deviations[i], strike) for i in n]
    jumps = dict(rate=count / T, size="normal(shift, spread)", kind="multiplicative", correlation=together)
    fields = dict(
        d=d, T=T, xi=spot, mu="rate * x", sigma="vol * x", jumps=jumps | dict(compensated=True),
        f="-rate * u", g="max(exp(mean(log(x))) - strike, 0)",
        params=dict(rate=rate, vol=vol, shift=shift, spread=spread, strike=strike),
    )  # fmt: skip
    return Known(fields, math.exp(-rate * T) * poisson.pmf(n, count) @ calls)


def _sizes(draw: Draw, unit: float, turn: float) -> tuple[str, complex]:
    """A law of Y with sizes near `unit`, and E exp(i·turn·Y / unit)."""
    a, b, choice = draw.between(0.3, 1), draw.between(0.5, 1.5), draw.between(0, 3)
    if choice < 1:
        return f"normal({a * unit}, {b * unit})", cmath.exp(1j * turn * a - (turn * b) ** 2 / 2)
    if choice < 2:
        mean = (cmath.exp(2j * turn * b) - cmath.exp(-1j * turn * a)) / (1j * turn * (2 * b + a))
        return f"uniform({-a * unit}, {2 * b * unit})", mean
    mean = 0.4 / (1 - 1j * turn * a) + 0.6 / (1 + 1j * turn * b)
    return f"double_exponential(0.4, {1 / (a * unit)}, {1 / (b * unit)})", mean


def jumping_ripple(draw: Draw) -> Known:
    """A sine reaction around a chosen solution, with independent additive jumps of any of the three laws."""
    d, T = draw.dimension(), draw.decades(0.2, 5)
    params, rate, turn = _ripple(draw, d, T), draw.decades(0.3, 3) / T, 1 / math.sqrt(d)
    law, mean = _sizes(draw, turn / params["wavenumber"], turn)
    change = rate * (mean**d - 1)
    reaction = f"strength * size * (sin(u / size) - sin(2 + cos{_ANGLE}))"
    fields = dict(
        d=d, T=T, sigma="vol", g=_RIPPLE, jumps=dict(rate=rate, size=law),
        f=f"{reaction} + {_SOURCE} + size * (odd * sin{_ANGLE} - even * cos{_ANGLE})",
        params=params | dict(even=change.real, odd=change.imag),
    )  # fmt: skip
    return Known(fields, params["size"] * (2 + math.cos(params["phase"])), _RIPPLE)


def crowded_ripple(draw: Draw) -> Known:
    """Competition with the neighbours within a normal distance, around a chosen solution."""
    d, T = draw.dimension(), draw.decades(0.2, 5)
    params, blur = _ripple(draw, d, T), draw.between(0.5, 2)
    crowding = f"u(y) / size - 2 - seen * cos{_ANGLE}"
    params |= dict(reach=blur / (params["wavenumber"] * math.sqrt(d)), seen=math.exp(-(blur**2) / 2))
    f = f"{_SOURCE} - strength / 2 * u * ({crowding})"
    fields = dict(d=d, T=T, sigma="vol", y="normal(x, reach)", f=f, g=_RIPPLE, params=params)
    return Known(fields, params["size"] * (2 + math.cos(params["phase"])), _RIPPLE)


def jump_variance(draw: Draw) -> Known:
    """A second moment that jumps add much to, whether 1e-8 of them are expected or 1,000."""
    d, length, T = draw.dimension(0.6), draw.scale(), draw.decades(0.2, 5)
    count, added = draw.decades(1e-8, 1e3), draw.decades(0.3, 10)
    shift = math.sqrt(added / (count * (1 + count)))
    spread = draw.between(0.01, 0.5) * math.sqrt(added / count)
    fields = dict(
        d=d, T=T, sigma=length / math.sqrt(T), f=0, g="mean(x**2)",
        jumps=dict(rate=count / T, size=f"normal({shift * length}, {spread * length})"),
    )  # fmt: skip
    return Known(fields, length**2 * (1 + added + count * spread**2))


def run_of_jumps(draw: Draw) -> Known:
    """A prize that takes one to five jumps to reach, since the diffusion is far smaller than a jump."""
    size, step, T = draw.scale(), draw.scale(), draw.decades(0.2, 5)
    count, needed, blur = draw.between(0.5, 2), int(draw.between(1, 6)), draw.decades(0.003, 0.1)
    n = np.arange(60)
    chance = poisson.pmf(n, count) @ norm.sf(needed - 0.5, n, blur * np.sqrt(1 + n))
    fields = dict(
        d=1, T=T, sigma=blur * step / math.sqrt(T), f=0, g="size + prize * (x > goal)",
        jumps=dict(rate=count / T, size=f"normal({step}, {blur * step})"),
        params=dict(size=size, prize=size / chance, goal=(needed - 0.5) * step),
    )  # fmt: skip
    return Known(fields, 2 * size)


def heavy_jumps(draw: Draw) -> Known:
    """The mean of an asset with double-exponential jumps, of which only the first 1.2 to 30 moments exist."""
    spot, T, count = draw.scale(), draw.decades(0.2, 5), draw.decades(0.05, 2)
    up, down = draw.decades(1.2, 30), draw.decades(2, 30)
    fields = dict(
        d=1, T=T, xi=spot, sigma="vol * x", f=0, g="x", params=dict(vol=0.2 / math.sqrt(T)),
        jumps=dict(rate=count / T, size=f"double_exponential(0.5, {up}, {down})", kind="multiplicative"),
    )  # fmt: skip
    return Known(fields, spot * math.exp(count * (1 / (up - 1) - 1 / (down + 1)) / 2), may_warn=up < 3)


FAMILIES = (merton_call, jumping_ripple, crowded_ripple, jump_variance, run_of_jumps, heavy_jumps)
