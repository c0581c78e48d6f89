"""Dates: coupons, barriers, fixings, dividends and early exercise."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq
from scipy.special import ndtr

from semilinear.generator.family import Draw, Known, decayed, lognormal_call, normal_call, variance_of_mean

_MEAN = "exp(mean(log(x)))"
_NODES, _WEIGHTS = legendre.leggauss(16)


class _Market:
    """Correlated geometric assets. Over T, the log of their geometric mean gains `drift` ± `deviation`."""

    def __init__(self, draw: Draw) -> None:
        d, self.spot, self.T = draw.dimension(), draw.scale(), draw.decades(0.1, 10)
        vol, correlation = draw.decades(0.1, 0.5) * draw.vector(0.7, 1, d), draw.between(0, 0.8)
        self.interest = draw.decades(0.003, 0.3)
        self.drift = self.interest - np.mean(vol**2) * self.T / 2
        self.deviation = math.sqrt(variance_of_mean(vol, correlation) * self.T)
        self._params = dict(rate=self.interest / self.T, vol=vol)
        self._fields = dict(d=d, T=self.T, xi=self.spot, correlation=correlation)

    def fields(self, params: dict[str, float], **contract: Any) -> dict[str, Any]:
        paths = dict(mu="rate * x", sigma="vol * x", f="-rate * u", params=self._params | params)
        return self._fields | paths | contract

    def level(self, z: float) -> float:
        """Return the geometric mean that lies z standard deviations above its median at T."""
        return self.spot * math.exp(self.drift + z * self.deviation)


def _shares(draw: Draw, fewest: int, most: int) -> np.ndarray:
    """Draw evenly spaced dates up to T, as shares of it."""
    count = int(draw.decades(fewest, most + 1))
    return np.arange(1, count + 1) / count


def coupon_strip(draw: Draw) -> Known:
    """A coupon at each of 1 to 100 dates on which the geometric mean is above a level."""
    market, shares, pay = _Market(draw), _shares(draw, 1, 100), draw.scale()
    level = market.level(draw.between(-1, 2))
    z = (math.log(market.spot / level) + market.drift * shares) / (market.deviation * np.sqrt(shares))
    dates = [dict(at=market.T * shares, u=f"u + pay * ({_MEAN} > level)")]
    fields = market.fields(dict(pay=pay, level=level), g=0, dates=dates)
    return Known(fields, pay * np.exp(-market.interest * shares) @ ndtr(z))


def _staying_above(market: _Market, shares: np.ndarray) -> float:
    """Return the chance that the mean is above its start at all the dates, by Sparre Andersen's recursion."""
    above, staying = ndtr(market.drift / market.deviation * np.sqrt(shares)), [1.0]
    for n in range(1, len(shares) + 1):
        staying.append(above[:n] @ staying[::-1] / n)
    return staying[-1]


def dated_knock_out(draw: Draw) -> Known:
    """A payment that is lost if the mean is below its start at one of 1 to 100 dates."""
    market, shares, pay = _Market(draw), _shares(draw, 1, 100), draw.scale()
    dates = [dict(at=market.T * shares, u=f"u * ({_MEAN} > barrier)")]
    fields = market.fields(dict(pay=pay, barrier=market.spot), g="pay", dates=dates)
    return Known(fields, pay * math.exp(-market.interest) * _staying_above(market, shares))


def flagged_knock_out(draw: Draw) -> Known:
    """The same with a rebate at T, and a flag that remembers the barrier."""
    market, shares, pay = _Market(draw), _shares(draw, 2, 30), draw.scale()
    dates = [dict(at=market.T * shares, set=dict(hit=f"hit or {_MEAN} < barrier"))]
    contract = dict(g="where(hit, pay / 10, pay)", state=dict(hit=0), dates=dates)
    value = pay * math.exp(-market.interest) * (0.1 + 0.9 * _staying_above(market, shares))
    return Known(market.fields(dict(pay=pay, barrier=market.spot), **contract), value)


def averaged_call(draw: Draw) -> Known:
    """A call on the geometric mean over all assets and 1 to 300 dates."""
    market, shares = _Market(draw), _shares(draw, 1, 300)
    mean = math.log(market.spot) + market.drift * shares.mean()
    deviation = market.deviation * math.sqrt(np.minimum.outer(shares, shares).mean())
    strike = math.exp(mean + deviation * draw.between(-2, 2))
    dates = [dict(at=market.T * shares, set=dict(total="total + mean(log(x)) / count"))]
    contract = dict(g="max(exp(total) - strike, 0)", state=dict(total=0), dates=dates)
    value = math.exp(-market.interest) * lognormal_call(mean, deviation, strike)
    return Known(market.fields(dict(strike=strike, count=len(shares)), **contract), value)


def lookback(draw: Draw) -> Known:
    """The highest return at 1 to 300 dates, or 0 if that is more, by Spitzer's identity."""
    market, shares, pay = _Market(draw), _shares(draw, 1, 300), draw.scale()
    gains = [normal_call(market.drift * share, market.deviation * math.sqrt(share), 0) for share in shares]
    dates = [dict(at=market.T * shares, set=dict(best="max(best, mean(log(x / spot)))"))]
    fields = market.fields(dict(pay=pay, spot=market.spot), g="pay * best", state=dict(best=0), dates=dates)
    return Known(fields, pay * math.exp(-market.interest) * np.mean(gains / shares))


