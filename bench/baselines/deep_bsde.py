"""Deep BSDE, written from the description by Han, Jentzen and E (arXiv 1707.02568).

Along a path, u changes by -f·h + ∇u·σΔW in a time step. The starting value u(0, ξ), and a network
for ∇u at each step, are trained so that the value which results at T matches g.

The authors choose a learning rate and a first guess for each equation. Here a pilot sample sets
the first guess and the units of x, u and ∇u, so that one learning rate serves all equations.
"""

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from semilinear import Equation

title = "Deep BSDE"
honours = ["gradient"]
efforts = [
    {"steps": 3, "iterations": 100},
    {"steps": 3, "iterations": 300},
    {"steps": 8, "iterations": 300},
    {"steps": 8, "iterations": 1000},
    {"steps": 20, "iterations": 1000},
    {"steps": 20, "iterations": 2000},
]
"""Each raises either the steps or the iterations. The authors use 20 to 40, and 2000 to 6000."""
further_efforts = [
    {"steps": 20, "iterations": 6000},
    {"steps": 40, "iterations": 6000},
    {"steps": 40, "iterations": 20000},
    {"steps": 100, "iterations": 20000},
]
BATCH, PILOT = 64, 256
RATE = 0.03
"""Adam's learning rate falls from this to 0 over the second half of the iterations."""
WIDEST = 256
"""The hidden layers have d + 10 units, up to this many."""
MOST_OUTPUTS = 2000


def decline(equation: Equation) -> str | None:
    if equation.k * equation.d > MOST_OUTPUTS:
        return f"its networks would take gigabytes for a gradient of more than {MOST_OUTPUTS} numbers"
    return None


class _Paths(NamedTuple):
    x: Tensor
    """The points have the shape (steps + 1, batch, d)."""
    noise: Tensor
    """This is σΔW, of shape (steps, batch, d)."""


class _EulerScheme:
    def __init__(self, equation: Equation, steps: int, generator: torch.Generator) -> None:
        self.equation, self.fn, self.generator = equation, equation.functions(torch), generator
        self.h = equation.T / steps
        self.times = torch.arange(steps) * self.h

    def sample(self, batch: int) -> _Paths:
        """Draw paths by the Euler-Maruyama scheme."""
        w = torch.randn(len(self.times), batch, self.equation.d, generator=self.generator)
        x, noise = [torch.tensor(self.equation.xi, dtype=w.dtype).expand(batch, -1)], []
        for t, increment in zip(self.times, w * math.sqrt(self.h), strict=True):
            noise.append(self.fn.sigma(t, x[-1], increment))
            x.append(x[-1] + self.fn.mu(t, x[-1]) * self.h + noise[-1])
        return _Paths(torch.stack(x), torch.stack(noise))

    def mismatch(self, start: Tensor, gradients: Tensor, paths: _Paths) -> Tensor:
        """Return the value that a path reaches at T, less g there. `gradients` is (steps, batch, k, d)."""
        martingale = (gradients * paths.noise[:, :, None]).sum(-1)
        u = start.expand_as(martingale[0])
        for t, x, gradient, change in zip(self.times, paths.x, gradients, martingale, strict=False):
            u = u - self.fn.f(t, x, u, gradient) * self.h + change
        return u - self.fn.g(paths.x[-1])

    def rough_values(self, paths: _Paths) -> Tensor:
        """Carry g back along each path as if ∇u were 0, (batch, k)."""
        u, flat = self.fn.g(paths.x[-1]), torch.zeros(self.equation.k, self.equation.d)
        for n in reversed(range(len(self.times))):
            u = u + self.fn.f(self.times[n], paths.x[n], u, flat) * self.h
        return u


class _Layer(nn.Module):
    """One layer of every time step's network, as one batched product on (steps, features, batch)."""

    def __init__(self, weight: Tensor, hidden: bool) -> None:
        super().__init__()
        self.weight, self.hidden = nn.Parameter(weight), hidden
        # The output starts near 0, but not at it, where an f such as |z| has no derivative.
        self.shift = nn.Parameter(torch.full_like(weight[..., :1], 0.0 if hidden else 1e-6))
        self.gain = nn.Parameter(torch.full_like(self.shift, 1.0 if hidden else 0.0))

    def forward(self, x: Tensor) -> Tensor:
        # The batch is the last axis, so this is batch normalisation.
        normal = nn.functional.layer_norm(self.weight @ x, x.shape[-1:])
        result = torch.addcmul(self.shift, self.gain, normal)
        return result.relu() if self.hidden else result


def _unit(spread: Tensor, size: Tensor) -> Tensor:
    """Return a spread, kept clear of rounding and of zero."""
    unit = torch.maximum(spread, 1e-4 * size.abs())
    return torch.where(unit > 0, unit, 1.0)


class _Model(nn.Module):
    """All paths start at ξ, so the first step's network amounts to one trained vector."""

    def __init__(self, scheme: _EulerScheme) -> None:
        super().__init__()
        d, k, steps = scheme.equation.d, scheme.equation.k, len(scheme.times)
        pilot = scheme.sample(PILOT)
        values = scheme.rough_values(pilot)
        self.guess = values.mean(0)
        spread, effect_of_f = values.std(0), self.guess - scheme.fn.g(pilot.x[-1]).mean(0)
        self.u_unit = _unit(torch.hypot(spread, effect_of_f), self.guess)
        self.x_unit = _unit(pilot.x[-1].std(0), pilot.x[-1].mean(0))
        self.gradient_unit = _unit(spread, self.guess)[:, None] / (self.x_unit * math.sqrt(d))

        self.correction = nn.Parameter(torch.zeros(k))
        width, self.layers = min(d + 10, WIDEST), nn.Sequential()
        for place, (inputs, outputs) in enumerate(itertools.pairwise([d, width, width, k * d])):
            weight = torch.randn(steps, outputs, inputs, generator=scheme.generator) / math.sqrt(inputs)
            self.layers.append(_Layer(weight, hidden=place < 2))

    def start(self) -> Tensor:
        return self.guess + self.u_unit * self.correction

    def gradients(self, paths: _Paths) -> Tensor:
        inputs = (paths.x[:-1] - paths.x[0]) / self.x_unit
        outputs = self.layers(inputs.mT).mT.contiguous()
        return outputs.unflatten(-1, self.gradient_unit.shape) * self.gradient_unit


def _train(scheme: _EulerScheme, iterations: int) -> Tensor:
    model = _Model(scheme)
    # With its usual memory of 1000 iterations, Adam would be held back by the first gradients to the end.
    optimiser = torch.optim.Adam(model.parameters(), RATE, betas=(0.9, 0.95), fused=True)
    for done in range(iterations):
        optimiser.param_groups[0]["lr"] = RATE * min(1, 2 * (1 - done / iterations))
        paths = scheme.sample(BATCH)
        mismatch = scheme.mismatch(model.start(), model.gradients(paths), paths)
        loss = (mismatch / model.u_unit.max()).square().mean()
        if not loss.isfinite():
            raise ValueError(f"the loss was NaN or overflowed in iteration {done + 1}")
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return model.start().detach()


def solve(equation: Equation, effort: dict[str, int], seed: int) -> Tensor:
    # On a busy machine, torch's threads wait for each other far longer than these small products take.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        scheme = _EulerScheme(equation, effort["steps"], torch.Generator().manual_seed(seed))
        return _train(scheme, effort["iterations"])
    finally:
        torch.set_num_threads(threads)


def warm_up(equation: Equation) -> None:
    solve(equation, {"steps": 2, "iterations": 2}, 0)
