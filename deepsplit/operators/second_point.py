"""The point y of a non-local term: how it is drawn, and f averaged over it.

Where the law of y is far wider than u, almost every y falls where u vanishes, and the rare others carry
the whole term. Half of the points are then drawn where the paths go, and all are weighted.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Driver
from deepsplit.problem import Problem
from semilinear import Equation, EquationError

_VANISHED = 1e-5
"""g vanishes at y if it is below this share of g along the paths."""
_WORTH_LEARNING = 1e-2
_WIDENING = 1.5


def _from_law(problem: Problem, t: float, x: Tensor, paired: bool) -> Tensor:
    kernel = problem.equation.y
    assert kernel is not None
    first, second = problem.formulas.evaluate(kernel.parameters, t, x)
    problem.counter.spend(6, x.numel())
    if kernel.law == "normal":
        spread, rule, draws = (
            second,
            "the standard deviation must not be negative",
            _normals(problem, x, paired),
        )
    else:
        spread, rule = second - first, "uniform(a, b) needs a <= b"
        draws = problem.uniform(*(x[::2] if paired else x).shape)
        draws = torch.stack([draws, 1 - draws], 1).flatten(0, 1) if paired else draws
    if not (spread >= 0).all():
        raise EquationError(f"{problem.equation.name}: y: {rule}, wherever the paths go")
    return first + spread * draws


def _normals(problem: Problem, x: Tensor, paired: bool) -> Tensor:
    draws = torch.randn(
        (x[::2] if paired else x).shape, generator=problem.generator, dtype=x.dtype, device=x.device
    )
    return torch.stack([draws, -draws], 1).flatten(0, 1) if paired else draws


@functools.lru_cache(maxsize=4)
def focus(equation: Equation) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the mean and spread of a normal law around the paths, if g > 0 vanishes at a typical y."""
    if equation.y is None or equation.y.law != "normal":
        return None
    pilot = Problem(equation, torch.Generator().manual_seed(0), torch.float64)
    x = pilot.sample(np.linspace(0, equation.T, 17), 256, 4)
    at_x, at_y = pilot.g(x), pilot.g(_from_law(pilot, equation.T, x, False))
    is_positive = (at_x > 0).all() and (at_y >= 0).all()
    has_densities = (x.std(0) > 0).all() and (
        pilot.formulas.evaluate(equation.y.parameters, 0, x)[1] > 0
    ).all()
    if not (is_positive and has_densities and (at_y / at_x).median() < _VANISHED):
        return None
    return x.mean(0).numpy(), _WIDENING * x.std(0).numpy()


def draw_y(problem: Problem, t: float, x: Tensor, paired: bool = False) -> Tensor:
    """If `paired`, the first axis of x holds antithetic pairs, and their points y are antithetic too."""
    y = _from_law(problem, t, x, paired)
    if not (near := focus(problem.equation)):
        return y
    mean, spread = map(problem.formulas.tensor, near)
    return torch.where(
        problem.uniform(*x.shape[:-1], 1) < 0.5, mean + spread * _normals(problem, x, paired), y
    )


def driver_at(problem: Problem, t: float, x: Tensor, y: Tensor, uy: Tensor) -> Driver:
    """Return f at points y that `draw_y` gave at time t, weighted so that its mean is that over y's law."""
    f = problem.formulas.driver(x, y=y, uy=uy)
    if not (near := focus(problem.equation)):
        return f
    assert problem.equation.y
    law = _log_density(y, *problem.formulas.evaluate(problem.equation.y.parameters, t, x))
    weight = 2 * (law - _log_density(y, *map(problem.formulas.tensor, near))).sigmoid()
    local = problem.formulas.driver(x, y=x, uy=0 * uy)  # this part needs no weight, nor the weight's noise

    def weighted(s: float, u: Tensor) -> Tensor:
        base = local(s, u).nan_to_num(0, 0, 0)
        return base + weight * (f(s, u) - base)

    return weighted


def _log_density(y: Tensor, mean: Tensor, spread: Tensor) -> Tensor:
    """Return that of a normal law, up to a constant."""
    terms = ((y - mean) / spread).square() / 2 + spread.log()
    return -terms.sum(-1, keepdim=True).double()


def some_at_y(problem: Problem, t: float, x: Tensor, share: float) -> Tensor:
    """Move that share of the points to a y of theirs, if the equation has one."""
    if problem.equation.y is None:
        return x
    moves, y = problem.uniform(len(x), 1) < share, draw_y(problem, t, x)
    if focus(problem.equation):  # far out, the envelope g is all that a fit needs
        moves &= (problem.g(y) > _WORTH_LEARNING * problem.g(x)).all(-1, keepdim=True)
    return torch.where(moves, y, x)
