"""An equation in the coordinates that the kernel draws."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mlp.compiler.codegen import Unit, used_columns
from mlp.compiler.vector_code import VectorModule
from semilinear import Equation
from semilinear.analysis.directions import Directions
from semilinear.formula.tree import COMPARISONS, MIXING, Node, apply, const, evaluate_system, leaf, uses, walk
from semilinear.parts.dates import Dates
from semilinear.process.dynamics import Dynamics
from semilinear.process.term_structure import TermStructure

_PILOT_DATES = 8
_KINKS = ("abs", "max", "min", "maximum", "minimum", "where", *COMPARISONS)
_PIECEWISE_LINEAR = ("add", "sub", "neg", "sum", "at", *MIXING, *_KINKS)


class Part:
    """What one optional field of an equation asks of the kernel. `mlp.compiler.parts` has the subclasses."""

    unit_name: str
    """Its unit's field in `mlp.kernel.state.State`."""
    acts_on_paths = False
    """Whether each move calls on it, through `mlp.kernel.hooks`."""
    weights_paths = False
    pays = False
    """Whether it adds payments to a path's ledger; see `mlp.kernel.ledger`."""
    mixes = False
    """Whether it weights a system's components by a matrix."""
    keeps_scores = True
    """Whether the density of a move's end, given what the part draws, stays that of the diffusion."""

    def adapt(self, model: Model) -> Model:
        """Return the model with what this part needs: a drift, a shift of u, or time steps."""
        return model

    def unit(self, model: Model, dtype: str) -> Unit:
        raise NotImplementedError

    def extend_move(self, module: VectorModule, model: Model) -> None:
        """Add the flags and functions by which a move calls on this part."""

    def point_work(self, d: int) -> int:
        """Return what it adds to the work of each move or time step."""
        return 0

    def path_work(self, d: int, steps: int) -> int:
        """Return what it adds to the work of a whole path, beside that."""
        return 0

    def least_steps(self, model: Model) -> float:
        """Return the time steps below which a small change from halving them is no sign of convergence."""
        return 0

    def decay_rate(self, model: Model) -> float:
        """Return the rate at which it makes the paths' weights fall in the long run."""
        return 0

    def unreached(self, model: Model, level: int) -> np.ndarray | float:
        """Estimate the part of u that comes from beyond all that the sums up to this level have seen."""
        return 0

    def float32_objection(self) -> str:
        return ""

    def limit_bumps(self, model: Model, bumps: np.ndarray) -> np.ndarray:
        """Shorten the steps of a difference quotient at ξ, where u is not defined that far away."""
        return bumps


