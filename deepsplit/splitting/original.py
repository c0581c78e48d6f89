"""Deep splitting as Beck et al. published it (arXiv 1907.03452): first order, a fresh network a step."""

import functools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from deepsplit.formulas import Function
from deepsplit.presets import Preset
from deepsplit.problem import Problem
from deepsplit.regression.network import initialise, linear
from semilinear.errors import not_finite

BATCH = 256
RATE = 0.1


class _Constant(nn.Module):
    def __init__(self, start: Tensor) -> None:
        super().__init__()
        self.value = nn.Parameter(start.float())

    def forward(self, x: Tensor) -> Tensor:
        return self.value.expand(len(x), -1)


def _network(problem: Problem) -> nn.Module:
    d, device = problem.equation.d, problem.generator.device
    norm = functools.partial(nn.BatchNorm1d, device=device, dtype=torch.float32, eps=1e-6)
    layers: list[nn.Module] = [norm(d)]
    for inputs in d, d + 10:
        layers += [linear(inputs, d + 10, device, bias=False), norm(d + 10), nn.ReLU()]
    network = nn.Sequential(
        *layers, linear(d + 10, problem.equation.k, device, bias=False), norm(problem.equation.k)
    )
    initialise(network, problem.generator)
    return network


def _frozen(network: nn.Module) -> Function:
    network.eval()
    return lambda x: network(x.float()).double()


def backwards(problem: Problem, preset: Preset) -> Iterator[tuple[float, Function]]:
    h = problem.equation.T / preset.steps
    grid = h * np.arange(preset.steps + 1)
    later: Function = problem.g
    for n in reversed(range(preset.steps)):
        network = (
            _network(problem)
            if n
            else _Constant(later(problem.sample(grid[:2], BATCH, preset.substeps)).mean(0))
        )
        optimiser = torch.optim.Adam(network.parameters(), RATE, fused=True)
        for i in range(preset.iterations):
            drops = (i >= 0.6 * preset.iterations) + (i >= 0.8 * preset.iterations)
            optimiser.param_groups[0]["lr"] = RATE / 10**drops
            x = problem.sample(grid[: n + 1], BATCH, preset.substeps)
            y = problem.motion.advance(n * h, (n + 1) * h, [x], preset.substeps)[0].x
            u = later(y)
            target = (u + h * problem.formulas.driver(y)((n + 1) * h, u)).float()
            if not target.sum().isfinite():
                raise not_finite(problem.equation, "f")
            with torch.enable_grad():
                loss = (network(x.float()) - target).square().mean()
                optimiser.zero_grad()
                loss.backward()
            optimiser.step()
        # Adam moves a weight by about RATE a step, so values in the hundreds are out of its reach.
        if not loss <= 2 * target.var(0).mean() + 1e-2 * target.square().mean():
            raise problem.diverged(
                'a network fits worse than a constant, as preset="original" does for large u'
            )
        later = _frozen(network)
        yield n * h, later


def value(problem: Problem, preset: Preset) -> np.ndarray:
    for t, u in backwards(problem, preset):
        problem.counter.report(1 - t / problem.equation.T)
        last = u
    return last(problem.xi[None])[0].cpu().numpy()
