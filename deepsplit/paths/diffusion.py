"""Paths of the diffusion: exact where that is possible, and in small steps elsewhere."""

import functools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import MATRIX_SPEED, Formulas, Unstable
from deepsplit.properties import Properties, properties_of
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.errors import not_finite
from semilinear.formula.tree import MIXING, REDUCTIONS, Node, leaf, walk
from semilinear.process.term_structure import Transitions


class Noise:
    """Standard normals with the equation's correlation."""

    def __init__(self, formulas: Formulas, mixing: float | np.ndarray, generator: torch.Generator) -> None:
        self.formulas, self.generator = formulas, generator
        self._matrix = formulas.tensor(mixing) if isinstance(mixing, np.ndarray) else None
        self._rho = 0.0 if isinstance(mixing, np.ndarray) else float(mixing)

    def mix(self, z: Tensor) -> Tensor:
        """Turn independent normals into correlated ones."""
        d = z.shape[-1]
        if self._matrix is not None:
            self.formulas.counter.spend(1, z.numel() * d // MATRIX_SPEED)
            return z @ self._matrix.T
        if not self._rho:
            return z
        mean = z.mean(-1, keepdim=True)
        return math.sqrt(1 - self._rho) * (z - mean) + math.sqrt(max(0, 1 + (d - 1) * self._rho)) * mean

    def loadings(self, weights: Tensor) -> Tensor:
        """Write weights · noise in the independent normals."""
        return self.mix(weights) if self._matrix is None else weights @ self._matrix

    def variance(self, weights: Tensor) -> Tensor:
        """Return the variance of weights · noise."""
        return self.loadings(weights).square().sum(-1, keepdim=True)

    def draw(self, count: int) -> Tensor:
        formulas = self.formulas
        shape = count, formulas.equation.d
        formulas.counter.spend(4, math.prod(shape))
        z = torch.randn(shape, generator=self.generator, dtype=formulas.dtype, device=formulas.device)
        return self.mix(z)


class Paths(Protocol):
    """The diffusion alone, which `Motion` combines with the other parts."""

    logarithmic: bool
    """Whether `variance` is that of log X."""

    def variance(self, start: float, end: float, x: Tensor) -> Tensor:
        """Return the variance of each coordinate over a single step."""

    def move(self, start: float, end: float, x: Tensor, z: Tensor) -> Tensor:
        """Return X at `end` in a single step, given its standard normal noise. Any state stays as it is."""


def with_mirror(z: Tensor, paired: bool) -> Tensor:
    return torch.stack([z, -z]) if paired else z


def require_finite(equation: Equation, x: Tensor) -> None:
    if not x.sum().isfinite():
        advice = (
            "Check that they are defined wherever a time step can land, as in sqrt(maximum(x, 0)). "
            "If they are, the steps are unstable: give more steps. " + instead_of("deepsplit", equation)
        )
        raise Unstable(str(not_finite(equation, "mu", "sigma", advice=advice)))


@functools.lru_cache(maxsize=1024)
def _term_transition(equation: Equation, start: float, end: float) -> Transitions:
    terms = properties_of(equation).dynamics.terms
    assert terms is not None
    return Transitions(*(part[0] for part in terms.between(np.array([start, end]))))


def _integral(rate: np.ndarray, h: float) -> np.ndarray:
    """Integrate exp(rate·s) from 0 to h."""
    return np.where(rate == 0, h, np.expm1(rate * h) / np.where(rate == 0, 1, rate))


class ExactPaths:
    """Gaussian or log-Gaussian, with coefficients that are constant or depend on t alone."""

    def __init__(self, formulas: Formulas, properties: Properties, noise: Noise) -> None:
        self.formulas, self.dynamics = formulas, properties.dynamics
        terms = self.dynamics.terms
        self.geometric = terms.geometric if terms else self.dynamics.kind == "geometric"
        self._sign = terms.sign if terms else np.sign(self.dynamics.s)
        self.logarithmic = self.geometric and bool(np.all(formulas.equation.xi > 0))
        self.coefficients = functools.lru_cache(maxsize=8 + 10_000 // formulas.equation.d)(self._tensors)

    def _transition(self, start: float, end: float) -> Transitions:
        if self.dynamics.terms:
            return _term_transition(self.formulas.equation, start, end)
        a, b, s = (np.atleast_1d(c) for c in (self.dynamics.a, self.dynamics.b, self.dynamics.s))
        h = end - start
        if self.geometric:
            return Transitions(np.zeros(1), (b - s**2 / 2) * h, s**2 * h)
        return Transitions(b * h, a * _integral(b, h), s**2 * _integral(2 * b, h))

    def _tensors(self, start: float, end: float) -> tuple[Tensor | None, Tensor, Tensor]:
        """Return the factor on x, or None if there is no drift; the shift; and the factor on the noise."""
        growth, shift, variance = self._transition(start, end)
        tensor = self.formulas.tensor
        with np.errstate(over="ignore"):
            factor = tensor(np.exp(growth)) if growth.any() or shift.any() else None
        return factor, tensor(shift), tensor(self._sign * np.sqrt(variance))

    @functools.cached_property
    def grows_unevenly(self) -> bool:
        """Whether the drift stretches some coordinates more than others."""
        whole = self._transition(0, self.formulas.equation.T)
        return bool(np.ptp(whole.shift if self.geometric else whole.growth))

    def variance(self, start: float, end: float, x: Tensor) -> Tensor:
        spread, x = self.coefficients(start, end)[2], self.formulas.leaves(x)["x"]
        return (spread * x if self.geometric and not self.logarithmic else spread).square()

    def move(self, start: float, end: float, x: Tensor, z: Tensor) -> Tensor:
        return self.formulas.with_x(x, self._move(start, end, self.formulas.leaves(x)["x"], z))

    def _move(self, start: float, end: float, x: Tensor, z: Tensor) -> Tensor:
        factor, shift, spread = self.coefficients(start, end)
        self.formulas.counter.spend(3, max(x.numel(), z.numel()))
        if self.geometric:
            return x * torch.addcmul(shift, spread, z).exp_()
        return torch.addcmul(x if factor is None else torch.addcmul(shift, x, factor), spread, z)


def _acts_on_each_coordinate(noise: Node, d: int) -> bool:
    """Whether a coordinate's noise depends on no other coordinate."""
    if noise.op != "mul" or noise.args[1] is not leaf("w"):
        return False
    mixing = (*REDUCTIONS, *MIXING, "at")
    return d == 1 or not any(node.op in mixing and "x" in node.uses for node in walk([noise]))


class SteppedPaths:
    """Heun's rule for the drift, with coefficients taken at the middle time of each substep.

    The weak order is 2 for noise that does not depend on x. It is 2 as well, by Platen's explicit
    scheme, for a smooth volatility of each coordinate's own. Other noise takes Euler's rule.
    """

    logarithmic = False

    def __init__(self, formulas: Formulas, properties: Properties, noise: Noise) -> None:
        self.formulas, self.noise = formulas, noise
        self.mu, self.shock = properties.path_roots
        self._platen = "x" in self.shock.uses and _acts_on_each_coordinate(self.shock, formulas.equation.d)

    def move(self, start: float, end: float, x: Tensor, z: Tensor) -> Tensor:
        return self.formulas.with_x(x, self._move(start, end, z, **self.formulas.leaves(x)))

    def _move(self, start: float, end: float, z: Tensor, x: Tensor, **state: Tensor) -> Tensor:
        def evaluate(roots: Sequence[Node], t: float, x: Tensor, **noise: Tensor) -> Sequence[Tensor]:
            return self.formulas.evaluate(roots, t, x, **state, **noise)

        h = end - start
        middle, w = start + h / 2, z * math.sqrt(h)
        self.formulas.counter.spend(14 if self._platen else 4, w.numel())
        if self._platen:
            drift, sigma = evaluate([self.mu, self.shock.args[0]], middle, x)
            centre, shock = x.add(drift, alpha=h), sigma * w
        else:
            drift, shock = evaluate([self.mu, self.shock], middle, x, w=w)
            centre = x.add(drift, alpha=h)
        result = centre + shock
        if "x" in self.mu.uses:
            result = result.add(evaluate([self.mu], middle, result)[0] - drift, alpha=h / 2)
        if self._platen:
            root = math.sqrt(h)
            (up,), (down,) = (
                evaluate(self.shock.args[:1], middle, centre.add(sigma, alpha=side)) for side in (root, -root)
            )
            terms = (up + down).sub_(sigma, alpha=2) * w + (up - down) * w.square().sub_(h).div_(root)
            # The two supporting points may lie where sigma is not defined, though the path does not.
            result = result.add(terms.nan_to_num_(0, 0, 0), alpha=1 / 4)
        return result

    def variance(self, start: float, end: float, x: Tensor) -> Tensor:
        middle, rows = (start + end) / 2, self.formulas.equation.trees.sigma
        if self.shock.op == "mul" and self.shock.args[1] is leaf("w"):
            return self.formulas.evaluate(self.shock.args[:1], middle, x)[0].square() * (end - start)
        assert isinstance(rows, tuple)
        shape = *x.shape[:-1], len(rows)
        rates = [self.noise.variance(row.expand(shape)) for row in self.formulas.evaluate(rows, middle, x)]
        return torch.cat(rates, -1) * (end - start)