def dividend_call(draw: Draw) -> Known:
    """A call on assets whose dividends at 1 to 30 dates take 0.03 to 10 standard deviations off them."""
    market, shares = _Market(draw), _shares(draw, 1, 30)
    drop = market.deviation * draw.decades(0.03, 10)
    strike = market.level(draw.between(-2, 2)) * math.exp(-drop)
    dates = [dict(at=market.T * (shares - shares[0] / 2), set=dict(x="kept * x"))]
    params = dict(strike=strike, kept=math.exp(-drop / len(shares)))
    call = lognormal_call(math.log(market.level(0)) - drop, market.deviation, strike)
    fields = market.fields(params, g=f"max({_MEAN} - strike, 0)", dates=dates)
    return Known(fields, math.exp(-market.interest) * call)


def weighted_growth(draw: Draw) -> Known:
    """Gompertz growth with a weight at each of 1 to 30 dates, under which log u stays linear in Σx."""
    d, size, vol, T = draw.dimension(), draw.scale(), draw.decades(1e-3, 1e3), draw.decades(0.2, 5)
    shares, strength, tilt = _shares(draw, 1, 30), draw.decades(0.1, 2), draw.between(0.3, 1)
    level, slope, step = 0.0, 0.0, shares[0]
    for _ in shares:
        slope += tilt * step
        level = math.exp(-strength * step) * (level + slope**2 / 2 * decayed(strength, step))
        slope *= math.exp(-strength * step)
    fields = dict(
        d=d, T=T, sigma="vol", f="-rate * u * log(max(u / size, 1e-30))", g="size",
        dates=[dict(at=T * shares, u="u * exp(tilt * sum(x))")],
        params=dict(size=size, vol=vol, rate=strength / T, tilt=tilt * step / (vol * math.sqrt(d * T))),
    )  # fmt: skip
    return Known(fields, size * math.exp(level))


def _held(market: _Market, step: float, nodes: np.ndarray, worth: np.ndarray, w: Any) -> Any:
    """Return the value at w of waiting for one step. `worth` holds the next values times their weights."""
    z = (nodes - np.expand_dims(w, -1) - market.drift / market.deviation * step) / math.sqrt(step)
    return np.exp(-market.interest * step - z**2 / 2) @ worth / math.sqrt(math.tau * step)


def _panels(low: float, high: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    ends = np.linspace(low, high, 2 + int((high - low) / width))
    half = (ends[1] - ends[0]) / 2
    return np.ravel(ends[:-1, None] + half * (1 + _NODES)), np.tile(half * _WEIGHTS, len(ends) - 1)


def _crossing(gain: Callable[..., Any], low: float, high: float) -> float:
    """Return the place below which exercise gains. If that is below `low`, no path gets there."""
    return float(brentq(gain, low, high, xtol=1e-13)) if gain(low) > 0 else low


def early_exercise(draw: Draw) -> Known:
    """A put with exercise at 2 to 12 dates, by quadrature in w, the log of the mean in deviations."""
    market, shares, boundary = _Market(draw), _shares(draw, 2, 12), draw.between(-1, 1)
    strike, step = market.spot * math.exp(market.deviation * boundary), shares[0]
    reach = 15 + abs(market.drift / market.deviation)

    def payoff(w: Any) -> Any:
        return strike - market.spot * np.exp(market.deviation * w)

    held: Any = np.zeros_like
    for share in shares[::-1]:
        if share < 1:
            boundary = _crossing(lambda w, held=held: payoff(w) - held(w), 8 * step**0.5 - reach, boundary)
        below, first = _panels(-reach, boundary, 4 * step**0.5)
        above, second = _panels(boundary, reach, 4 * step**0.5)
        worth = np.append(first * payoff(below), second * held(above))
        held = functools.partial(_held, market, step, np.append(below, above), worth)
    dates = [dict(at=market.T * shares, u=f"max(u, strike - {_MEAN})")]
    return Known(
        market.fields(dict(strike=strike), g=f"max(strike - {_MEAN}, 0)", dates=dates), float(held(0.0))
    )


def perpetual_put(draw: Draw) -> Known:
    """A put with exercise at any time, which at T becomes a perpetual one. So u does not depend on t."""
    market = _Market(draw)
    ratio = market.drift / market.deviation**2
    power = -ratio - math.sqrt(ratio**2 + 2 * market.interest / market.deviation**2)
    boundary = market.spot * math.exp(-draw.between(0.1, 1) * min(market.deviation, -2 / power))
    gain = -boundary / power
    fields = market.fields(
        dict(strike=boundary + gain, boundary=boundary, gain=gain, decay=power),
        g=f"where({_MEAN} > boundary, gain * exp(decay * mean(log(x / boundary))), strike - {_MEAN})",
        dates=[dict(at="always", u=f"max(u, strike - {_MEAN})")],
    )
    return Known(fields, gain * (market.spot / boundary) ** power)


FAMILIES = (
    coupon_strip, dated_knock_out, flagged_knock_out, averaged_call, lookback, dividend_call, weighted_growth,
    early_exercise, perpetual_put,
)  # fmt: skip
