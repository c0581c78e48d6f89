"""The inputs of one time, chosen for each reduction and coordinate that the formulas hold."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from deepsplit.regression.derived.extremes import Leaders, Quantiles
from deepsplit.regression.derived.outlook import Outlook, Source, Step
from deepsplit.regression.derived.payoff import Payoffs
from deepsplit.regression.derived.soft_extremes import SoftExtremes
from deepsplit.regression.derived.sums import AtTheMean, Smoothed
from deepsplit.regression.derived.terms import keeps_its_shape, reductions, summands
from semilinear import Equation
from semilinear.formula.algebra import polynomial
from semilinear.formula.derivatives import is_continuous, is_nonnegative
from semilinear.formula.tree import REDUCTIONS, Node, apply, leaf, walk

FEW_COORDINATES = 3
"""Up to this d, the coordinates themselves are inputs too."""
_UNEVEN = 2.0
_SKEWED_VARIANCE, _UNIT = 0.15, 0.02
_SUMS_FOR_PAYOFFS = 4
_MOST_TABLES = 2000
"""This is the largest d at which each entry of a sum gets a table."""


def formulas_of(equation: Equation) -> tuple[Node, ...]:
    """List the formulas through which u depends on x. Their reductions and coordinates become inputs."""
    properties = properties_of(equation)
    trees = equation.trees
    return (*trees.g, *properties.flow_roots, trees.mu, *properties.path_roots, *properties.date_roots)


def remembered(equation: Equation) -> list[Node]:
    """Return the numbers of the state, and the reductions that mix them with x."""
    nodes = [node for node in walk(formulas_of(equation)) if node.uses - {"t", "x"} == {"state"}]
    return [node for node in nodes if node.op in (*REDUCTIONS, "state")]


def nodes_of(equation: Equation) -> list[Node]:
    """Return what the main inputs stand for: the formulas' reductions, unless the coordinates are as few."""
    nodes = reductions(formulas_of(equation))
    return nodes if 0 < len(nodes) < equation.d or equation.d > FEW_COORDINATES else _coordinates(equation)


def _coordinates(equation: Equation) -> list[Node]:
    return [apply("at", leaf("x"), value=i) for i in range(equation.d)]


def horizon_of(equation: Equation, t: float) -> float:
    """Return the time to which the inputs at time t look ahead."""
    return equation.T


class Noise(NamedTuple):
    """What an antithetic pair leaves of a step's noise in the r main inputs. All parts have mean zero."""

    even: Tensor
    """(count, r): each input's own term of second order."""
    products: Tensor
    """(count, r, r): the products of their terms of first order, less the means of these."""
    first: Tensor
    """(count, r): the terms of first order, which cancel in the pair."""


