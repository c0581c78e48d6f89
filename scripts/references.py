"""Derive the catalogue's own `reference` values, using neither solver nor `exact`.

    python scripts/references.py [NAME ...]

Each function returns u(0, ξ) and its sampling error. scripts/black_scholes_reference.py has one more.
"""

import functools
import math
import sys
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import ndtr
from scipy.stats import norm, qmc

from semilinear import files
from semilinear.generator.square_root import heston_put

Result = tuple[float, float]


def _mean(samples: np.ndarray) -> Result:
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples)))


def max_call(d: int) -> Result:
    """The integral of P(max x > y), which is 1 minus a product of lognormal laws, over y > 200."""
    vol = np.linspace(0.1, 0.5, d)

    def exceeded(y: float) -> float:
        return float(-np.expm1(norm.logcdf((np.log(y / 100) - 0.05 + vol**2 / 2) / vol).sum()))

    return math.exp(-0.05) * quad(exceeded, 200, np.inf, epsabs=1e-10)[0], 0.0


def geometric_asian(d: int) -> Result:
    """The mean of log x over the assets and the dates is normal."""
    times, variance = np.arange(1, 13) / 12, 0.3**2 * (0.3 + 0.7 / d)
    mean, spread = (
        (0.05 - 0.3**2 / 2) * times.mean(),
        math.sqrt(variance * np.minimum.outer(times, times).mean()),
    )
    call = math.exp(mean + spread**2 / 2) * ndtr(mean / spread + spread) - ndtr(mean / spread)
    return 100 * math.exp(-0.05) * float(call), 0.0


def arithmetic_basket(d: int, paths: int = 400_000) -> Result:
    """Given the assets' own noise, the mean is lognormal. The mean of that noise's factor is a control."""
    own = np.exp(0.03**0.5 * np.random.default_rng(0).standard_normal((paths, d)) - 0.015).mean(axis=1)
    z, at_one = (np.log(own) + 0.05) / 0.1 + 0.05, 0.05 / 0.1 + 0.05
    controls = ndtr(at_one) * (own - 1) + norm.pdf(at_one) / 0.2 * ((own - 1) ** 2 - math.expm1(0.03) / d)
    return _mean(100 * (own * ndtr(z) - math.exp(-0.05) * ndtr(z - 0.1) - controls))


def jumping_basket(d: int, paths: int = 4_000_000) -> Result:
    """The put is simulated, since it is bounded, and parity gives the call."""
    random = np.random.default_rng(0)
    counts = random.poisson(0.3, (paths, d))
    drift = 0.05 - 0.25**2 / 2 - 0.3 * math.expm1(0.5 + 0.25**2 / 2)
    x = np.exp(random.normal(drift + 0.5 * counts, 0.25 * np.sqrt(1 + counts)))
    return _mean(1 + math.exp(-0.05) * (np.maximum(0.9 - x.mean(axis=1), 0) - 0.9))


def heston(d: int) -> Result:
    """At the money and without interest, the call is worth the put."""
    return heston_put(log_strike=0, T=1, variance=0.04, speed=0.5, level=0.04, vol=1, correlation=-0.5), 0.0