@dataclass(frozen=True, eq=False)
class Model:
    equation: Equation
    sampler: str
    """It is "full"; "radial", where a point is |x|²; or "ridge", where it is a few linear forms of x."""
    f: tuple[Node, ...]
    g: tuple[Node, ...]
    start: np.ndarray
    dynamics: Dynamics
    mu: Node = const(0)
    """The drift of stepped paths, with the compensation of jumps."""
    logarithmic: bool = False
    """Whether a point is log x."""
    rate: Node | None = None
    """A part rate(t, x)·u that has been taken out of f, to be a weight along stepped paths."""
    parts: tuple[Part, ...] = ()
    offset: np.ndarray | float = 0.0
    """What the equation's u exceeds the model's by."""
    directions: Directions | None = None
    """The linear forms of the ridge sampler. `equation` is then the problem in those variables."""
    dates: Dates | None = None

    @property
    def d(self) -> int:
        return len(self.start)

    @functools.cached_property
    def noises(self) -> int:
        """The normals that a move or a step draws."""
        mixing = self.dynamics.mixing
        return used_columns(mixing) if isinstance(mixing, np.ndarray) else self.d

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
        """Whether paths are Brownian, with any drift that is free of x."""
        if self.terms:
            return not self.terms.geometric and self.terms.b is const(0)
        return self.dynamics.kind == "linear" and not np.any(self.dynamics.b)

    @property
    def volatility(self) -> Node | None:
        """Each coordinate's volatility on stepped paths, if sigma is that times a constant matrix."""
        noise = self.dynamics.noise
        return noise.args[0] if noise and noise.op == "mul" and noise.args[1] is leaf("w") else None

    @functools.cached_property
    def least_steps(self) -> int:
        """The fewest time steps that resolve the scales of the equation's parts."""
        return math.ceil(min(max([1, *(part.least_steps(self) for part in self.parts)]), 1e18))

    def unreached(self, level: int) -> np.ndarray:
        return np.asarray(np.zeros(len(self.f)) + sum(part.unreached(self, level) for part in self.parts))

    @property
    def hooked(self) -> bool:
        return any(part.acts_on_paths for part in self.parts)

    @property
    def weighted(self) -> bool:
        return self.rate is not None or any(part.weights_paths for part in self.parts)

    @property
    def has_ledger(self) -> bool:
        return self.dates is not None or any(part.pays for part in self.parts)

    @property
    def date_times(self) -> np.ndarray:
        return self.dates.times if self.dates else np.empty(0)

    @property
    def payoff_varies(self) -> list[bool]:
        """For each component, whether the samples of the sum of g can differ from path to path."""
        rules = dict.fromkeys(self.dates.rules if self.dates else ())
        by_rules = any(root.uses & {"x", "state"} for rule in rules for root in rule.u)
        return [by_rules or bool(root.uses & {"x", "state"}) for root in self.g]

    def leaves(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return x and a rough state, for a pilot: that of a path which sat at x on a few of the dates."""
        if not (self.dates and self.dates.names):
            return {"x": x}
        dates, count = self.dates, len(self.dates.times)
        leaves = {"x": x, "state": np.broadcast_to(dates.start, (*x.shape[:-1], len(dates.names)))}
        for date in np.linspace(0, count - 1, min(count, _PILOT_DATES)).astype(int):
            leaves["state"] = evaluate_system(dates.rules[date].state, leaves | {"t": dates.times[[date]]})
        return leaves

    @property
    def second_point(self) -> bool:
        """Whether f is non-local, so that each of its samples draws a second point."""
        return self.equation.y is not None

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
        return uses(self.f, "x") or uses(self.f, "state") or self.second_point or self.weighted

    def gradient_from(self, rows: np.ndarray) -> np.ndarray:
        """∇u(0, ξ), (..., k, d), from the kernel's rows of derivatives in the model's coordinates."""
        rows = rows.reshape(*rows.shape[:-1], self.d, -1).swapaxes(-1, -2)
        if self.directions:
            return np.asarray(rows @ self.directions.jacobian(self.directions.xi))
        xi = self.equation.xi
        return np.asarray(rows * (xi / (np.linalg.norm(xi) or 1) if self.sampler == "radial" else 1))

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
        formulas = operations([*self.g, *(self.path_formulas if self.stepped else [])], d)
        mixing = d * self.noises if isinstance(self.dynamics.mixing, np.ndarray) else 0
        of_parts = sum(part.point_work(d) for part in self.parts)
        return (
            2
            + max(self.noises, d // 4)
            + (formulas + mixing) // 16
            + d // 2 * (self.dynamics.kind != "linear")
            + of_parts
        )

    @functools.cached_property
    def work_of_f(self) -> int:
        return operations(self.f, self.d) // 16


def _curves_in_gradient(node: Node) -> bool:
    sloped = ["grad" in argument.uses for argument in node.args]
    if node.op in ("mul", "truediv"):
        return all(sloped) if node.op == "mul" else sloped[1]
    return any(sloped) and node.op not in _PIECEWISE_LINEAR


def operations(roots: Iterable[Node], d: int) -> int:
    nodes = walk(roots)
    in_matrices = sum(d * (used_columns(node.value) - 1) for node in nodes if node.op == "matvec")
    return in_matrices + sum(d if node.vector else 1 for node in nodes)


def stepped(model: Model) -> Model:
    """Return the model with time steps, even if its paths could be sampled exactly."""
    dynamics, noise = model.dynamics, model.dynamics.noise
    if noise is None:
        volatility = const(dynamics.s)
        if dynamics.kind == "geometric":
            volatility = apply("mul", volatility, leaf("x"))
        noise = apply("mul", volatility, leaf("w"))
    return replace(model, dynamics=Dynamics("general", dynamics.mixing, noise=noise))
