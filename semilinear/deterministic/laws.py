"""The laws of a jump, or of the point of a non-local term, on a line."""

import math
from dataclasses import dataclass

import numpy as np

_SHARPEST = 1e-6
"""A law with no spread is given this share of its mean, which moves a value by about its square."""


@dataclass(frozen=True)
class Normal:
    mean: float
    deviation: float

    @property
    def scale(self) -> float:
        return max(self.deviation, _SHARPEST * abs(self.mean)) or 1e-100

    @property
    def knots(self) -> np.ndarray:
        """Between two of them the density is smooth and changes little."""
        return np.asarray(self.mean + self.scale * np.linspace(-12, 12, 17))

    def density(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-(((y - self.mean) / self.scale) ** 2) / 2) / (self.scale * math.tau**0.5))

    def generating(self, theta: np.ndarray) -> np.ndarray:
        """Return E exp(theta Y)."""
        return np.asarray(np.exp(theta * self.mean + (theta * self.scale) ** 2 / 2))


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    @property
    def knots(self) -> np.ndarray:
        return np.array([self.low, self.high])

    def density(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(((self.low < y) & (y < self.high)) / (self.high - self.low))

    def generating(self, theta: np.ndarray) -> np.ndarray:
        width = np.abs(theta) * (self.high - self.low)
        return np.asarray(np.exp(np.maximum(theta * self.low, theta * self.high)) * -np.expm1(-width) / width)


@dataclass(frozen=True)
class DoubleExponential:
    p_up: float
    rate_up: float
    rate_down: float

    @property
    def knots(self) -> np.ndarray:
        lengths = np.array([0, 4, 8, 13, 19, 26, 35, 46, 60])
        return np.union1d(lengths / self.rate_up, -lengths / self.rate_down)

    def density(self, y: np.ndarray) -> np.ndarray:
        share, rate = np.where(y > 0, self.p_up, 1 - self.p_up), np.where(y > 0, self.rate_up, self.rate_down)
        return np.asarray(share * rate * np.exp(-rate * np.abs(y)))

    def generating(self, theta: np.ndarray) -> np.ndarray:
        sides = (self.p_up, 1 - theta / self.rate_up), (1 - self.p_up, 1 + theta / self.rate_down)
        return np.asarray(sum(share / np.maximum(room, 0) for share, room in sides if share))


@dataclass(frozen=True)
class Mixture:
    """A draw comes from one of these laws, with these chances."""

    laws: tuple[Normal | Uniform | DoubleExponential, ...]
    shares: tuple[float, ...]

    @property
    def knots(self) -> np.ndarray:
        return np.unique(np.concatenate([law.knots for law in self.laws]))

    def density(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(np.tensordot(self.shares, [law.density(y) for law in self.laws], 1))

    def generating(self, theta: np.ndarray) -> np.ndarray:
        return np.asarray(np.tensordot(self.shares, [law.generating(theta) for law in self.laws], 1))


Law = Normal | Uniform | DoubleExponential | Mixture
LAWS: dict[str, type[Normal | Uniform | DoubleExponential]] = {
    "normal": Normal,
    "uniform": Uniform,
    "double_exponential": DoubleExponential,
}


def furthest(law: Law, z: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Return Chernoff's bound on how far a draw gets, to the side of z, with a chance of exp(-z²/2).

    With `counts`, it is (counts, z), for the sum of a Poisson number of draws with each of these means.
    """
    rates = np.geomspace(1e-3, 1e3, 200)[:, None] / np.abs(law.knots).max()
    moments = law.generating(np.where(z < 0, -rates, rates))
    logs = np.log(moments) if counts is None else counts[:, None, None] * (moments - 1)
    bounds = np.where(np.isfinite(logs), (logs + z**2 / 2) / rates, np.inf)
    return np.asarray(np.where(z < 0, -1, 1) * bounds.min(axis=-2))
