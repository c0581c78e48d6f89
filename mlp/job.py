"""A `Job` is one estimator for one equation: checked settings, a plan, and the means to do a task."""

from __future__ import annotations

import functools
import hashlib
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlp.analysis import Analysis, analyse, checked_dtype, checked_sampler
from mlp.compiler.program import Program
from mlp.machine import Machine, NotFinite, explain, refuse_if_too_wide
from mlp.plan import SECONDS_PER_WORK, Plan, Task, draws, make_plan
from semilinear import Equation, EquationError
from semilinear.equation import require_equation
from semilinear.errors import duration, switch, whole
from semilinear.formula.tree import uses

DEFAULT_STEPS = 32
MAX_DAYS = 30


def warn_if_truncated(equation: Equation, value: np.ndarray) -> None:
    if np.any(np.abs(value) > equation.r):
        message = f"|u| exceeds r = {equation.r:g}, so truncation changes the equation; raise r"
        warnings.warn(message, RuntimeWarning, stacklevel=4)


@dataclass(frozen=True)
class Job:
    """Make one with `Job.create`. It pickles, so that workers can do its tasks."""

    equation: Equation
    n: int
    M: int
    sampler: str
    dtype: str
    may_widen: bool
    """Whether a run that overflows float32 is done again in float64."""
    stratify: bool
    steps: int | None
    merge: int = 1
    """With merge = 2, the paths are those of twice the steps, taken two at a time."""

    @classmethod
    def create(
        cls,
        equation: Equation,
        n: int,
        M: int | None = None,
        sampler: str = "auto",
        dtype: Any = "auto",
        stratify: bool = False,
        steps: int | None = None,
    ) -> Job:
        require_equation(equation)
        n = whole("n", n, 1, 40)
        M = n if M is None else whole("M", M, 1, 10**12)
        dtype = checked_dtype(dtype)
        steps = DEFAULT_STEPS if steps is None else whole("steps", steps, 1, 10**6)
        analysis = analyse(equation, checked_sampler(sampler))
        return cls(
            equation,
            n,
            M,
            sampler=analysis.model.sampler,
            dtype=analysis.precision(dtype),
            may_widen=dtype == "auto",
            stratify=switch("stratify", stratify),
            steps=steps if analysis.model.stepped else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @functools.cached_property
    def analysis(self) -> Analysis:
        return analyse(self.equation, self.sampler)

    @property
    def details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("n", "M", "sampler", "dtype", "stratify", "steps")}

    @functools.cached_property
    def program(self) -> Program:
        return self.analysis.program(self.dtype)

    @functools.cached_property
    def _steps(self) -> dict[str, Any]:
        return self.program.step_words(self.steps and self.steps * self.merge, merge=self.merge)

    @property
    def point_work(self) -> int:
        return self.program.point_work * int(self._steps.get("steps", 1))

    @functools.cached_property
    def _shape(self) -> tuple[int, int, bool, int]:
        f = self.equation.trees.f
        return self.n, self.M, uses(f, "t") or uses(f, "x"), self.point_work

    @functools.cached_property
    def plan(self) -> Plan:
        return make_plan(*self._shape)

    @property
    def core_seconds(self) -> float:
        """A rough estimate of one run's time on one core, made without running anything."""
        work = min(draws(*self._shape[:3])[-1] * self._shape[3], 10**300)
        return work * SECONDS_PER_WORK * (4 if self.dtype == "float64" else 1)

    def refuse_if_too_large(self, runs: int, cores: int) -> None:
        seconds = self.core_seconds * runs / cores
        if seconds > MAX_DAYS * 86_400:
            raise ValueError(
                f"n = {self.n}, M = {self.M} at d = {self.equation.d} would take about "
                f"{duration(seconds)} for {runs} run(s) on {cores} core(s); the limit is "
                f"{MAX_DAYS} days. Lower n or M, or ask for a tolerance with tol"
            )
        refuse_if_too_wide(self.analysis.model.d, self.plan.depth + self.plan.cut + 3, self.dtype)

    def warn_if_truncated(self, value: np.ndarray) -> None:
        warn_if_truncated(self.equation, value)

    def widened(self) -> Job:
        return replace(self, dtype="float64")

    def coarsened(self) -> Job:
        """With half the Euler steps, on the same paths."""
        if not self.steps or self.steps % 2:
            raise ValueError(f"steps must be even to be halved, got {self.steps}")
        return replace(self, steps=self.steps // 2, merge=2 * self.merge)

    def key(self, seed: int, run: int) -> np.ndarray:
        """256 bits for one run. Other cells of a table get unrelated streams from the same seed."""
        text = f"mlp {seed} {run} {self.equation.d} {self.n} {self.M}"
        return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=32).digest(), "<u8")

    @functools.cached_property
    def machine(self) -> Machine:
        plan, k = self.plan, self.equation.k
        room = 3 * k + 1 + (2 + plan.depth) * self.program.stride + plan.cut * (self.program.stride + 2 * k)
        settings = {"M": self.M, "stratify": self.stratify, "depth": plan.depth}
        return Machine(self.program, "run_task", room, **settings, **self._steps)

    @functools.cached_property
    def _terms(self) -> np.ndarray:
        return np.array(self.plan.terms, np.int64)

    def compute(
        self, key: np.ndarray, task: Task, stop: np.ndarray, children: np.ndarray | None = None
    ) -> np.ndarray:
        """The task's share of its nodes' values, (nodes, k). Setting `stop[0]` abandons it.

        For the root there are two more rows: the sums of its samples' sizes, and of their squares.
        """
        term = self.plan.terms[task.term]
        nodes = (task.last - 1) // term.per_node - task.first // term.per_node + 1
        out, held = (
            np.zeros((3 if term.level == self.n else nodes, self.equation.k)),
            np.empty(4 * self.n, np.int64),
        )
        arguments = self._terms, *task, key, 0 if children is None else children, held, out
        self.machine.frames().call("run_task", *arguments, stop=stop)
        return out

    @functools.cached_property
    def digest(self) -> str:
        return self.machine.digest(self._terms, self.plan.task_samples, self.key(0, 0), self.may_widen)

    @property
    def work(self) -> int:
        return self.plan.work

    def task_work(self, index: int) -> int:
        return self.plan.task_work(index)

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.compute(key, self.plan[index], stop)

    def compile(self) -> None:
        self.machine.frames()

    def explain(self, fault: NotFinite) -> EquationError:
        about_f = (
            "f must be defined at u = 0, where the iteration starts. If f grows fast, the iteration "
            "does not settle: set r, or ask for a tolerance, which starts from a better guess."
        )
        return explain(fault, self.program, about_f)
