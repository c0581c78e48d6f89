"""One conditional expectation, learned: Adam for the network, then least squares for its last layer."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from deepsplit.moments import Tally
from deepsplit.problem import Problem
from deepsplit.regression.envelope import envelope, helps
from deepsplit.regression.inputs import features
from deepsplit.regression.network import Adam, Network, Scale

Sampler = Callable[[int], tuple[Tensor, Tensor, Tensor]]
"""count -> points, targets and controls."""

BATCH = 512
RATE = 0.02
X_DECAY = 2.0
"""On the weights of x alone. It cuts the error of the learned function on `ridge` threefold."""
_TO_A_COLUMN = 20
"""Points that least squares needs."""


class Effort(NamedTuple):
    width: int
    iterations: int
    training: int
    """Points for Adam."""
    correction: int
    """Fresh points for the last layer."""


def _chunks(problem: Problem, sampler: Sampler, count: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """At least `count` points: in whole chunks, unless that would double them."""
    size = count if 2 * count <= problem.chunk else problem.chunk
    return (sampler(size) for _ in range(math.ceil(count / size)))


class Fit:
    """x -> E[target | x] at time t. The network also learns how much of each control a target holds."""

    def __init__(
        self, problem: Problem, t: float, sampler: Sampler, effort: Effort, before: "Fit | None"
    ) -> None:
        self.t, self.k = t, problem.equation.k
        x, y, controls = map(torch.cat, zip(*_chunks(problem, sampler, effort.training), strict=True))
        self.enveloped = helps(problem, t, x, y)
        seen, y = features(problem, t, x), self._stripped(problem, x, y)
        self.scale_x, self.scale_features, self.scale_y = Scale.of(x), Scale.of(seen), Scale.of(y)
        self.only_point = None if self.scale_x.inverse.any() else x[:1].clone()
        """Set if the sample is one point. The amounts of the controls then hold for those of that point."""
        self.control_inverse = Scale.of(controls).inverse
        outputs = self.k * (1 + controls.shape[1])
        amounts = (effort.width + seen.shape[1]) * controls.shape[1]
        self.twofold = problem.region is not None
        """Whether least squares also gets the network without its weights on x, which may hold only noise."""
        is_demanding = problem.analysis.needs_correction or problem.region is not None
        self.solves_amounts = is_demanding and effort.correction > _TO_A_COLUMN * amounts
        """Whether least squares finds how much of each control to take, which Adam does only roughly."""
        self.network: Network = (
            before.network
            if before
            else Network(x.shape[1], seen.shape[1], outputs, effort.width, problem.generator)
        )
        if effort.iterations and self.only_point is None:
            self.network = copy.deepcopy(self.network)
            data = self.scale_x(x), self.scale_features(seen), self.scale_y(y), self._standard(controls)
            self._train(problem, *data, effort.iterations)
        self._solve_last_layer(problem, _chunks(problem, sampler, effort.correction))

    def _stripped(self, problem: Problem, x: Tensor, u: Tensor) -> Tensor:
        return envelope(problem, self.t, x).strip(u) if self.enveloped else u

    def _dressed(self, problem: Problem, x: Tensor, learned: Tensor) -> Tensor:
        return envelope(problem, self.t, x).dress(learned) if self.enveloped else learned

    def _standard(self, controls: Tensor) -> Tensor:
        return (controls * self.control_inverse).float()  # not centred: their mean must stay zero

    def _train(
        self, problem: Problem, x: Tensor, seen: Tensor, y: Tensor, controls: Tensor, iterations: int
    ) -> None:
        factors = torch.cat([torch.ones_like(y[:, :1]), controls], -1).unsqueeze(1)
        optimiser = Adam(self.network, X_DECAY)
        with torch.enable_grad():
            for i in range(iterations):
                problem.meter.spend(80, 2000 + 16 * x.shape[1])
                rows = torch.randint(len(x), (BATCH,), generator=problem.generator, device=x.device)
                points, inputs, weights, goals = (
                    part.index_select(0, rows) for part in (x, seen, factors, y)
                )
                outputs = self.network(points, inputs).view(BATCH, self.k, -1)
                loss = ((outputs * weights).sum(-1) - goals).square().mean()
                optimiser.step(loss, RATE * min((i + 1) / 10, (1 - i / iterations) ** 2))
        if not (self.network(x, seen).view(len(x), self.k, -1)[..., 0] - y).square().mean() < 100:
            raise problem.diverged("a network fits far worse than a constant")

    def _basis(self, problem: Problem, x: Tensor) -> Tensor:
        problem.meter.spend(20, x.numel() // x.shape[-1] * (x.shape[-1] + 60) // 8)
        seen = self.scale_features(features(problem, self.t, x))
        basis = self.network.basis(self.scale_x(x), seen)
        if not self.twofold:
            return basis
        return torch.cat([basis, self.network.hidden(self.network.from_features(seen))], -1)

    def _control_columns(self, basis: Tensor, controls: Tensor) -> Tensor:
        controls = self._standard(controls)
        basis = basis[:, : self.network.last.in_features]
        amounts = self.network.last(basis).view(len(basis), self.k, -1)[..., 1:]
        columns = [(amounts * controls.unsqueeze(1)).sum(-1), controls]
        if self.solves_amounts:
            columns.append((basis.unsqueeze(1) * controls.unsqueeze(2)).flatten(1))
        return torch.cat(columns, -1)

    def _solve_last_layer(self, problem: Problem, chunks: Iterator[tuple[Tensor, Tensor, Tensor]]) -> None:
        """On a large fresh sample. Its constant makes the mean residual zero, which is what u(0, ξ) feels."""
        products: Tensor | float = 0.0
        tallies, extremes = [], []
        for x, targets, controls in chunks:
            basis, y = self._basis(problem, x), self._stripped(problem, x, targets)
            columns = [torch.ones_like(basis[:, :1]), basis, self._control_columns(basis, controls)]
            table = torch.cat([torch.cat(columns, -1).double(), y - self.scale_y.mean], -1)
            problem.meter.spend(30, table.numel() // 8)
            products = products + table.T @ table
            tallies.append(Tally.of(targets))
            extremes += [y.amin(0), y.amax(0)]
        assert isinstance(products, Tensor)
        gram, right = products[: -self.k, : -self.k], products[: -self.k, -self.k :]
        ridge = torch.full_like(gram[0], 1e-7) * gram[0, 0]
        ridge[0] = 0
        weights = torch.linalg.solve_ex(gram + torch.diag(ridge), right).result
        if not weights.isfinite().all():
            raise problem.diverged("a network's output is not finite")
        self.constant = self.scale_y.mean + weights[0]
        self.weights, self.control_weights = weights[1 : 1 + basis.shape[1]], weights[1 + basis.shape[1] :]
        self.targets = sum(tallies[1:], tallies[0])
        # Far from its sample a network may say anything, and f would make more of it.
        low, high = torch.stack(extremes).aminmax(dim=0)
        self.limits = low - (high - low), high + (high - low)
        if problem.analysis.needs_correction:  # elsewhere this would spoil the mean residual of zero
            self._keep_sign(low, high, self._value(basis))

    def _keep_sign(self, low: Tensor, high: Tensor, fitted: Tensor) -> None:
        """That of all the targets, since f may be steep at zero. Under an envelope, keep well off zero."""
        ends = fitted.quantile(fitted.new_tensor([0.01, 0.99]), dim=0) if self.enveloped else (low, high)
        self.limits = (
            torch.where(low >= 0, ends[0].clamp(min=0) / 2, self.limits[0]),
            torch.where(high <= 0, ends[1].clamp(max=0) / 2, self.limits[1]),
        )

    def _value(self, basis: Tensor) -> Tensor:
        return (basis.double() @ self.weights).add_(self.constant).clamp_(*self.limits)

    def __call__(self, problem: Problem, x: Tensor) -> Tensor:
        return self._dressed(problem, x, self._value(self._basis(problem, x)))

    def explain(self, problem: Problem, x: Tensor, controls: Tensor) -> Tensor:
        """The part of a target that x and the controls account for. Its mean given x is the fit."""
        basis = self._basis(problem, x)
        noise = self._control_columns(basis, controls).double() @ self.control_weights
        return self._dressed(problem, x, self._value(basis) + noise)

    def state(self) -> dict[str, Tensor]:
        """All that a call needs."""
        return {f"network.{name}": part for name, part in self.network.state_dict().items()} | {
            "t": torch.tensor(self.t, dtype=torch.float64),
            "enveloped": torch.tensor(self.enveloped),
            "twofold": torch.tensor(self.twofold),
            "scale_x": torch.stack(self.scale_x),
            "scale_features": torch.stack(self.scale_features),
            "weights": self.weights,
            "constant": self.constant,
            "limits": torch.stack(self.limits),
        }

    @classmethod
    def restored(cls, state: dict[str, Tensor]) -> "Fit":
        fit = cls.__new__(cls)
        fit.t, fit.enveloped = float(state["t"]), bool(state["enveloped"])
        fit.twofold = bool(state["twofold"])
        fit.scale_x, fit.scale_features = Scale(*state["scale_x"]), Scale(*state["scale_features"])
        fit.weights, fit.constant = state["weights"], state["constant"]
        fit.limits = state["limits"][0], state["limits"][1]
        layers = {name.partition(".")[2]: part for name, part in state.items() if name.startswith("network.")}
        (width, d), count = layers["from_x.weight"].shape, layers["from_features.weight"].shape[1]
        fit.network = Network(d, count, len(layers["last.weight"]), width, torch.Generator())
        fit.network.load_state_dict(layers)
        return fit
