"""Inputs with the shape of g, for a g of several sums, where bumps alone would have to be too many."""

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression.derived.outlook import Outlook
from deepsplit.regression.derived.sums import AtTheMean
from semilinear.formula.tree import Node, leaf, substitute

_SHRINKAGES = (1.0, 0.8, 0.55)
_SHIFT = 0.25
"""In standard deviations of a sum at the horizon."""


class Payoffs:
    """g at the sums' means, drawn towards their centre as diffusion would blur g, and shifted in each sum."""

    def __init__(self, problem: Problem, sources: list[AtTheMean], roots: tuple[Node, ...]) -> None:
        self.t, self.roots = sources[0].outlook.horizon, roots
        start = Outlook(problem, 0, self.t)
        at_start = [AtTheMean(source.node, start) for source in sources]
        growth, deviations = map(
            torch.cat, zip(*(source.forecast(problem) for source in at_start), strict=True)
        )
        centre = torch.cat([source(problem, problem.xi[None])[0] for source in at_start]) + growth
        to_come = torch.cat([source.forecast(problem)[0] for source in sources])
        self.factors = centre.new_tensor([*_SHRINKAGES, *_SHRINKAGES[1:2] * len(sources)])[:, None]
        shifts = torch.cat([centre.new_zeros(len(_SHRINKAGES), len(sources)), _SHIFT * deviations.diag()])
        self.offsets = centre + self.factors * (to_come - centre) + shifts

    @staticmethod
    def formulas(g: tuple[Node, ...], nodes: list[Node]) -> tuple[Node, ...] | None:
        """Write g in leaves that stand for the nodes, if it sees x through these alone."""
        roots = substitute(g, {node: leaf(f"input {i}") for i, node in enumerate(nodes)})
        roots = tuple(root for root in roots if len(root.uses - {"t"}) > 1)
        return roots if roots and not any("x" in root.uses for root in roots) else None

    def __call__(self, problem: Problem, sums: Tensor) -> Tensor:
        points = torch.addcmul(self.offsets.T[:, None], sums.T[:, :, None], self.factors.T)
        leaves = {f"input {i}": values for i, values in enumerate(points)}
        return torch.cat(problem.formulas.evaluate(self.roots, self.t, sums, **leaves), -1)
