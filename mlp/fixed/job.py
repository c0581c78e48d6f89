"""A `Job` is one estimator for one equation: checked settings, a plan, and the means to do a task."""

from __future__ import annotations

import functools
import hashlib
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlp.compiler.analysis import Analysis, analyse, cheapest_sampler, checked_dtype, checked_sampler
from mlp.compiler.program import Program
from mlp.coupled.estimator import Counts, Estimator
from mlp.coupled.initial_guess import Guide
from mlp.fixed.plan import Plan, Task
from mlp.fixed.schemes import CoupledScheme, PaperScheme
from mlp.kernel.state import MOST_LEVELS
from mlp.runtime.machine import NotFinite, explain, refuse_if_too_wide
from mlp.runtime.workers import SECONDS_PER_WORK
from semilinear import Equation, EquationError
from semilinear.equation import require_equation
from semilinear.errors import duration, switch, whole
from semilinear.features import GRADIENT, NONLOCAL, features

DEFAULT_STEPS = 32
MAX_DAYS = 30


def warn_if_truncated(equation: Equation, value: np.ndarray) -> None:
    if np.any(np.abs(value) > equation.r):
        message = f"|u| exceeds r = {equation.r:g}, so truncation changes the equation; raise r"
        warnings.warn(message, RuntimeWarning, stacklevel=4)


def beyond_the_paper(equation: Equation) -> bool:
    """Whether f needs more of the solution than the paper's recursion carries."""
    return not {GRADIENT, NONLOCAL}.isdisjoint(features(equation))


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
    gradient: bool = False
    """Whether a run gives ∇u(0, ξ) too."""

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
        gradient: bool = False,
    ) -> Job:
        require_equation(equation)
        sampler, coupled = checked_sampler(sampler), gradient or beyond_the_paper(equation)
        n = whole("n", n, 1, MOST_LEVELS if coupled else 40)
        M = n if M is None else whole("M", M, 1, 10**12)
        dtype = checked_dtype(dtype)
        steps = DEFAULT_STEPS if steps is None else whole("steps", steps, 1, 10**6)
        analysis = analyse(
            equation, cheapest_sampler(equation, sampler, gradient) if coupled else sampler, gradient
        )
        return cls(
            equation,
            n,
            M,
            sampler=analysis.model.sampler,
            dtype=analysis.precision(dtype),
            may_widen=dtype == "auto",
            stratify=switch("stratify", stratify),
            steps=steps if analysis.model.stepped else None,
            gradient=gradient,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @functools.cached_property
    def analysis(self) -> Analysis:
        return analyse(self.equation, self.sampler, self.gradient)

    @functools.cached_property
    def scheme(self) -> PaperScheme | CoupledScheme:
        if not (self.gradient or beyond_the_paper(self.equation)):
            program = self.analysis.program(self.dtype)
            return PaperScheme(program, self.n, self.M, self.stratify, self.steps, self.merge)
        estimator = Estimator(
            self.equation,
            self.sampler,
            self.dtype,
            self.steps,
            Guide.zero(self.analysis.program(self.dtype, coupled=True).clock, self.equation.k),
            Counts(paths=self.M + self.M % 2, sources=self.M, levels=self.M, copies=self.M),
            slopes=self.gradient,
            stratify=self.stratify,
            merge=self.merge,
        )
        return CoupledScheme(estimator, self.n)

    @property
    def details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("n", "M", "sampler", "dtype", "stratify", "steps")}

    @property
    def program(self) -> Program:
        return self.scheme.program

    @property
    def plan(self) -> Plan:
        return self.scheme.plan

    @property
    def core_seconds(self) -> float:
        """A rough estimate of one run's time on one core, made without running anything."""
        work = min(self.scheme.rough_work, 10**300)
        return work * SECONDS_PER_WORK * (4 if self.dtype == "float64" else 1)

    def refuse_if_too_large(self, runs: int, cores: int) -> None:
        seconds = self.core_seconds * runs / cores
        if seconds > MAX_DAYS * 86_400:
            raise ValueError(
                f"n = {self.n}, M = {self.M} at d = {self.equation.d} would take about "
                f"{duration(seconds)} for {runs} run(s) on {cores} core(s); the limit is "
                f"{MAX_DAYS} days. Lower n or M, or ask for a tolerance with tol"
            )
        refuse_if_too_wide(self.analysis.model.d, self.scheme.points, self.dtype)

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

    def compute(
        self, key: np.ndarray, task: Task, stop: np.ndarray, children: np.ndarray | None = None
    ) -> np.ndarray:
        """As `mlp.fixed.schemes` describes it. Setting `stop[0]` abandons the task."""
        return self.scheme.compute(key, task, stop, children)

    @functools.cached_property
    def digest(self) -> str:
        return self.scheme.machine.digest(
            self.plan.terms, self.plan.task_samples, self.key(0, 0), self.may_widen
        )

    @property
    def work(self) -> int:
        return self.plan.work

    def task_work(self, index: int) -> int:
        return self.plan.task_work(index)

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.compute(key, self.plan[index], stop)

    def compile(self) -> None:
        self.scheme.machine.frames()

    def explain(self, fault: NotFinite) -> EquationError:
        about_f = (
            "f must be defined at u = 0, where the iteration starts. If f grows fast, the iteration "
            "does not settle: set r, or ask for a tolerance, which starts from a better guess."
        )
        return explain(fault, self.program, about_f)
