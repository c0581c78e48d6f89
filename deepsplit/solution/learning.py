"""One pass back from T that keeps u at every time. Each level has twice the steps and points of the last."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from deepsplit.operators.base import Operator
from deepsplit.presets import NETWORK, Preset, chosen
from deepsplit.problem import Problem
from deepsplit.properties import NESTED, properties_of
from deepsplit.regression.derived.inputs import FEW_COORDINATES
from deepsplit.regression.fit import Effort, Fit, Fitted, Sample, Sampler, least_squares
from deepsplit.regression.linear import fit_linear
from deepsplit.regression.neural import NetworkBasis
from deepsplit.solution.cloud import Cloud
from deepsplit.solution.reach import Reach, Snapshot
from deepsplit.solution.snapshots import Snapshots, is_date
from deepsplit.solution.walk import Walk
from deepsplit.splitting.backward import flow_of, sweep
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation

_STEPS, _WORK, _LEAST_POINTS, _WIDTH, _ITERATIONS = 4, 280_000, 512, 24, 30
"""These are of level 0."""
_MOST_WIDTH, _MOST_PATHS = 128, 16_384
_LAST_STEP = 0.25
"""The step before T or a date is cut, so that this share of it comes last."""
_PROBE, _REACH_NUMBERS = 512, 2_000_000
_MOST_PILOTS, _STRAYING = 6, 0.02


def steps_of(equation: Equation, level: int) -> int:
    return int(_STEPS * 2**level * max(1, properties_of(equation).traits.step_factor // 2))


def first_grid(equation: Equation, steps: int) -> np.ndarray:
    """Return about that many steps, and a short one before T and before each date."""
    properties = properties_of(equation)
    # Interpolation needs the formulas' changes in t resolved, even where the splitting is exact.
    traits = properties.traits._replace(splitting_bias=True)
    grid = dataclasses.replace(properties, traits=traits).grid(NESTED * steps)[::NESTED]
    is_cut = (is_date(equation, grid) | (grid == grid[-1]))[1:]
    return np.union1d(grid, (grid[1:] - _LAST_STEP * np.diff(grid))[is_cut])


def budget(equation: Equation, level: int, regressor: str, substeps: int) -> Preset:
    """Dates take several ends to a point, and so fewer points. Very many steps share their budget."""
    pairs = chosen("default", equation).pairs
    work = _WORK * 2**level // min(pairs, 2)
    # A few coordinates are inputs beside the formulas' own numbers, and the bumps must cover them all.
    has_more_inputs = regressor != NETWORK and 1 < equation.d <= FEW_COORDINATES
    return Preset(
        steps=3 * steps_of(equation, level),
        iterations=_ITERATIONS * 2 ** min(level, 4),
        width=min(round(_WIDTH * (1 + has_more_inputs) * math.sqrt(2) ** level), _MOST_WIDTH),
        training=work,
        correction=2 * work if regressor == NETWORK else work,
        substeps=substeps,
        least_samples=round(_LEAST_POINTS * math.sqrt(2) ** level),
        regressor=regressor,
        precise_fits=True,
        pairs=pairs,
    )


def points_of(preset: Preset, steps: int, d: int) -> int:
    """Count the points that each time's fit is solved on."""
    return preset.samples(round(preset.correction * min(1, preset.steps / steps)), d)


class Trained(NamedTuple):
    snapshots: Snapshots
    scheme: Scheme
    flows: list[Operator]
    """Each is the half step of f that takes a fit of the scheme to u at the same time."""
    preset: Preset


class _WithoutControls(NetworkBasis):
    def control_columns(self, values: Tensor, controls: Tensor) -> Tensor:
        return controls[:, :0]


def _refitted(problem: Problem, t: float, sampler: Sampler, effort: Effort, fit: Fitted) -> Snapshot:
    """A network keeps its hidden layers, which suit a function so close to its own."""
    if isinstance(fit, Fit) and isinstance(fit.basis, NetworkBasis):
        return least_squares(problem, t, sampler, effort, _WithoutControls(**vars(fit.basis)), fit.enveloped)
    return fit_linear(problem, t, sampler, effort, None)


def train(cloud: Cloud, preset: Preset, on_step: Callable[[float], None] | None = None) -> Trained:
    """Fit u itself at each time, so that a call needs no operator, which a non-local f would make random."""
    problem, d = cloud.problem, cloud.problem.equation.d
    scheme = sweep(problem, preset, cloud, on_step)
    effort = Effort(preset.width, 0, 0, points_of(preset, scheme.steps, d) // 2, precise=True)
    snapshots = Snapshots(scheme.grid, [], [])
    flows: list[Operator] = []

    def sampler(n: int, count: int) -> Sample:
        x = cloud.draw(n, count)
        return Sample(x, flows[n].apply(problem, scheme.before_operator(problem, n), x).after)

    for n, t in enumerate(scheme.grid[:-1].tolist()):
        u, sample = scheme.before_operator(problem, n), cloud.draw(n, _sample_size(effort.correction, d))
        flows.append(flow_of(problem, scheme.middle(n), t, u, sample[:_PROBE], preset.accuracy, None))
        snapshots.fits.append(_refitted(problem, t, functools.partial(sampler, n), effort, scheme.fits[n]))
        snapshots.reaches.append(Reach.of(problem, snapshots.fits[n], sample))
    return Trained(snapshots, scheme, flows, preset)


def _sample_size(points: int, d: int) -> int:
    return max(256, min(points, 4096, _REACH_NUMBERS // d))


def cloud_for(plain: Walk, grid: np.ndarray, preset: Preset, guide: Snapshots | None) -> Cloud:
    """A gradient in f acts as a drift that depends on u, and rough passes find where it takes the paths."""
    problem = plain.problem
    paths = min(points_of(preset, len(grid) - 1, problem.equation.d) // 2, _MOST_PATHS)
    if not problem.traits.uses_slope:
        return Cloud(plain, grid, paths, None)
    rough = dataclasses.replace(preset, correction=0, training=0, least_samples=2 * _LEAST_POINTS)
    cloud = Cloud(plain, grid, paths, guide)
    for _ in range(_MOST_PILOTS):
        if guide and not _strays(cloud, guide):
            break
        cloud = Cloud(plain, grid, paths, guide := train(cloud, rough).snapshots)
    return cloud


def _strays(cloud: Cloud, guide: Snapshots) -> bool:
    """Whether the paths leave the points that their guide was learned on."""
    shares = [
        guide.covers(cloud.problem, x[:128], np.full(len(x[:128]), t)).mean()
        for x, t in zip(cloud.ends[:-1], cloud.grid[1:-1], strict=True)
    ]
    return bool(1 - np.mean(shares) > _STRAYING)
