"""The inputs that the formulas suggest for a regressor, and the controls that go with them."""

import functools

import torch
from torch import Tensor

from deepsplit.paths.diffusion import ExactPaths
from deepsplit.problem import Problem
from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.formula.tree import REDUCTIONS, Node, walk

MAX_FEATURES = 16
_RUNNERS_UP = 3
_MAX_CONTROLLED = 4


@functools.lru_cache(maxsize=4)
def _nodes(equation: Equation) -> list[Node]:
    """Return the reductions and single coordinates through which the equation sees x."""
    trees = equation.trees
    roots = [*trees.g, *properties_of(equation).flow_roots, trees.mu, *properties_of(equation).path_roots]
    of_x = [
        node
        for node in walk([*roots, *properties_of(equation).date_roots])
        if node.uses - {"t"} <= {"x", "state"}
    ]
    return [node for node in of_x if node.op in (*REDUCTIONS, "at", "state")][:MAX_FEATURES]


def _views(problem: Problem, t: float, x: Tensor) -> list[Tensor]:
    """Return x and, where the coordinates grow at different rates, the place it would drift to by time T."""
    paths, T = problem.motion.diffusion, problem.equation.T
    if not isinstance(paths, ExactPaths) or not paths.grows_unevenly:
        return [x]
    return [x, paths.move(t, T, x, torch.zeros_like(problem.xi)) if t < T else x]


def inputs(problem: Problem, t: float, x: Tensor) -> Tensor:
    """Return (..., inputs), in float64."""
    return torch.cat([_reductions(problem, t, x), problem.motion.domain.inputs(t, x)], -1)


def _reductions(problem: Problem, t: float, x: Tensor) -> Tensor:
    """With a max or min come its runners-up, which may yet overtake it."""
    nodes = _nodes(problem.equation)
    if not nodes:
        return x[..., :1].double()
    roots = [node.args[0] if node.op in ("max", "min") else node for node in nodes]
    columns = []
    for view in _views(problem, t, x):
        for node, values in zip(nodes, problem.formulas.evaluate(roots, t, view), strict=True):
            if node.op in ("max", "min"):
                problem.counter.spend(8, values.numel())
                values = values.topk(min(1 + _RUNNERS_UP, x.shape[-1]), largest=node.op == "max").values
            columns.append(values)
    # A reduction inside where(...) may be undefined at points where the formula ignores it.
    return torch.cat(columns, -1).double().nan_to_num(0, 0, 0)


def controls(problem: Problem, start: float, end: float, x: Tensor, z: Tensor) -> Tensor:
    """Return the noise of second order that an antithetic pair leaves in each sum that g or f takes.

    If a sum moves by a·z + b·z², then b·(z² - 1) and (a·z)² - E(a·z)² carry that noise. Their
    mean is zero for any a and b, so differences serve for these, and no error in them can bias.
    """
    terms = [node.args[0] for node in _nodes(problem.equation) if node.op == "sum"][:_MAX_CONTROLLED]
    excess = z.square().sub_(1)
    if not terms:
        return excess.sum(-1, keepdim=True).double()

    def moved(shift: float) -> list[Tensor]:
        y = problem.motion.diffusion.move(start, end, x, torch.full_like(problem.xi, shift))
        return [
            term for view in _views(problem, end, y) for term in problem.formulas.evaluate(terms, end, view)
        ]

    columns = []
    for high, middle, low in zip(moved(1), moved(0), moved(-1), strict=True):
        problem.counter.spend(10, x.numel() // 2)
        a, b = high - low, (high + low).sub_(middle, alpha=2)
        columns.append((b * excess).sum(-1, keepdim=True))
        columns.append((a * z).sum(-1, keepdim=True).square() - problem.motion.noise.variance(a))
    return torch.cat(columns, -1).double().nan_to_num(0, 0, 0)
