"""A `Job` is one estimator at one level: its settings, its plan, and the means to do a task."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlp.coupled.estimator import Counts, Estimator
from mlp.coupled.initial_guess import InitialGuess
from mlp.fixed.plan import Plan
from mlp.fixed.schemes import CoupledScheme, PaperScheme
from mlp.kernel.state import MOST_LEVELS
from mlp.runtime.machine import refuse_if_too_wide
from mlp.runtime.workers import SECONDS_PER_WORK
from mlp.settings import Settings
from semilinear import Equation
from semilinear.equation import require_equation
from semilinear.errors import duration, switch, whole
from semilinear.features import DATES, GRADIENT, MIXED_WALLS, NONLOCAL, features

DEFAULT_STEPS, _MOST_DEFAULT_STEPS = 32, 4096
MAX_DAYS = 30


@dataclass(frozen=True)
class Job:
    """Make one with `Job.create`. It pickles, so that workers can do its tasks."""

    settings: Settings
    n: int
    M: int
    stratify: bool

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
        """The paper's recursion carries no gradient, second point or ledger, so those take the other."""
        require_equation(equation)
        coupled = gradient or not {GRADIENT, NONLOCAL, DATES, MIXED_WALLS}.isdisjoint(features(equation))
        n = whole("n", n, 1, MOST_LEVELS if coupled else 40)
        M = n if M is None else whole("M", M, 1, 10**12)
        settings = Settings.create(
            equation, sampler, dtype, DEFAULT_STEPS if steps is None else steps, gradient, coupled
        )
        if steps is None and settings.steps and settings.model.least_steps > DEFAULT_STEPS:
            settings = replace(settings, least_steps=min(settings.model.least_steps, _MOST_DEFAULT_STEPS))
        return cls(settings, n, M, switch("stratify", stratify))

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.settings, self.n, self.M, self.stratify)

    @functools.cached_property
    def scheme(self) -> PaperScheme | CoupledScheme:
        settings, M = self.settings, self.M
        if not settings.coupled:
            return PaperScheme(settings.program, self.n, M, self.stratify, settings.steps)
        zero = InitialGuess.zero(settings.program.clock, self.equation.k)
        counts = Counts(paths=M + M % 2, sources=M, levels=M, copies=M)
        return CoupledScheme(Estimator(settings, zero, counts, self.stratify), self.n)

    @property
    def equation(self) -> Equation:
        return self.settings.equation

    @property
    def details(self) -> dict[str, Any]:
        settings = self.settings
        chosen = {"sampler": settings.model.sampler, "dtype": settings.dtype}
        return {"n": self.n, "M": self.M, **chosen, "stratify": self.stratify, "steps": settings.steps}

    @property
    def plan(self) -> Plan:
        return self.scheme.plan

    @property
    def core_seconds(self) -> float:
        """A rough estimate of one run's time on one core, made without running anything."""
        work = min(self.scheme.rough_work, 10**300)
        return work * SECONDS_PER_WORK * (4 if self.settings.dtype == "float64" else 1)

    def refuse_if_too_large(self, runs: int, cores: int) -> None:
        seconds = self.core_seconds * runs / cores
        if seconds > MAX_DAYS * 86_400:
            raise ValueError(
                f"n = {self.n}, M = {self.M} at d = {self.equation.d} would take about "
                f"{duration(seconds)} for {runs} run(s) on {cores} core(s); the limit is "
                f"{MAX_DAYS} days. Lower n or M, or ask for a tolerance with tol"
            )
        refuse_if_too_wide(self.settings.model.d, self.scheme.points, self.settings.dtype)

    def widened(self) -> Job:
        return replace(self, settings=self.settings.widened())

    def key(self, seed: int, run: int) -> np.ndarray:
        """Return 256 bits for one run. Other cells of a table get unrelated streams from the same seed."""
        text = f"mlp {seed} {run} {self.equation.d} {self.n} {self.M}"
        return np.frombuffer(hashlib.blake2b(text.encode(), digest_size=32).digest(), "<u8")

    @functools.cached_property
    def digest(self) -> str:
        plan, automatic = self.plan, self.settings.precision == "auto"
        return self.scheme.machine.digest(plan.terms, plan.task_samples, self.key(0, 0), automatic)

    @property
    def work(self) -> int:
        return self.plan.work

    def task_work(self, index: int) -> int:
        return self.plan.task_work(index)

    def do(self, key: np.ndarray, index: int, stop: np.ndarray) -> np.ndarray:
        return self.scheme.compute(key, self.plan[index], stop, None)

    def compile(self) -> None:
        self.scheme.machine.frames()
