"""A stage's setting, frozen, to draw with again for other equations. See `semilinear.sensitivities.rerun`.

The flows hold an equation's constants, so a scheme is learned again for each, from the same random numbers.
Only where u is linear in the data does one scheme serve every ξ.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch

from deepsplit.drivers.stage import Runner, Setting, Stage
from deepsplit.error import measure
from deepsplit.moments import Moments
from deepsplit.parallel.work import WorkCounter
from deepsplit.properties import properties_of
from deepsplit.splitting.deltas import sample_gradient
from deepsplit.splitting.scheme import Scheme
from semilinear import Equation, Estimate
from semilinear.analysis.exercise import only_chooses
from semilinear.sensitivities import steps
from semilinear.sensitivities.bias import BUMP, FITS, STEPS, Finding, findings
from semilinear.sensitivities.grids import anchors, stretched
from semilinear.sensitivities.rerun import REPLICATES, Replicates

_TASK_SECONDS = 0.25
_LEAST_SECONDS = 0.15
"""A draw's paths get at least this modelled time."""
_CHECK_SHARE = 0.25
"""Each pass that measures a bias gets this share of the time that the value's paths get."""
_PRECISION = {torch.float32: 2e-7, torch.float64: 1e-10}


def _pass(
    setting: Setting, kind: measure.Pass, schemes: list[Scheme], part: int, count: int, counter: WorkCounter
) -> measure.Measurements:
    problem = setting.problem(counter, "rerun", kind.__name__, part)
    return measure.sample(kind, problem, schemes, setting.preset.substeps, count)


def _gradient(
    setting: Setting, scheme: Scheme, part: int, work: float, reach: float, counter: WorkCounter
) -> Moments:
    problem = setting.problem(counter, "rerun", "gradient", part)
    return sample_gradient(problem, scheme, setting.preset.substeps, work, reach)


def _remainder(measured: measure.Measurements, equation: Equation) -> np.ndarray:
    """Continue the last halving of the time steps, and that of the path steps, each at its order."""
    traits = properties_of(equation).traits
    orders = {"splitting": 1 if traits.obstacle else 2, "paths": 1 if traits.first_order_paths else 2}
    halved = [name for name in orders if name in measured]
    return np.asarray(sum(measured[name].replicates[:, -1] / (2 ** orders[name] - 1) for name in halved))


def _anchors(equation: Equation) -> np.ndarray:
    properties = properties_of(equation)
    return anchors(properties.equation, properties.grid_roots)


def _differ_in_xi_alone(a: Equation, b: Equation) -> bool:
    return all(a.fields.get(key) == b.fields.get(key) for key in a.fields.keys() - {"xi", "reference"})


