"""The two recursions that a job can run, each with its plan of tasks and its kernel.

A task returns its share of its nodes' values, (nodes, width). For the root there are two more rows:
the sums of its samples' sizes, and of their squares.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from mlp.compiler.program import Program
from mlp.coupled.batch import Batch, plan_batch
from mlp.coupled.estimator import Estimator, Stratum
from mlp.fixed.plan import Plan, Task, Term, draws, make_plan
from mlp.kernel.state import TERMINAL
from mlp.runtime.machine import Machine
from mlp.simd.lanes import W
from semilinear.formula.tree import uses


@dataclass(frozen=True)
class PaperScheme:
    """V_{n,M,r} of Becker et al.; see `mlp.kernel.recursion`."""

    program: Program
    n: int
    M: int
    stratify: bool
    steps: int | None

    @property
    def width(self) -> int:
        return self.program.model.equation.k

    @functools.cached_property
    def _steps(self) -> dict[str, np.ndarray]:
        return self.program.step_fields(self.steps)

    @property
    def point_work(self) -> int:
        return self.program.path_work(int(self._steps.get("steps", 1)))

    @functools.cached_property
    def _level_zero_varies(self) -> bool:
        return uses(self.program.model.sources, "t") or self.program.model.sees_x

    @property
    def rough_work(self) -> int:
        """The work of a run, found without making a plan."""
        return draws(self.n, self.M, self._level_zero_varies)[-1] * self.point_work

    @functools.cached_property
    def plan(self) -> Plan:
        return make_plan(self.n, self.M, self._level_zero_varies, self.point_work)

    @property
    def points(self) -> int:
        """The points that a thread holds at once."""
        return self.plan.depth + self.plan.cut + 3

    @functools.cached_property
    def machine(self) -> Machine:
        plan, k, stride = self.plan, self.width, self.program.stride
        room = 3 * k + 1 + (2 + plan.depth) * stride + plan.cut * (stride + 2 * k)
        settings = {"M": self.M, "stratify": self.stratify, "depth": plan.depth}
        return Machine(self.program, "run_task", room, **settings, **self._steps)

    @functools.cached_property
    def _terms(self) -> np.ndarray:
        return np.array(self.plan.terms, np.int64)

    def compute(
        self, key: np.ndarray, task: Task, stop: np.ndarray, children: np.ndarray | None
    ) -> np.ndarray:
        term = self.plan.terms[task.term]
        nodes = (task.last - 1) // term.per_node - task.first // term.per_node + 1
        out = np.zeros((3 if term.level == self.n else nodes, self.width))
        held = np.empty(4 * self.n, np.int64)
        arguments = self._terms, *task, key, 0 if children is None else children, held, out
        self.machine.frames().call("run_task", *arguments, stop=stop)
        return out


@dataclass(frozen=True)
class CoupledScheme:
    """U_n of `mlp.kernel.coupled`, with the paper's sample counts. The root's fill whole rows of lanes."""

    estimator: Estimator
    n: int

    @property
    def width(self) -> int:
        return self.estimator.width

    @property
    def point_work(self) -> int:
        return self.estimator.work(Stratum(TERMINAL))

    @property
    def points(self) -> int:
        return self.estimator.settings.coupled_points

    @property
    def machine(self) -> Machine:
        return self.estimator.machine()

    @property
    def _samples(self) -> dict[Stratum, int]:
        levels = range(TERMINAL, self.n if self.estimator.program.model.recursive else 1)
        return {Stratum(l): max(self.estimator.counts.copies ** (self.n - max(l, 0)), W) for l in levels}

    @property
    def rough_work(self) -> int:
        return sum(count * self.estimator.work(stratum) for stratum, count in self._samples.items())

    @functools.cached_property
    def _batch(self) -> Batch:
        return plan_batch(self.estimator, {stratum: float(count) for stratum, count in self._samples.items()})

    @functools.cached_property
    def plan(self) -> Plan:
        """All its terms are the root's, and a sample is one lane's mean."""
        quotas = self._batch.quotas
        terms = [Term(self.n, r.stratum.sum, r.tasks * r.rows * W, r.depth, 1, -1, -1) for r in quotas]
        works = [r.depth * self.estimator.work(r.stratum) for r in quotas]
        ends = list(itertools.accumulate(r.tasks for r in quotas))
        return Plan(terms, 1, self.n - 1, self._batch.work, works, [r.rows * W for r in quotas], ends)

    def compute(
        self, key: np.ndarray, task: Task, stop: np.ndarray, children: np.ndarray | None
    ) -> np.ndarray:
        means = self.estimator.sample(key, task.first, self._batch.quotas[task.term], stop)
        shares = means / self.plan.terms[task.term].per_node
        return np.array([shares.sum(axis=0), np.abs(shares).sum(axis=0), np.square(shares).sum(axis=0)])
