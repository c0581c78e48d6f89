"""The network of one time step, and its optimiser."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn


class Scale(NamedTuple):
    """Standardises columns like those of a sample. A constant column becomes zero."""

    mean: Tensor
    inverse: Tensor

    @classmethod
    def of(cls, sample: Tensor) -> "Scale":
        size = sample.abs().amax(0).clamp(min=torch.finfo(sample.dtype).tiny)
        sd = (sample / size).std(0) * size
        varies = sd > 4 * torch.finfo(sample.dtype).eps * size
        return cls(sample.mean(0), torch.where(varies, 1 / sd, 0))

    def __call__(self, values: Tensor) -> Tensor:
        return ((values - self.mean) * self.inverse).float()


def initialise(network: nn.Module, generator: torch.Generator) -> None:
    """Draw from the run's own generator, and leave torch's global one alone."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            nn.init.xavier_uniform_(layer.weight, generator=generator)
            if layer.bias is not None:
                nn.init.uniform_(layer.bias, -0.5, 0.5, generator=generator)


class _BlankLinear(nn.Linear):
    def reset_parameters(self) -> None:
        """torch's own would draw from its global generator."""


def linear(inputs: int, outputs: int, device: torch.device, bias: bool = True) -> nn.Linear:
    """Return a layer whose numbers are not yet set."""
    return _BlankLinear(inputs, outputs, bias=bias, device=device, dtype=torch.float32)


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

    def hidden(self, inputs: Tensor) -> Tensor:
        """Return the last hidden layer, from the first layer's sums."""
        return nn.functional.silu(self.middle(nn.functional.silu(inputs)))

    def basis(self, x: Tensor, features: Tensor) -> Tensor:
        inputs = self.from_features(features).add_(self.from_x(x), alpha=self.x_weight)
        return torch.cat([self.hidden(inputs), features], -1)

    def forward(self, x: Tensor, features: Tensor) -> Tensor:
        result: Tensor = self.last(self.basis(x, features))
        return result


class Adam:
    """AdamW on all of a network's numbers as one vector, with decay on the weights of x alone.

    torch.optim takes over a second to import, and a third of each iteration on so small a network.
    """

    _MOMENTUM, _MEMORY = 0.9, 0.99

    def __init__(self, network: Network, x_decay: float) -> None:
        self.parameters, self.on_x, self.x_decay = list(network.parameters()), network.from_x.weight, x_decay
        self.vector = nn.utils.parameters_to_vector(self.parameters)
        nn.utils.vector_to_parameters(self.vector, self.parameters)  # they become views of it
        self.mean, self.square = torch.zeros_like(self.vector), torch.zeros_like(self.vector)
        self.count = 0

    def step(self, loss: Tensor, rate: float) -> None:
        gradient = torch.cat([part.flatten() for part in torch.autograd.grad(loss, self.parameters)])
        self.count += 1
        self.mean.lerp_(gradient, 1 - self._MOMENTUM)
        self.square.lerp_(gradient.square_(), 1 - self._MEMORY)
        size = (self.square / (1 - self._MEMORY**self.count)).sqrt_().add_(1e-8)
        self.on_x.data.mul_(1 - rate * self.x_decay)
        self.vector.addcdiv_(self.mean, size, value=-rate / (1 - self._MOMENTUM**self.count))