def lorenz(d: int, paths: int = 20_000, steps: int = 2000) -> Result:
    """Heun's scheme on antithetic pairs of paths."""

    def drift(x: np.ndarray) -> np.ndarray:
        return np.array([10 * (x[1] - x[0]), 14 * x[0] - x[1] - x[0] * x[2], x[0] * x[1] - 8 / 3 * x[2]])

    random, h = np.random.default_rng(0), 1 / steps
    x = np.array([1.5, 9, 11])[:, None, None]
    for _ in range(steps):
        noise = 0.15 * math.sqrt(h) * random.standard_normal((3, 1, paths // 2)) * [[1], [-1]]
        predicted = x + h * drift(x) + noise
        x = (x + predicted + h * drift(predicted) + noise) / 2
    return _mean(np.sum(x**2, axis=0).mean(axis=0))


def differing_rates(d: int, paths: int = 60_000, steps: int = 40) -> Result:
    """u is the best price over all rates between the two, each of which is also the assets' drift.

    Let b be the price at the borrowing rate, and cash = b - x·∇b. Both follow from the law of the
    maximum. Lending while cash > 0 gains (borrow - lend)·cash a year over b. That policy falls short
    of the best by the square of its error in the sign of the cash, so this is a close lower bound.
    """
    lend, borrow, vol, T, batch = 0.04, 0.06, 0.2, 0.5, 1000

    def exceeded(y: float, logs: np.ndarray, left: float) -> np.ndarray:
        distances = math.log(y) - logs - (borrow - vol**2 / 2) * left
        return np.asarray(1 - ndtr(distances / (vol * math.sqrt(left + 1e-30))).prod(axis=-1))

    def gain(logs: np.ndarray, left: float) -> np.ndarray:
        cash = math.exp(-borrow * left) * (300 * exceeded(150, logs, left) - 120 * exceeded(120, logs, left))
        return np.asarray((borrow - lend) * np.maximum(cash, 0))

    start, random, totals = np.full(d, math.log(100)), np.random.default_rng(0), []
    rising, falling = (quad(exceeded, *ends, args=(start, T))[0] for ends in ((120, 150), (150, 500)))
    lefts = T * np.linspace(1, 0, steps + 1) ** 2
    for _ in range(paths // batch):
        logs, discount, total, now = start, np.ones(batch), np.zeros(batch), np.full(batch, gain(start, T))
        for left, h in zip(lefts[1:], -np.diff(lefts), strict=True):
            rate = np.where(now > 0, lend, borrow)
            logs = logs + (rate[:, None] - vol**2 / 2) * h + vol * random.normal(0, math.sqrt(h), (batch, d))
            total += h / 2 * discount * now
            discount, now = discount * np.exp(-rate * h), gain(logs, left)
            total += h / 2 * discount * now
        totals.append(total)
    return _mean(math.exp(-borrow * T) * (rising - falling) + np.concatenate(totals))


def _radial(d: int, f: Callable[[float, np.ndarray, np.ndarray], np.ndarray]) -> Result:
    """For sigma = 0.1 and g = exp(-|x|² / 4), with u a polynomial in q = |x|².

    f gets the time that is left, u, and the mean of u(y) over y = x + N(0, 0.005 I).
    """
    reach, nodes = 12.0, chebyshev.chebpts2(16)
    q, to_values = reach * (1 + nodes) / 2, chebyshev.chebvander(nodes, len(nodes) - 1)
    slope = chebyshev.chebval(nodes, chebyshev.chebder(np.eye(len(nodes)))).T @ np.linalg.inv(to_values)
    slope *= 2 / reach
    half_laplacian = 2 * q[:, None] * (slope @ slope) + d * slope
    blur = expm(0.005 * half_laplacian)

    def rates(left: float, u: np.ndarray) -> np.ndarray:
        return np.asarray(0.01 * half_laplacian @ u + f(left, u, blur @ u))

    return float(solve_ivp(rates, (0, 1), np.exp(-q / 4), "DOP853", rtol=1e-11, atol=1e-12).y[0, -1]), 0.0


def nonlocal_competition(d: int) -> Result:
    return _radial(d, lambda left, u, near: u * (1 - (0.01 * math.pi) ** (d / 2) * near))


def nonlocal_sine_gordon(d: int) -> Result:
    return _radial(d, lambda left, u, near: np.sin(u) - (0.01 * math.pi) ** (d / 2) * near)


def _between_walls(g: Callable[[float], float], vol: float) -> Callable[[float, np.ndarray], np.ndarray]:
    """The solution for f = 0 of an even g on [-1/2, 1/2], and its slope, from the time that is left."""
    waves = math.tau * np.arange(40)
    terms = np.array([quad(g, 0, 0.5, weight="cos", wvar=wave)[0] * (4 if wave else 2) for wave in waves])

    def solution(left: float, x: np.ndarray) -> np.ndarray:
        now, angles = terms * np.exp(-((vol * waves) ** 2) * left / 2), x[..., None] * waves
        return np.array([np.cos(angles) @ now, -np.sin(angles) @ (waves * now)])

    return solution


def competition(d: int) -> Result:
    """u is the solution for f = 0, times the factor that makes its mean over the box grow logistically."""
    heat = _between_walls(lambda x: math.exp(-10 * x**2 / d), vol=0.5)
    centre, mean = (heat(left, np.zeros(()))[0] ** d for left in (0.5, 1e3))
    return centre * math.exp(0.5) / (1 + mean * math.expm1(0.5)), 0.0


def nonlocal_allen_cahn(d: int, points: int = 2**14, degree: int = 5) -> Result:
    """The mean of u - u³ over the box is found first, with u a polynomial U in the solution h for f = 0.

    U changes at the rate f + ½ σ² |∇h|² U'', projected on Sobol points. With that mean as a source the
    problem is radial, since paths from 0 are five standard deviations from the walls.
    """
    heat, grid = _between_walls(lambda x: math.exp(-(x**2) / 4), vol=0.1), np.linspace(0, 0.5, 2001)
    x, lowest = qmc.Sobol(d, seed=0).random(points) / 2, math.exp(-d / 16)

    def change(left: float, terms: np.ndarray) -> tuple[np.ndarray, float]:
        factors, slopes = (np.interp(x, grid, values) for values in heat(left, grid))
        h = factors.prod(axis=1)
        U = chebyshev.Chebyshev(terms, (lowest, 1))
        reaction = U(h) - U(h) ** 3
        rates = reaction - reaction.mean() + 0.005 * h**2 * np.sum((slopes / factors) ** 2, 1) * U.deriv(2)(h)
        return chebyshev.Chebyshev.fit(h, rates, degree, (lowest, 1)).coef, reaction.mean()

    identity = np.pad([(1 + lowest) / 2, (1 - lowest) / 2], (0, degree - 1))
    lefts = (1 + chebyshev.chebpts2(9)) / 2
    path = solve_ivp(lambda *state: change(*state)[0], (0, 1), identity, t_eval=lefts, rtol=1e-6, atol=1e-7)
    means = [change(left, terms)[1] for left, terms in zip(lefts, path.y.T, strict=True)]
    source = chebyshev.Chebyshev.fit(lefts, means, len(lefts) - 1)
    return _radial(d, lambda left, u, near: u - u**3 - source(left))


def _three_directions(f: Callable[[np.ndarray, np.ndarray], np.ndarray], share: float) -> Result:
    """Solve in (a·x, b·x, c·x) by Fourier series. f takes u and |∇u|², and g is a share of one formula."""
    points, steps = 48, 100
    p, q, r = np.meshgrid(*[np.arange(points) * 2 * np.pi / points] * 3, indexing="ij")
    whole = np.fft.fftfreq(points, 1 / points)
    waves = np.array(np.meshgrid(whole, whole, np.arange(points // 2 + 1), indexing="ij"))
    h, axes = 1 / steps, (-3, -2, -1)
    heat = np.exp(-np.sum(waves**2, axis=0) * h / 4)

    def change(modes: np.ndarray) -> np.ndarray:
        slopes = np.fft.irfftn(1j * waves * modes, axes=axes)
        return h * np.fft.rfftn(f(np.fft.irfftn(modes), np.sum(slopes**2, axis=0)))

    modes = np.fft.rfftn(share * (2 * np.cos(p) * np.cos(q + 1) + np.sin(r + p) + 0.5))
    for _ in range(steps):  # the classical Runge-Kutta method, with the heat flow as an integrating factor
        first = change(modes)
        second = change(heat * (modes + first / 2))
        third = change(heat * modes + second / 2)
        fourth = change(heat * (heat * modes + third))
        modes = heat**2 * (modes + first / 6) + heat * (second + third) / 3 + fourth / 6
    return float(np.fft.irfftn(modes)[0, 0, 0]), 0.0


@functools.cache
def _hidden(has_gradient: bool) -> Result:
    if has_gradient:
        return _three_directions(lambda u, squared: np.sqrt(1 + squared) - 1, share=1)
    return _three_directions(lambda u, squared: 2 * (u - u**3), share=0.5)


def hidden_allen_cahn(d: int) -> Result:
    return _hidden(has_gradient=False)


def hidden_uncertainty(d: int) -> Result:
    return _hidden(has_gradient=True)


DERIVATIONS: dict[str, Callable[..., Result]] = {
    derive.__name__: derive
    for derive in (
        max_call, heston, lorenz, differing_rates, hidden_allen_cahn, hidden_uncertainty,
        competition, nonlocal_competition, nonlocal_sine_gordon, nonlocal_allen_cahn, geometric_asian,
        arithmetic_basket, jumping_basket,
    )
}  # fmt: skip

if __name__ == "__main__":
    for name in sys.argv[1:] or DERIVATIONS:
        for entry in files.read(files.CATALOGUE / f"{name}.yaml")[0]["reference"]:
            value, error = DERIVATIONS[name](int(entry["d"]))
            print(f"{name}, d = {entry['d']}: {value:.10g} ± {error:.1g}; the file has {entry['value']}")
