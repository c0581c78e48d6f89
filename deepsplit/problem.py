"""An equation's formulas and paths in torch."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from semilinear import Equation
from semilinear.dynamics import classify
from semilinear.equation import not_finite
from semilinear.formula.tree import ARITHMETIC, COMPARISONS, FUNCTIONS, Node, evaluate, evaluate_system


def _indicator(test: Callable[[Tensor, Tensor], Tensor]) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda a, b: test(a, b).to(torch.result_type(a, b))


TORCH: dict[str, Callable[..., Tensor]] = {
    **ARITHMETIC,
    **{name: getattr(torch, name) for name in (*FUNCTIONS, "minimum", "maximum")},
    **{name: _indicator(getattr(operator, name)) for name in COMPARISONS},
    "sum": lambda a: a.sum(-1, keepdim=True),
    "max": lambda a: a.amax(-1, keepdim=True),
    "min": lambda a: a.amin(-1, keepdim=True),
    "prod": lambda a: a.prod(-1, keepdim=True),
    "where": lambda test, a, b: torch.where(test != 0, a, b),
    "stack": lambda *entries: torch.cat(torch.broadcast_tensors(*entries), dim=-1),
}


class Problem:
    """Points are (..., d) in `dtype`. Values of u are (..., k) in float64."""

    def __init__(self, equation: Equation, generator: torch.Generator, dtype: torch.dtype) -> None:
        self.equation, self.generator, self.dtype = equation, generator, dtype
        self.dynamics = classify(equation)
        self.ops = TORCH | {"const": self.tensor}
        self.xi = self.tensor(equation.xi)
        mixing = self.dynamics.mixing
        self._matrix = self.tensor(mixing) if isinstance(mixing, np.ndarray) else None

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.atleast_1d(values), dtype=self.dtype, device=self.generator.device)

    def evaluate(self, roots: Sequence[Node], **leaves: Tensor) -> list[Tensor]:
        return evaluate(roots, leaves, self.ops)

    def _finite(self, values: Tensor, *keys: str) -> Tensor:
        if not values.sum().isfinite():
            raise not_finite(self.equation, *keys)
        return values

    def g(self, x: Tensor) -> Tensor:
        return self._finite(evaluate_system(self.equation.trees.g, {"x": x}, self.ops).double(), "g")

    def f(self, t: float, x: Tensor, u: Tensor) -> Tensor:
        leaves = {"t": self.tensor(t), "x": x, "u": u}
        return self._finite(evaluate_system(self.equation.trees.f, leaves, self.ops), "f")

    def mix(self, z: Tensor) -> Tensor:
        """Give independent normals the equation's correlation."""
        if self._matrix is not None:
            return z @ self._matrix.T
        if self.dynamics.independent:
            return z
        rho, d = float(self.dynamics.mixing), self.equation.d
        mean = z.mean(-1, keepdim=True)
        return math.sqrt(1 - rho) * (z - mean) + math.sqrt(max(0, 1 + (d - 1) * rho)) * mean

    def variance(self, weights: Tensor) -> Tensor:
        """Of weights · noise."""
        mixed = self.mix(weights) if self._matrix is None else weights @ self._matrix
        return mixed.square().sum(-1, keepdim=True)

    def noise(self, count: int) -> Tensor:
        shape = count, self.equation.d
        return self.mix(torch.randn(shape, generator=self.generator, dtype=self.dtype, device=self.xi.device))

    def step(self, t: float, h: float, x: Tensor, z: Tensor) -> Tensor:
        """X after time h, given its noise: exactly where that is possible, else by one Euler step."""
        dynamics = self.dynamics
        a, b, s = dynamics.a, dynamics.b, dynamics.s
        if dynamics.noise is not None:
            roots = self.equation.trees.mu, dynamics.noise
            drift, shock = self.evaluate(roots, t=self.tensor(t), x=x, w=z * math.sqrt(h))
            return self._finite(x + drift * h + shock, "mu", "sigma")
        if dynamics.kind == "geometric":
            return x * torch.addcmul(self.tensor((b - s**2 / 2) * h), self.tensor(s * math.sqrt(h)), z).exp_()
        if np.any(a) or np.any(b):
            x = torch.addcmul(self.tensor(a * _integral(b, h)), x, self.tensor(np.exp(b * h)))
        return torch.addcmul(x, self.tensor(s * np.sqrt(_integral(2 * b, h))), z)

    def sample(self, steps: int, h: float, count: int) -> Tensor:
        """X at time steps·h, started in ξ."""
        x = self.xi.expand(count, -1)
        if self.dynamics.noise is None:
            return self.step(0, steps * h, x, self.noise(count)) if steps else x
        for i in range(2 * steps):  # half steps, as in the targets, so that networks see where those go
            x = self.step(i * h / 2, h / 2, x, self.noise(count))
        return x


def _integral(rate: Any, h: float) -> Any:
    """Of exp(rate·s) from 0 to h."""
    return np.where(rate == 0, h, np.expm1(rate * h) / np.where(rate == 0, 1, rate))


def precision(equation: Equation) -> torch.dtype:
    """float32 if it gives the same f and g as float64 on a few paths."""
    wide, narrow = (
        Problem(equation, torch.Generator().manual_seed(0), dtype) for dtype in (torch.float64, torch.float32)
    )
    x = wide.sample(16, equation.T / 16, max(4, min(256, 200_000 // equation.d)))
    if ((x - wide.xi).abs().mean(0) < 1e-3 * wide.xi.abs()).any() or not 1e-15 < x.abs().max() < 1e15:
        return torch.float64
    trees, u = equation.trees, wide.g(x)
    for root in trees.g + trees.f:
        true, rounded = (
            p.evaluate([root], t=p.tensor(equation.T / 2), x=x.to(p.dtype), u=u)[0] for p in (wide, narrow)
        )
        if not (rounded - true).abs().mean() <= 3e-6 * true.abs().mean() < 1e15:
            return torch.float64
    return torch.float32
