"""An equation in the coordinates that the kernel draws. Every such change keeps u as it is."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mlp.compiler.invariant import ANY, invariant_box
from mlp.compiler.logarithms import in_logarithms
from semilinear import Equation, EquationError
from semilinear.dynamics import Dynamics, classify, radial
from semilinear.formula.algebra import affine, uniform
from semilinear.formula.tree import Node, apply, const, leaf, substitute, walk
from semilinear.structure import reduce
from semilinear.terms import TermStructure

_MOST_RISE = 3.0
"""Of the logarithm of a term structure's growth. Beyond it, the tables' differences would cancel."""


@dataclass(frozen=True, eq=False)
class Model:
    equation: Equation
    sampler: str
    """full; or radial or ridge, where a point is the one number |x|² or Σx."""
    f: tuple[Node, ...]
    g: tuple[Node, ...]
    start: np.ndarray
    dynamics: Dynamics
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
    def path_formulas(self) -> list[Node]:
        """What is evaluated along a path that is not sampled from constants."""
        if self.dynamics.noise is None:
            return []
        return [self.equation.trees.mu, self.dynamics.noise, *([self.rate] if self.rate else [])]

    @functools.cached_property
    def point_work(self) -> int:
        """What one point or one step costs, roughly, in normals drawn."""
        if self.sampler == "radial":
            return 4
        d = self.d
        operations = _operations([*self.g, *(self.path_formulas if self.stepped else [])], d)
        mixing = d * d if isinstance(self.dynamics.mixing, np.ndarray) else 0
        return 2 + d + (operations + mixing) // 16 + d // 2 * (self.dynamics.kind != "linear")

    @functools.cached_property
    def work_of_f(self) -> int:
        return _operations(self.f, self.d) // 16


def _operations(roots: Iterable[Node], d: int) -> int:
    return sum(d * d if node.op == "matvec" else d if node.vector else 1 for node in walk(roots))


def _clipped(f: tuple[Node, ...], box: np.ndarray) -> tuple[Node, ...]:
    components = [node for node in walk(f) if node.op == "u"]
    floored = {u: apply("maximum", u, const(box[u.value, 0])) for u in components}
    return substitute(f, {u: apply("minimum", floored[u], const(box[u.value, 1])) for u in components})


def _truncated(f: tuple[Node, ...], r: float) -> tuple[Node, ...]:
    """With the paper's φ_r round each component of u."""
    return f if r == np.inf else _clipped(f, np.tile([-r, r], (len(f), 1)))


def confined(model: Model) -> Model:
    """With u clipped inside f to a range that the solution cannot leave, if one can be proved."""
    if model.rate or all(affine(root, leaf("u", 0)) for root in model.f):
        return model
    positive = model.sampler == "radial" or (model.geometric and np.all(model.start >= 0))
    leaves = {"t": (0.0, model.equation.T), "x": (0.0, np.inf) if positive else ANY}
    box = invariant_box(model.f, model.g, leaves, model.d)
    return model if box is None else replace(model, f=_clipped(model.f, box))


def _tabulable(dynamics: Dynamics, T: float) -> Dynamics:
    if dynamics.terms is None:
        return dynamics
    growth = dynamics.terms.between(np.linspace(0, T, 33)).growth
    reached = np.cumsum(np.vstack([0 * growth[:1], growth]), axis=0)
    rise = (reached - np.minimum.accumulate(reached)).max()
    return dynamics if rise <= _MOST_RISE else replace(dynamics, terms=None)


def _logarithmic(model: Model) -> Model:
    """Geometric paths are Brownian in log x, which saves an exponential for each coordinate."""
    if not model.geometric or not np.all(model.start > 0):
        return model
    if (roots := in_logarithms(model.f + model.g)) is None:
        return model
    dynamics, k = model.dynamics, len(model.f)
    if dynamics.terms is None:
        dynamics = replace(dynamics, kind="linear", a=dynamics.b - dynamics.s**2 / 2, b=0.0)
    return replace(
        model, f=roots[:k], g=roots[k:], start=np.log(model.start), dynamics=dynamics, logarithmic=True
    )


def build(equation: Equation, sampler: str) -> Model:
    """With the sampler "full", "radial", or "auto" for radial where the formulas allow it."""
    dynamics, trees = _tabulable(classify(equation), equation.T), equation.trees
    form = "" if sampler == "full" else radial(equation, dynamics)
    if not isinstance(form, str):
        reduced, s = form
        f, start = _truncated(reduced.f, equation.r), np.array([reduced.start])
        return Model(equation, "radial", f, reduced.g, start, Dynamics("linear", 0.0, s=s))
    if sampler == "radial":
        raise EquationError(f'{equation.name} is not radial: {form}. Use sampler="auto" or "full"')
    return _logarithmic(
        Model(equation, "full", _truncated(trees.f, equation.r), trees.g, equation.xi, dynamics)
    )


def along_ridge(model: Model) -> Model:
    """With Σx alone drawn, if that is a diffusion of its own and all that f and g see."""
    equation, dynamics, d = model.equation, model.dynamics, model.d
    if model.logarithmic or d == 1 or dynamics.kind != "linear" or (rate := uniform(dynamics.b)) is None:
        return model
    if (reduced := reduce(equation, 1)) is None:
        return model
    s, mixing = np.broadcast_to(dynamics.s, d), dynamics.mixing
    if isinstance(mixing, np.ndarray):
        variance = np.sum((s @ mixing) ** 2)
    else:
        variance = max(0.0, (1 - mixing) * np.sum(s**2) + mixing * np.sum(s) ** 2)
    line = Dynamics(
        "linear", 0.0, float(np.broadcast_to(dynamics.a, d).sum()), rate, float(np.sqrt(variance))
    )
    return Model(
        equation, "ridge", _truncated(reduced.f, equation.r), reduced.g, np.array([reduced.start]), line
    )


def _summands(node: Node) -> list[Node]:
    if node.op == "add":
        return _summands(node.args[0]) + _summands(node.args[1])
    if node.op == "sub":
        return _summands(node.args[0]) + [apply("neg", part) for part in _summands(node.args[1])]
    return [node]


def _total(parts: list[Node]) -> Node:
    parts = [part for part in parts if part is not const(0)]
    return functools.reduce(functools.partial(apply, "add"), parts) if parts else const(0)


def with_path_weight(model: Model) -> Model | None:
    """Stepped, with the part of f that is linear in u as a weight; None if f has no such part."""
    equation = model.equation
    if equation.k > 1 or equation.r < np.inf:
        return None
    f = equation.trees.f[0]
    summands = _summands(f.args[0] if f.op == "sum" and equation.d == 1 else f)  # where x stands for x[0]
    parts = [affine(part, leaf("u", 0)) or (part, const(0)) for part in summands]
    totals = (_total(list(column)) for column in zip(*parts, strict=True))
    rest, rate = (apply("sum", total) if total.vector else total for total in totals)
    if rate is const(0) or ("x" not in rate.uses and "u" in rest.uses):
        return None
    dynamics = classify(equation)
    noise = dynamics.noise
    if noise is None:
        volatility = const(dynamics.s)
        if dynamics.kind == "geometric":
            volatility = apply("mul", volatility, leaf("x"))
        noise = apply("mul", volatility, leaf("w"))
    stepped = Dynamics("general", dynamics.mixing, noise=noise)
    return Model(equation, "full", (rest,), equation.trees.g, equation.xi, stepped, rate=rate)
