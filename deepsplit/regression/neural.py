"""The neural regressor: Adam trains a network, whose last hidden layer is then the basis."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from deepsplit.problem import Problem
from deepsplit.regression.envelope import envelope, helps
from deepsplit.regression.fit import Effort, Fit, Fitted, Sampler, batches, least_squares
from deepsplit.regression.inputs import inputs
from deepsplit.regression.network import Adam, Network, Scale

BATCH = 512
RATE = 0.02
X_DECAY = 2.0
"""The weights on x decay at this rate, so that they keep only what the inputs cannot supply."""
_POINTS_TO_A_COLUMN = 20


@dataclass(frozen=True)
class NetworkBasis:
    network: Network
    scale_x: Scale
    scale_inputs: Scale
    twofold: bool
    """Whether it also has the network without its weights on x, which may hold only noise."""
    control_scale: Tensor | float = 1.0
    solves_amounts: bool = False
    """Whether least squares finds how much of each control to take, which Adam does only roughly."""

    def standard_inputs(self, problem: Problem, t: float, x: Tensor) -> Tensor:
        return self.scale_inputs(inputs(problem, t, x))

    def __call__(self, problem: Problem, t: float, x: Tensor) -> Tensor:
        problem.counter.spend(20, x.numel() // x.shape[-1] * (x.shape[-1] + 60) // 8)
        seen = self.standard_inputs(problem, t, x)
        values = self.network.basis(self.scale_x(x), seen)
        if not self.twofold:
            return values
        return torch.cat([values, self.network.hidden(self.network.from_features(seen))], -1)

    def control_columns(self, values: Tensor, controls: Tensor) -> Tensor:
        controls = (controls * self.control_scale).float()  # not centred: their mean must stay zero
        values = values[:, : self.network.last.in_features]
        amounts = self.network.last(values).view(len(values), -1, 1 + controls.shape[1])[..., 1:]
        columns = [(amounts * controls.unsqueeze(1)).sum(-1), controls]
        if self.solves_amounts:
            columns.append((values.unsqueeze(1) * controls.unsqueeze(2)).flatten(1))
        return torch.cat(columns, -1)

    def state(self) -> dict[str, Tensor]:
        return {f"network.{name}": part for name, part in self.network.state_dict().items()} | {
            "twofold": torch.tensor(self.twofold),
            "scale_x": torch.stack(self.scale_x),
            "scale_features": torch.stack(self.scale_inputs),
        }

    @classmethod
    def restored(cls, state: dict[str, Tensor]) -> "NetworkBasis":
        layers = {name.partition(".")[2]: part for name, part in state.items() if name.startswith("network.")}
        (width, d), count = layers["from_x.weight"].shape, layers["from_features.weight"].shape[1]
        network = Network(d, count, len(layers["last.weight"]), width, torch.Generator())
        network.load_state_dict(layers)
        return cls(network, Scale(*state["scale_x"]), Scale(*state["scale_features"]), bool(state["twofold"]))


def fit_network(problem: Problem, t: float, sampler: Sampler, effort: Effort, later: Fitted | None) -> Fit:
    """Start from the later fit's network. It also learns how much of each control a target holds."""
    parts = [(s.x, s.targets, s.controls(problem, t)) for s in batches(problem, sampler, effort.training)]
    x, y, controls = map(torch.cat, zip(*parts, strict=True))
    enveloped, seen = helps(problem, t, x, y), inputs(problem, t, x)
    y = envelope(problem, t, x).strip(y) if enveloped else y
    scale_x, scale_inputs, control_scale = Scale.of(x), Scale.of(seen), Scale.of(controls).inverse
    if isinstance(later, Fit) and isinstance(later.basis, NetworkBasis):
        network = later.basis.network
    else:
        outputs = y.shape[1] * (1 + controls.shape[1])
        network = Network(x.shape[1], seen.shape[1], outputs, effort.width, problem.generator)
    if effort.iterations and scale_x.inverse.any():
        data = scale_x(x), scale_inputs(seen), Scale.of(y)(y), (controls * control_scale).float()
        network = _trained(problem, network, *data, effort.iterations)
    over_region, columns = problem.region is not None, network.last.in_features * controls.shape[1]
    solves_amounts = (effort.precise or over_region) and effort.correction > _POINTS_TO_A_COLUMN * columns
    basis = NetworkBasis(network, scale_x, scale_inputs, over_region, control_scale, solves_amounts)
    return least_squares(problem, t, sampler, effort, basis, enveloped)


def _trained(
    problem: Problem, start: Network, x: Tensor, seen: Tensor, y: Tensor, controls: Tensor, iterations: int
) -> Network:
    network, k = copy.deepcopy(start), y.shape[1]
    factors = torch.cat([torch.ones_like(y[:, :1]), controls], -1).unsqueeze(1)
    optimiser = Adam(network, X_DECAY)
    with torch.enable_grad():
        for i in range(iterations):
            problem.counter.spend(80, 2000 + 16 * x.shape[1])
            rows = torch.randint(len(x), (BATCH,), generator=problem.generator, device=x.device)
            points, features, weights, goals = (part.index_select(0, rows) for part in (x, seen, factors, y))
            outputs = network(points, features).view(BATCH, k, -1)
            loss = ((outputs * weights).sum(-1) - goals).square().mean()
            optimiser.step(loss, RATE * min((i + 1) / 10, (1 - i / iterations) ** 2))
    if not (network(x, seen).view(len(x), k, -1)[..., 0] - y).square().mean() < 100:
        raise problem.diverged("a network fits far worse than a constant")
    return network
