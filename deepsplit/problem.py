"""An equation with all that one task needs to compute on it: formulas, paths and random numbers."""

import contextlib
import hashlib
import itertools

import numpy as np
import torch
from torch import Tensor

from deepsplit.formulas import Formulas, Unstable
from deepsplit.parallel.work import Meter
from deepsplit.paths.diffusion import ExactPaths, Noise, Paths, SteppedPaths
from deepsplit.paths.motion import Motion
from deepsplit.properties import analyse
from deepsplit.slopes import with_slope
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.formula.tree import Node

_CHUNK = 400_000
_MOST_DOUBLINGS = 10
_STABLE_SPREAD = 1.3


class Problem:
    """Points are (..., d) in `dtype`. Values of u are (..., k) in float64."""

    def __init__(
        self,
        equation: Equation,
        generator: torch.Generator,
        dtype: torch.dtype,
        meter: Meter | None = None,
        region: np.ndarray | None = None,
    ) -> None:
        self.equation, self.generator, self.meter = equation, generator, meter or Meter()
        self.analysis = analysis = analyse(equation)
        self.formulas = Formulas(equation, dtype, generator.device, self.meter)
        self.noise = Noise(self.formulas, analysis.dynamics.mixing, generator)
        kind = ExactPaths if analysis.moves_exactly else SteppedPaths
        self.paths: Paths = kind(self.formulas, analysis, self.noise)
        self.motion = Motion(self.formulas, analysis, self.noise, self.paths)
        self.xi = self.formulas.tensor(equation.xi)
        self.region = None if region is None else self.formulas.tensor(region)
        """(2, d): the corners of a box over which paths start, in place of ξ."""
        self.chunk = max(16, _CHUNK // (equation.d + 40))
        """Points that fit the processor's cache."""

    def g(self, x: Tensor) -> Tensor:
        return self.formulas.g(x)

    def uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator, dtype=self.xi.dtype, device=self.xi.device)

    def origins(self, count: int) -> Tensor:
        """X at time 0."""
        if self.region is None:
            return self.xi.expand(count, -1)
        return self.region[0].lerp(self.region[1], self.uniform(count, self.equation.d))

    def advance(self, start: float, end: float, x: Tensor, substeps: int = 1) -> Tensor:
        """A path that a wall absorbs goes on from inside it."""
        return self.motion.advance(start, end, [x], substeps)[0][0].x

    def along(self, grid: np.ndarray, x: Tensor, substeps: int) -> Tensor:
        """From x at the first time of the grid to its last."""
        for start, end in itertools.pairwise(grid if self.analysis.stepped else grid[[0, -1]]):
            x = self.advance(start, end, x, substeps)
        return x

    def sample(self, steps: int, h: float, count: int, substeps: int = 1) -> Tensor:
        """X at time steps·h."""
        x = self.origins(count)
        return self.along(h * np.arange(steps + 1), x, substeps) if steps else x

    def diverged(self, what: str) -> Unstable:
        return Unstable(
            f"{self.equation.name}: deep splitting diverged: {what}. The solution may blow up, or f may "
            f"change too fast for the time step: give more steps, or a shorter T. "
            f"{instead_of('deepsplit', self.equation)}"
        )


def seeded(device: str | torch.device, *labels: object) -> torch.Generator:
    """A stream of its own for each list of labels."""
    key = hashlib.blake2b(" ".join(map(str, ("ds", *labels))).encode(), digest_size=7)
    return torch.Generator(device).manual_seed(int(key.hexdigest(), 16))


def _pilot(equation: Equation, dtype: torch.dtype, meter: Meter | None) -> tuple[Problem, Tensor]:
    problem = Problem(equation, torch.Generator().manual_seed(0), dtype, meter)
    return problem, problem.xi.expand(max(4, min(256, 200_000 // equation.d)), -1)


def stable_substeps(equation: Equation, grid: np.ndarray, least: int, meter: Meter | None = None) -> int:
    """The fewest substeps, doubling from `least`, of which a quarter already give paths of the right size."""
    if analyse(equation).moves_exactly:
        return least
    problem, start = _pilot(equation, torch.float64, meter)

    def agree(substeps: int) -> bool:
        states = [start, start]
        sizes = torch.zeros(2, equation.d, dtype=torch.float64)
        for before, after in itertools.pairwise(grid):
            states = [leg.x for leg in problem.motion.advance(before, after, states, substeps // 2)[0]]
            sizes += (torch.stack(states) - start).abs().mean(1)
        fine, coarse = sizes + 1e-9 * sizes[0].max()
        return bool((coarse <= _STABLE_SPREAD * fine).all() and (fine <= _STABLE_SPREAD * coarse).all())

    for doublings in range(_MOST_DOUBLINGS):
        with contextlib.suppress(Unstable):
            if agree(least << doublings):
                return least << doublings
    agree(least << _MOST_DOUBLINGS)  # raises if the paths still overflow
    return least << _MOST_DOUBLINGS


def _probe(problem: Problem, root: Node, x: Tensor, u: Tensor) -> Tensor:
    """A formula at these points, with stand-ins of the right size for what else f may see."""
    leaves = {"u": u, "uy": u.flip(0), "y": x.flip(0)}
    if "grad" in root.uses:
        leaves["grad"] = with_slope(problem.g, x)[1]
    return problem.formulas.evaluate([root], problem.equation.T / 2, x, **leaves)[0]


def precision(equation: Equation, grid: np.ndarray, substeps: int, meter: Meter | None = None) -> torch.dtype:
    """float32 if it gives the same f and g as float64 on a few paths."""
    (wide, start), (narrow, _) = (_pilot(equation, dtype, meter) for dtype in (torch.float64, torch.float32))
    x = wide.along(grid, start, substeps)
    if ((x - wide.xi).abs().mean(0) < 1e-3 * wide.xi.abs()).any() or not 1e-15 < x.abs().max() < 1e15:
        return torch.float64
    if wide.analysis.stepped and (x.std(0) < 1e-2 * x.abs().mean(0)).any():
        return torch.float64  # without noise, every path rounds alike at each of its steps
    u = wide.g(x)
    for root in equation.trees.g + equation.trees.f:
        true, rounded = (_probe(p, root, x.to(p.xi.dtype), u) for p in (wide, narrow))
        size = true.abs().mean()
        if not (rounded - true).abs().mean() <= 3e-6 * size < 1e15 or 0 < size < 1e-25:
            return torch.float64
    return torch.float32
