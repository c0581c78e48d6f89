"""A linear function of whitened inputs, plus Gaussian bumps."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from deepsplit.regression import pullback

_BUMPS_TO_WIDTH = (1.5, 3, 8, 5)
"""A fit has this many bumps to each unit of its width, by the number of main inputs."""
_SPREAD, _OVERLAP = 1.5, 5.0
"""Centres spread this much wider than the sample, and a bump spans this many gaps between them."""
_SMOOTHEST = 9.0
"""Along a single main input, the widest bumps are the sample's range over this."""
_BLUR = 1.3
"""No bump is narrower than this many standard deviations of a step."""
_MINOR_SCALE = 0.3
"""Bumps are the inverse of this wide in a minor input, so that u is nearly a polynomial in it."""
_INDEPENDENT = 1e-6
"""An input is kept if those before it leave this share of its variance unexplained."""
_LEAST_EXPONENT = -30.0
"""Below this, products of bumps would be subnormal numbers, which are slow."""


class Whitening(NamedTuple):
    """Each input less what those before it explain, at unit variance. One that adds nothing is left out."""

    mean: Tensor
    matrix: Tensor
    main: int
    """This many of the results come from main inputs."""
    curved: int
    """This many come from main or minor inputs. The rest enter a fit linearly."""

    @classmethod
    def of(cls, sample: Tensor, main: int, linear: int) -> "Whitening":
        wide = sample.double()
        size = wide.abs().amax(0).clamp(min=1e-300)
        centred = (wide - wide.mean(0)) / size
        covariance = (centred.T @ centred / len(wide)).cpu().numpy()
        rounding = (16 * torch.finfo(sample.dtype).eps) ** 2
        matrix, kept = np.zeros((len(size), 0)), []
        for i, unit in enumerate(np.eye(len(size))):
            rest = unit - matrix @ (matrix.T @ covariance[i])
            variance = rest @ covariance @ rest
            if variance > _INDEPENDENT * covariance[i, i] + rounding * (rest @ rest):
                matrix = np.column_stack([matrix, rest / math.sqrt(variance)])
                kept.append(i)
        counts = sum(i < main for i in kept), sum(i < len(size) - linear for i in kept)
        return cls(
            wide.mean(0).to(sample.dtype), (wide.new_tensor(matrix) / size[:, None]).to(sample.dtype), *counts
        )

    def __call__(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean).to(self.matrix.dtype) @ self.matrix


@functools.lru_cache(maxsize=32)
def _normal_points(count: int, dimension: int) -> Tensor:
    engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=0)  # type: ignore[no-untyped-call]
    points: Tensor = torch.special.ndtri(engine.draw(count, dtype=torch.float64).clamp(1e-3, 1 - 1e-3))
    return points


