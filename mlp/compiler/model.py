"""An equation in the coordinates that the kernel draws."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from semilinear import Equation
from semilinear.analysis.dynamics import Dynamics
from semilinear.analysis.term_structure import TermStructure
from semilinear.formula.tree import COMPARISONS, MIXING, Node, apply, const, leaf, uses, walk

_KINKS = ("abs", "max", "min", "maximum", "minimum", "where", *COMPARISONS)
_PIECEWISE_LINEAR = ("add", "sub", "neg", "sum", "at", *MIXING, *_KINKS)


@dataclass(frozen=True, eq=False)
class Model:
    equation: Equation
    sampler: str
    """full; or radial or ridge, where a point is the one number |x|² or Σx."""
    f: tuple[Node, ...]
    g: tuple[Node, ...]
    start: np.ndarray
    dynamics: Dynamics
    mu: Node = const(0)
    """Of stepped paths, with the compensation of jumps."""
    logarithmic: bool = False
    """Whether a point is log x."""
    rate: Node | None = None
    """A part rate(t, x)·u that has been taken out of f, to be a weight along stepped paths."""

    @property
    def d(self) -> int:
        return len(self.start)

    @property
    def terms(self) -> TermStructure | None:
        return self.dynamics.terms

    @property
    def stepped(self) -> bool:
        return self.dynamics.noise is not None and self.terms is None

    @property
    def geometric(self) -> bool:
        kind = self.terms.geometric if self.terms else self.dynamics.kind == "geometric"
        return kind and not self.logarithmic

    @property
    def brownian(self) -> bool:
        """With any drift that is free of x."""
        if self.terms:
            return not self.terms.geometric and self.terms.b is const(0)
        return self.dynamics.kind == "linear" and not np.any(self.dynamics.b)

    @property
    def offset(self) -> np.ndarray:
        """(k,): what u exceeds the model's own by, which is its value on absorbing walls."""
        box = self.equation.box
        return np.zeros(len(self.f)) if box is None or box.wall is None else box.wall

    @property
    def absorbing(self) -> bool:
        return self.equation.box is not None and self.equation.box.wall is not None

    @property
    def weighted(self) -> bool:
        return self.absorbing or self.rate is not None

    @property
    def takes_gradient(self) -> bool:
        return uses(self.f, "grad")

    @functools.cached_property
    def halved(self) -> bool:
        """Whether f curves in the gradient, so that U is kept in halves; see `mlp.kernel.coupled`."""
        return any(map(_curves_in_gradient, walk(self.f)))

    @property
    def recursive(self) -> bool:
        """Whether f depends on the solution."""
        return any(uses(self.f, name) for name in ("u", "uy", "grad"))

    @property
    def sources(self) -> list[Node]:
        """All that goes into f: the equation's own formulas, and y's law."""
        return [*self.equation.trees.f, *(self.equation.y.parameters if self.equation.y else ())]

    @functools.cached_property
    def sees_x(self) -> bool:
        """Whether a sample of f at a given u differs from path to path."""
        if all(root is const(0) for root in self.f):
            return False
        return uses(self.f, "x") or self.equation.y is not None or self.weighted

    def gradient_from(self, slopes: np.ndarray) -> np.ndarray:
        """∇u(0, ξ), (..., k, d), from the kernel's rows of derivatives in the model's coordinates."""
        slopes = slopes.reshape(*slopes.shape[:-1], self.d, -1).swapaxes(-1, -2)
        xi = self.equation.xi
        direction = xi / (np.linalg.norm(xi) or 1) if self.sampler == "radial" else np.ones(len(xi))
        return np.asarray(slopes * direction)

    @property
    def path_formulas(self) -> list[Node]:
        """What is evaluated along a path that is not sampled from constants."""
        if self.dynamics.noise is None:
            return []
        return [self.mu, self.dynamics.noise, *([self.rate] if self.rate else [])]

    @functools.cached_property
    def point_work(self) -> int:
        """What one point or one step costs, roughly, in normals drawn."""
        if self.sampler == "radial":
            return 4
        d = self.d
        operations = _operations([*self.g, *(self.path_formulas if self.stepped else [])], d)
        mixing = d * d if isinstance(self.dynamics.mixing, np.ndarray) else 0
        features = 2 * d * bool(self.equation.box) + (2 * d + 4) * bool(self.equation.jumps)
        return 2 + d + (operations + mixing) // 16 + d // 2 * (self.dynamics.kind != "linear") + features

    @functools.cached_property
    def work_of_f(self) -> int:
        return _operations(self.f, self.d) // 16


def _curves_in_gradient(node: Node) -> bool:
    sloped = ["grad" in argument.uses for argument in node.args]
    if node.op in ("mul", "truediv"):
        return all(sloped) if node.op == "mul" else sloped[1]
    return any(sloped) and node.op not in _PIECEWISE_LINEAR


def _operations(roots: Iterable[Node], d: int) -> int:
    return sum(d * d if node.op == "matvec" else d if node.vector else 1 for node in walk(roots))


def stepped(model: Model) -> Model:
    """With time steps, even if the paths could be sampled exactly."""
    dynamics, noise = model.dynamics, model.dynamics.noise
    if noise is None:
        volatility = const(dynamics.s)
        if dynamics.kind == "geometric":
            volatility = apply("mul", volatility, leaf("x"))
        noise = apply("mul", volatility, leaf("w"))
    return replace(model, dynamics=Dynamics("general", dynamics.mixing, noise=noise))