@dataclass(frozen=True, eq=False)
class SplittingRerun:
    stage: Stage
    run: Runner
    work: float
    """The value's paths get this many modelled seconds."""
    paces: Mapping[measure.Pass, float]
    """The modelled seconds of one path of each pass."""
    gradient: bool = False

    @classmethod
    def of_stage(cls, stage: Stage, run: Runner, work: float) -> SplittingRerun:
        paces = {kind: stage.work[kind] / count for kind, count in stage.paths.items()}
        return cls(stage, run, max(work, _LEAST_SECONDS), paces)

    @property
    def seconds(self) -> float:
        return self.work

    @property
    def fineness(self) -> tuple[float, ...]:
        setting = self.stage.setting
        return setting.steps, setting.preset.substeps, setting.preset.effort

    def resized(self, factor: float) -> SplittingRerun:
        return replace(self, work=factor * self.work)

    def of_value(self) -> SplittingRerun:
        return replace(self, gradient=False)

    def of_gradient(self) -> SplittingRerun:
        return replace(self, gradient=True)

    def suits(self, equation: Equation) -> bool:
        own, other = (properties_of(e) for e in (self.stage.setting.equation, equation))
        alike = (
            own.dynamics.kind == other.dynamics.kind
            and own.dynamics.independent == other.dynamics.independent
        )
        return alike and own.traits == other.traits._replace(fastest_rate=own.traits.fastest_rate)

    def _stage_for(self, equation: Equation) -> Stage:
        own = self.stage.setting
        if equation is own.equation:
            return self.stage
        if not self.suits(equation):
            piloted = functools.partial(Setting.piloted, equation, own.seed, own.device, own.preset)
            return Stage(*self.run([piloted], 0))
        if _differ_in_xi_alone(equation, own.equation) and not properties_of(equation).traits.nonlinear:
            return self._moved(equation)
        grid = stretched(own.grid, _anchors(own.equation), _anchors(equation))
        grid = properties_of(equation).grid(own.steps) if grid is None else grid
        return Stage(replace(own, equation=equation, grid=grid))

    def _moved(self, equation: Equation) -> Stage:
        """Keep the schemes. Their error from another ξ is of second order in the distance."""
        return Stage(replace(self.stage.setting, equation=equation), self.stage.schemes)

    def refitted(self, equation: Equation) -> SplittingRerun:
        stage = self._stage_for(equation)
        return replace(self, stage=Stage(stage.setting) if stage is not self.stage else stage)

    def _measure(self, stage: Stage, kind: measure.Pass) -> measure.Measurements:
        """How the paths are cut into tasks depends on neither the equation nor the threads."""
        stage.learn(stage.levels(kind), self.run)
        work = self.work * (1 if kind is measure.residuals else _CHECK_SHARE)
        parts, pace = math.ceil(work / _TASK_SECONDS), self.paces.get(kind, 8 * self.paces[measure.residuals])
        count = REPLICATES * max(2, math.ceil(work / pace / parts / REPLICATES))
        schemes = [stage.schemes[level] for level in range(stage.levels(kind))]
        tasks = [functools.partial(_pass, stage.setting, kind, schemes, part, count) for part in range(parts)]
        return functools.reduce(measure.merged, self.run(tasks, work))

    def _slopes(self, stage: Stage, reach: float = 1.0) -> np.ndarray:
        stage.learn(1, self.run)
        parts, scheme = math.ceil(self.work / (4 * _TASK_SECONDS)), stage.schemes[0]
        task = functools.partial(_gradient, stage.setting, scheme)
        tasks = [functools.partial(task, part, self.work / parts, reach) for part in range(parts)]
        return np.asarray(functools.reduce(operator.add, self.run(tasks, self.work)).replicates)

    def _step_bias(self, stage: Stage) -> np.ndarray:
        return _remainder(self._measure(stage, measure.changes), stage.setting.equation)

    def _values(self, stage: Stage) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Put the value and its biases together as `ErrorBudget` does, but replicate by replicate."""
        equation, passes = stage.setting.equation, self._passes(stage.setting.equation)
        measured = {name: found for kind in passes for name, found in self._measure(stage, kind).items()}
        values, biases = measured["value"].replicates, {}
        if "curvature" in measured:
            biases[FITS] = measured["curvature"].replicates
        if "gaps" in measured:
            lower, upper = measured["gaps"].replicates.swapaxes(0, 1)
            if only_chooses(equation):
                values, lower = values + (lower + upper) / 2, (upper - lower) / 2
            biases[FITS] = biases.get(FITS, 0) + lower
        if measure.changes in passes:
            biases[STEPS] = _remainder(measured, equation)
        if properties_of(equation).traits.obstacle:
            first, last = measured["splitting"].replicates.swapaxes(0, 1)
            values, biases[STEPS] = values + last, biases[STEPS] + last - first
        return values, biases

    def draw(self, equation: Equation) -> Replicates:
        stage = self._stage_for(equation)
        values, biases = (self._slopes(stage), {}) if self.gradient else self._values(stage)
        precision = _PRECISION[stage.setting.dtype]
        return Replicates(values, biases, precision * np.abs(values).mean(axis=0), precision)

    @staticmethod
    def _passes(equation: Equation) -> list[measure.Pass]:
        return measure.passes(properties_of(equation).traits)

    def gradient_findings(self, estimate: Estimate) -> list[Finding]:
        """A gradient by differences is compared with one by half the distance."""
        equation, value, stderr = self.stage.setting.equation, estimate.gradient, estimate.gradient_stderr
        assert value is not None and stderr is not None
        check = self.resized(_CHECK_SHARE)
        long, short = (check._slopes(self.stage, reach) for reach in (1.0, 0.5))
        found = findings({BUMP: (long - short) * 4 / 3}, value, stderr)
        if measure.changes in self._passes(equation):
            found += steps.in_gradient(equation, lambda e: self._step_bias(self._moved(e)), value, stderr)
        return found

    def hessian_findings(self, value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
        if measure.changes not in self._passes(equation := self.stage.setting.equation):
            return []
        return steps.in_hessian(equation, lambda e: self._step_bias(self._stage_for(e)), value, stderr)