@dataclass(frozen=True)
class Bumps:
    """The functions 1, y and exp(-|y·scale - centre|² / 2) of whitened inputs y (count, r)."""

    scale: Tensor
    centres: Tensor

    @classmethod
    def over(cls, y: Tensor, whitening: Whitening, width: int, blur: Tensor) -> Iterator["Bumps"]:
        """Yield ways to cover the sample y, the smoothest first.

        One step's noise moves the main inputs by `blur`, so its expectation has no finer detail than that.
        """
        main, curved = whitening.main, whitening.curved
        if not main:
            yield cls(y.new_zeros(y.shape[1]), y.new_zeros(0, y.shape[1]))
            return
        count, finest = (
            round(width * _BUMPS_TO_WIDTH[min(main, len(_BUMPS_TO_WIDTH)) - 1]),
            1 / (_BLUR * blur),
        )
        points = _normal_points(count, curved).to(y)
        places = torch.cat([_SPREAD * points, y.new_zeros(count, y.shape[1] - curved)], 1)
        if main > 1:
            scales = [finest.clamp(max=count ** (1 / main) / (_OVERLAP * _SPREAD))]
        else:
            low, high = y[:, 0].quantile(y.new_tensor([0.001, 0.999]))
            places[:, 0] = low.lerp(high, torch.linspace(-0.05, 1.05, count).to(y))
            sharpest = torch.minimum(count / (1 + curved - main) / (high - low).clamp(min=1), finest)
            smoothest = torch.minimum(_SMOOTHEST / (high - low).clamp(min=1), sharpest)
            rungs = 1 + round(math.log2(float(sharpest / smoothest)))
            scales = [smoothest * (sharpest / smoothest) ** (i / max(1, rungs - 1)) for i in range(rungs)]
        for own in scales:
            scale = torch.cat(
                [own, y.new_full((curved - main,), _MINOR_SCALE), y.new_zeros(y.shape[1] - curved)]
            )
            yield cls(scale, places * scale)

    @property
    def size(self) -> int:
        return 1 + sum(self.centres.shape)

    @functools.cached_property
    def _exponents(self) -> Tensor:
        ones = self.centres.new_ones(len(self.centres), 1)
        return torch.cat(
            [self.centres, -ones / 2, -self.centres.square().sum(1, keepdim=True) / 2], 1
        ).T.contiguous()

    def heights(self, y: Tensor) -> Tensor:
        """Return the bumps alone, (count, bumps)."""
        scaled = y * self.scale
        square = scaled.square().sum(1, keepdim=True)
        exponents = torch.cat([scaled, square, torch.ones_like(square)], 1) @ self._exponents
        return exponents.clamp_(min=_LEAST_EXPONENT).exp_()

    def columns(self, y: Tensor, heights: Tensor) -> Tensor:
        return torch.cat([y.new_ones(len(y), 1), y, heights], 1)


@dataclass(frozen=True)
class Surface:
    """A combination of the functions, for each of k components. It leaves out the constant."""

    bumps: Bumps
    linear: Tensor
    """(r, k)"""
    weights: Tensor
    """(bumps, k)"""

    def _with_pullback(self, y: Tensor) -> tuple[Tensor, pullback.Pullback]:
        bumps, heights = self.bumps, self.bumps.heights(y)
        sums = heights @ self.weights

        def pull(amounts: Tensor) -> Tensor:
            moments = (heights @ self._first_moments).unflatten(1, self.linear.T.shape)
            slopes = moments - sums[:, :, None] * (y * bumps.scale)[:, None]
            return (amounts[:, :, None] * slopes).sum(1) * bumps.scale + amounts @ self.linear.T

        return torch.addmm(sums, y, self.linear), pull

    @functools.cached_property
    def _first_moments(self) -> Tensor:
        return (self.weights[:, :, None] * self.bumps.centres[:, None]).flatten(1)

    def __call__(self, y: Tensor) -> Tensor:
        return pullback.call(self._with_pullback, y)

    def expansion(self, y: Tensor, heights: Tensor, main: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values (count, k), and their gradients and Hessians in the main inputs."""
        scale, centres, k = self.bumps.scale[:main], self.bumps.centres[:, :main], self.weights.shape[1]
        squares = (centres[:, :, None] * centres[:, None]).flatten(1)
        powers = torch.cat([centres.new_ones(len(centres), 1), centres, squares], 1)
        moments = (heights @ (self.weights[:, :, None] * powers[:, None]).flatten(1)).view(len(y), k, -1)
        sums, first, second = moments.split([1, main, main * main], -1)
        place = (y[:, :main] * scale)[:, None]
        slopes = first - sums * place
        hessians = (
            second.view(len(y), k, main, main)
            - first[..., None] * place[..., None, :]
            - place[..., None] * slopes[..., None, :]
            - sums[..., None] * torch.eye(main).to(y)
        )
        values = torch.addmm(sums[..., 0], y, self.linear)
        return values, slopes * scale + self.linear[:main].T, hessians * (scale[:, None] * scale)