class Inputs:
    """The main inputs come first, then the minor ones, and last those that enter a fit linearly."""

    def __init__(self, problem: Problem, t: float) -> None:
        equation = problem.equation
        self.outlook = Outlook(problem, t, horizon_of(equation, t))
        self.sources = [source for node in nodes_of(equation) for source in self._sources(problem, node)]
        self.remembered = remembered(equation)
        self.main_count = len(self.sources) + len(self.remembered)
        self._later: dict[float, Outlook] = {}
        # f takes its reductions at every time, so their present values count as well.
        looks_ahead = self.outlook.factor is not None or any(isinstance(s, Smoothed) for s in self.sources)
        running = reductions(problem.properties.flow_roots)
        self.running = running if looks_ahead else []
        self.units = self._units(problem)
        if equation.d <= FEW_COORDINATES:
            # Coordinates that only repeat the other inputs would spread the bumps more thinly.
            are_soft = self.outlook.is_exact and {type(source) for source in self.sources} == {SoftExtremes}
            self.running = [] if are_soft or (self.units and equation.d == 1) else _coordinates(equation)
        self.has_walls = (
            equation.box is not None and equation.d > FEW_COORDINATES and not self._is_normal(problem)
        )
        self.payoffs = self._payoffs(problem)

    def _units(self, problem: Problem) -> dict[int, Tensor]:
        """Give a unit to each source that spans decades. It is bent like a logarithm, and is linear too.

        Otherwise most bumps would lie in the long tail, and too few at the kinks that dates leave.
        """
        if not (problem.traits.dated and self.outlook.logarithmic):
            return {}
        if Outlook(problem, 0, problem.equation.T).variance.mean() < _SKEWED_VARIANCE:
            return {}
        starts = {
            i: _UNIT * source(problem, problem.xi[None])[0, :1]
            for i, source in enumerate(self.sources)
            if isinstance(source, AtTheMean) and is_nonnegative(source.node, ["x"])
        }
        return {i: unit for i, unit in starts.items() if unit > 0}

    def _payoffs(self, problem: Problem) -> Payoffs | None:
        plain = [source for source in self.sources if type(source) is AtTheMean]
        if len(plain) < max(len(self.sources), _SUMS_FOR_PAYOFFS) or not is_continuous(
            problem.equation.trees.g
        ):
            return None
        roots = Payoffs.formulas(problem.equation.trees.g, [source.node for source in plain])
        return Payoffs(problem, plain, roots) if roots and not self.remembered else None

    @property
    def linear_count(self) -> int:
        return len(self.units) + (len(self.payoffs.factors) * len(self.payoffs.roots) if self.payoffs else 0)

    def _is_normal(self, problem: Problem) -> bool:
        """Whether X or log X at the horizon is normal, or is folded into a box from a normal."""
        equation = problem.equation
        if (
            problem.traits.stepped
            or problem.traits.weighs_paths
            or equation.jumps
            or problem.region is not None
        ):
            return False
        is_signed = problem.properties.dynamics.is_geometric and not self.outlook.logarithmic
        stays = self.outlook.factor is None if equation.box else equation.y is None
        return stays and not is_signed and bool((self.outlook.variance > 0).all())

    def _sources(self, problem: Problem, node: Node) -> Iterable[Source]:
        if node.op in ("max", "min") and problem.traits.dated:
            # Soft extremes take all entries to be as volatile as each other.
            is_uneven = self.outlook.variance.max() > _UNEVEN * self.outlook.variance.min()
            return [
                (is_uneven and self._quantiles(problem, node)) or SoftExtremes(problem, node, self.outlook)
            ]
        if node.op in ("max", "min"):
            return [self._quantiles(problem, node) or Leaders(node, self.outlook)]
        return (node.op == "sum" and self._smoothed(problem, node.args[0])) or [AtTheMean(node, self.outlook)]

    def _smoothed(self, problem: Problem, vector: Node) -> list[Smoothed] | None:
        logarithmic, has_box = self.outlook.logarithmic, problem.equation.box is not None
        if not self._is_normal(problem) or problem.equation.d > _MOST_TABLES:
            return None
        if (keeps_its_shape(vector, logarithmic) and not has_box) or (parts := summands(vector)) is None:
            return None
        if (logarithmic or has_box) and any(part.argument is not leaf("x") for part in parts):
            return None
        sources = [Smoothed(problem, part, self.outlook) for part in parts]
        return sources if all(source.is_finite for source in sources) else None

    def _quantiles(self, problem: Problem, node: Node) -> Quantiles | None:
        """They need entries that are affine in x, or on geometric paths positive multiples of x."""
        terms, sign = polynomial(node.args[0]), 1 if node.op == "max" else -1
        if not self._is_normal(problem) or problem.equation.box or not terms or max(terms) != 1:
            return None
        scale, shift = (np.broadcast_to(terms.get(degree, 0.0), problem.equation.d) for degree in (1, 0))
        if not scale.all():
            return None
        if self.outlook.logarithmic:
            if np.ptp(shift) or np.ptp(np.sign(scale)):
                return None
            sign *= int(np.sign(scale[0]))
            scale, shift = np.ones_like(scale), np.log(np.abs(scale))
        return Quantiles(self.outlook, *(problem.formulas.tensor(sign * part) for part in (scale, shift)))

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        """Return (count, inputs) at the points x."""
        t, points, x = self.outlook.t, x, problem.formulas.leaves(x)["x"]
        columns = [source(problem, x) for source in self.sources]
        bent = [(part / self.units[i]).asinh() if i in self.units else part for i, part in enumerate(columns)]
        parts = [part[:, :1] for part in bent]
        parts += problem.formulas.evaluate(self.remembered, t, points) if self.remembered else []
        parts += [part[:, 1:] for part in bent if part.shape[1] > 1]
        parts += problem.formulas.evaluate(self.running, t, x) if self.running else []
        parts += [problem.motion.domain.inputs(t, x).to(x.dtype)] if self.has_walls else []
        parts += [self.payoffs(problem, torch.cat(columns, -1))] if self.payoffs else []
        parts += [columns[i][:, :1] for i in self.units]
        # A reduction inside where(...) may be undefined at points where the formula ignores it.
        return torch.cat(parts or [x[:, :0]], -1).nan_to_num(0, 0, 0)

    def noise(self, problem: Problem, x: Tensor, end: float, z: Tensor, mixture: Tensor) -> Noise:
        """Expand the combinations `mixture` (main inputs, r) of the main inputs over a step to `end`."""
        if end not in self._later:
            self._later[end] = Outlook(problem, end, self.outlook.horizon)
        step = Step(problem, self.outlook, self._later[end], x, z)
        changes = [source.change(step) for source in self.sources]
        slopes = torch.stack(torch.broadcast_tensors(*(change.slope for change in changes)), -2).nan_to_num(
            0, 0, 0
        )
        slopes = mixture.T @ slopes if len(changes) > 1 else slopes * mixture
        problem.counter.spend(6 * len(changes), x.numel() // 4)
        first = z @ slopes.T if slopes.dim() == 2 else (slopes * z[:, None]).sum(-1)
        loadings = problem.motion.noise.loadings(slopes)
        covariance = loadings @ loadings.mT if len(changes) > 1 else loadings.square().sum(-1, keepdim=True)
        even = torch.cat([change.even for change in changes], -1).nan_to_num(0, 0, 0) @ mixture
        return Noise(even, first[:, :, None] * first[:, None] - covariance, first)
