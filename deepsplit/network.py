"""The network of one time step, and the inputs that the formulas suggest for it."""

import math

import torch
from torch import Tensor, nn

from deepsplit.problem import Problem
from semilinear.formula.tree import REDUCTIONS, Node, walk

MAX_FEATURES = 16
_RUNNERS_UP = 3


def feature_nodes(problem: Problem) -> list[Node]:
    """The reductions and single coordinates through which the equation sees x."""
    trees = problem.equation.trees
    roots = [*trees.g, *trees.f, trees.mu, *([problem.dynamics.noise] if problem.dynamics.noise else [])]
    found = [node for node in walk(roots) if node.op in (*REDUCTIONS, "at") and node.uses == {"x"}]
    return found[:MAX_FEATURES]


def features(problem: Problem, nodes: list[Node], x: Tensor) -> Tensor:
    """(..., features). With a max or min come its runners-up, which may yet overtake it."""
    if not nodes:
        return x[..., :1].double()
    roots = [node.args[0] if node.op in ("max", "min") else node for node in nodes]
    columns = [
        values.topk(min(1 + _RUNNERS_UP, x.shape[-1]), largest=node.op == "max").values
        if node.op in ("max", "min")
        else values
        for node, values in zip(nodes, problem.evaluate(roots, x=x), strict=True)
    ]
    # A reduction inside where(...) may be undefined at points where the formula ignores it.
    return torch.cat(columns, -1).double().nan_to_num(0, 0, 0)


class Scale:
    """Standardises columns like those of a sample. A constant column becomes zero."""

    def __init__(self, sample: Tensor) -> None:
        self.mean = sample.mean(0)
        size = sample.abs().amax(0).clamp(min=torch.finfo(sample.dtype).tiny)
        sd = (sample / size).std(0) * size
        varies = sd > 4 * torch.finfo(sample.dtype).eps * size
        self.inverse = torch.where(varies, 1 / sd, 0)

    def __call__(self, values: Tensor) -> Tensor:
        return ((values - self.mean) * self.inverse).float()


def initialise(network: nn.Module, generator: torch.Generator) -> None:
    """From the run's own generator, leaving torch's global one alone."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            nn.init.xavier_uniform_(layer.weight, generator=generator)
            if layer.bias is not None:
                nn.init.uniform_(layer.bias, -0.5, 0.5, generator=generator)


def linear(inputs: int, outputs: int, device: torch.device, bias: bool = True) -> nn.Linear:
    layer: nn.Linear = nn.utils.skip_init(nn.Linear, inputs, outputs, bias=bias, device=device)
    return layer


class Network(nn.Module):
    """Two hidden layers on x and its features. The output layer sees the features too."""

    def __init__(self, d: int, count: int, outputs: int, width: int, generator: torch.Generator) -> None:
        super().__init__()
        device = generator.device
        self.from_x = linear(d, width, device, bias=False)
        self.from_features = linear(count, width, device)
        self.middle = linear(width, width, device)
        self.last = linear(width + count, outputs, device)
        initialise(self, generator)
        # Weights on x start at zero and act weakly: at large d, Adam's jitter in d of them
        # would otherwise drown a solution that the features nearly determine.
        self.x_weight = 1 / math.sqrt(d)
        nn.init.zeros_(self.from_x.weight)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def basis(self, x: Tensor, features: Tensor) -> Tensor:
        hidden = nn.functional.silu(self.from_features(features).add_(self.from_x(x), alpha=self.x_weight))
        return torch.cat([nn.functional.silu(self.middle(hidden)), features], -1)

    def forward(self, x: Tensor, features: Tensor) -> Tensor:
        result: Tensor = self.last(self.basis(x, features))
        return result
