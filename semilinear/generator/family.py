"""What a family of problems is written with: its random numbers, its result and common integrals."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

_DIMENSIONS = (2, 3, 5, 10, 20)


@dataclass(frozen=True)
class Known:
    """A problem together with its answer."""

    fields: dict[str, Any]
    """The keywords of an `Equation`."""
    truth: float | list[float]
    """u(0, ξ), to 1e-11 of its size or better."""
    solution: str | list[str] | None = None
    gradient: list[float] | None = None
    """∇u(0, ξ), in a family whose problems ask the solver for it."""
    may_warn: bool = False
    """Whether the problem is so far beyond sampling that a warning or a refusal is a fair answer."""
    hessian: np.ndarray | None = None
    sensitivities: dict[str, np.ndarray] = field(default_factory=dict)
    """These two are likewise for a family that asks for them, without the axis of u's components."""


class Draw:
    """The random choices of one problem. They depend on its family, its number and the seed alone."""

    def __init__(self, family: str, number: int, seed: int) -> None:
        self._random = np.random.default_rng([seed, zlib.crc32(family.encode()), number])

    def between(self, low: float, high: float) -> float:
        return float(self._random.uniform(low, high))

    def decades(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is uniform."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def vector(self, low: float, high: float, d: int) -> np.ndarray:
        return self._random.uniform(low, high, d)

    def chance(self, probability: float) -> bool:
        return self.between(0, 1) < probability

    def scale(self) -> float:
        return self.decades(1e-6, 1e6)

    def dimension(self, chance_of_one: float = 0.25) -> int:
        return 1 if self.chance(chance_of_one) else int(self._random.choice(_DIMENSIONS))


Family = Callable[[Draw], Known]


def slopes(function: Callable[[Any], Any], at: Any, bump: Any) -> np.ndarray:
    """Return central differences in each entry of `at`, along leading axes of its shape."""
    at = np.array(at, float)
    moves = np.eye(at.size).reshape(-1, *at.shape) * bump
    found = np.array([(function(at + move) - function(at - move)) / (2 * move.sum()) for move in moves])
    return found.reshape(at.shape + found.shape[1:])


def with_greeks(fields: dict[str, Any], price: Callable[..., float], bumps: dict[str, Any]) -> Known:
    """Differentiate a closed form in xi and in what else `bumps` names. It takes xi, T and the params."""
    numbers = {"xi": fields["xi"], "T": fields["T"]} | fields["params"]

    def slope(name: str, at: Any) -> np.ndarray:
        return slopes(lambda moved: price(**numbers | {name: moved}), at, bumps[name])

    hessian = slopes(lambda xi: slope("xi", xi), numbers["xi"], bumps["xi"])
    sensitivities = {name: slope(name, numbers[name]) for name in bumps if name != "xi"}
    return Known(fields, price(**numbers), hessian=hessian, sensitivities=sensitivities)


def integral(function: Callable[[float], float], low: float, high: float) -> float:
    return float(quad(function, low, high, epsabs=0, epsrel=1e-12, limit=2000)[0])


def decayed(rate: Any, time: float) -> Any:
    """The integral of exp(-rate·s) from 0 to `time`."""
    return -np.expm1(-rate * time) / rate


def variance_of_mean(volatility: np.ndarray, correlation: float) -> float:
    """Return the variance rate of the mean of Brownian motions with one correlation for all pairs."""
    own, shared = np.sum(volatility**2), np.sum(volatility) ** 2
    return float((1 - correlation) * own + correlation * shared) / len(volatility) ** 2


def normal_call(mean: float, deviation: float, strike: float) -> float:
    """E (Y - strike)⁺ for a normal Y: Bachelier's formula."""
    z = (mean - strike) / deviation
    return float(deviation * (z * ndtr(z) + math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)))


def lognormal_call(mean: float, deviation: float, strike: float) -> float:
    """E (exp(Y) - strike)⁺ for a normal Y: Black's formula."""
    z = (mean - math.log(strike)) / deviation
    return float(math.exp(mean + deviation**2 / 2) * ndtr(z + deviation) - strike * ndtr(z))
