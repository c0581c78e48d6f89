"""Inputs from the largest or smallest entry of a vector, where rules ask for it at many dates."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression.derived.outlook import Outlook, total
from deepsplit.regression.derived.sums import AtTheMean
from semilinear import Equation
from semilinear.formula.tree import Node

_SHARPNESS = 1.8
"""The main input weighs an entry by exp(this × its lead, in standard deviations of the noise to come)."""
_DOUBLINGS = (-1, 0, 1)
"""Each input has that sharpness times 2 to one of these powers."""
_LEAST_WEIGHT = 1e-15
"""The square of a smaller weight would be a subnormal number, which is slow."""
_PILOT_STEPS, _PILOT_PATHS = 16, 256


@functools.lru_cache(maxsize=32)
def _spread(equation: Equation, node: Node) -> tuple[bool, float]:
    """Return whether the entries stay positive, and the spread at T of them or else of their logarithms."""
    problem = Problem(equation, torch.Generator().manual_seed(0), torch.float64)
    x = problem.sample(
        problem.properties.grid(_PILOT_STEPS), max(8, _PILOT_PATHS // math.isqrt(equation.d)), 4
    )
    (entries,) = problem.formulas.evaluate(node.args, equation.T, x)
    is_positive = bool((entries > 0).all())
    spread = float((entries.log() if is_positive else entries).std(0).mean())
    return is_positive, spread if 0 < spread < np.inf else 1.0


class SoftExtremes(AtTheMean):
    """These are log Σ exp(p · entry) / p for a few p. A small p tells of late dates, and a large of near."""

    def __init__(self, problem: Problem, node: Node, outlook: Outlook) -> None:
        super().__init__(node, outlook)
        self.logarithmic, spread = _spread(problem.equation, node)
        to_come = spread * math.sqrt(max(1 - outlook.t / problem.equation.T, 1e-4))
        self.bluntest = (1 if node.op == "max" else -1) * _SHARPNESS * 2.0 ** _DOUBLINGS[0] / to_come

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        (entries,) = problem.formulas.evaluate(self.node.args, self.outlook.t, self.outlook.mean(x))
        problem.counter.spend(8 + 3 * len(_DOUBLINGS), entries.numel() // 2)
        exponents = (entries.clamp(min=1e-30).log() if self.logarithmic else entries) * self.bluntest
        top = exponents.detach().amax(-1, keepdim=True)
        weights, levels = (exponents - top).clamp(min=math.log(_LEAST_WEIGHT)).exp(), []
        for i in range(len(_DOUBLINGS)):
            weights = weights.square().clamp(min=_LEAST_WEIGHT) if i else weights
            levels.append(top + total(weights).log() / 2**i)
        levels.insert(0, levels.pop(_DOUBLINGS.index(0)))
        inputs = torch.cat(levels, -1) / self.bluntest
        return inputs.exp() if self.logarithmic else inputs
