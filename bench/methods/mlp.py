"""Multilevel Picard at the levels 1 to n_max. A run's tasks are shared out, and it can be resumed."""

import contextlib
import dataclasses
import functools
import time
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bench import provenance
from bench.protocol import (
    Backend,
    Budget,
    Method,
    Order,
    Outcome,
    Results,
    Site,
    one_by_one,
)
from bench.settings.schema import Config
from mlp.fixed.assessment import assess, step_bias
from mlp.fixed.job import Job
from mlp.fixed.run import Run
from mlp.runtime.workers import Threads
from mlp.solver import rung
from reports.store.records import ClaimRule, Entrant, Extras, Role
from semilinear import Equation
from semilinear.deterministic import has_truth
from semilinear.results import diagnostics
from semilinear.results.goal import Goal
from semilinear.results.progress import Status
from semilinear.results.refinement import Remainder
from semilinear.sensitivities.ladder import Rung

SAVE_EVERY = 15.0
_SNAPSHOT_EVERY = 0.25
_SNAPSHOT_SHARE = 0.005
"""Of the time, at most."""
_CALIBRATE_ABOVE, _TRIAL_SECONDS = 30.0, 0.5
_ROUNDING = 2e-6
_OF_AN_ANSWER = ("unsettled", "step_bias")
"""These diagnostics are left out for the levels below n_max, which are there to show the convergence."""


class _Checkpoints:
    """An interrupt can land anywhere, so what gets saved is a copy taken between tasks."""

    def __init__(self, order: Order[Job], site: Site, work_before: int) -> None:
        self._order, self._site, self._work_before = order, site, work_before
        self._snapshot: tuple[float, bytes] | None = None
        self._next_snapshot = time.monotonic() + _SNAPSHOT_EVERY
        self._next_save = time.monotonic() + SAVE_EVERY

    def on_task(self, run: Run) -> None:
        if (now := time.monotonic()) < self._next_snapshot:
            return
        self._snapshot = run.seconds, run.save()
        self._next_snapshot = now + max(_SNAPSHOT_EVERY, (time.monotonic() - now) / _SNAPSHOT_SHARE)
        share = (run.work_done - self._work_before) / max(run.job.work - self._work_before, 1)
        self._site.advance(self._order, max(share, 0))
        if now >= self._next_save:
            self.save()
            self._next_save = now + SAVE_EVERY

    def save(self) -> None:
        if self._snapshot:
            self._site.save_checkpoint(self._order, *self._snapshot)


def _resumed(order: Order[Job], site: Site) -> Run:
    start = functools.partial(Run, order.budget.task, order.budget.seed, order.run)
    run = start()
    if saved := site.checkpoint(order):
        try:
            run.restore(saved)
        except (ValueError, EOFError, zipfile.BadZipFile):
            site.say(order, f"the checkpoint of run {order.run} is damaged; starting again")
            return start()
        site.say(order, f"resuming run {order.run} at {run.work_done / run.job.work:.0%}")
    return run


class _Solver:
    """Does one request's runs. A budget's first run carries its time-step bias, and its last the warnings."""

    def __init__(self, site: Site, n_max: int) -> None:
        self._site, self._n_max = site, n_max
        self._sums: dict[Budget[Job], list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self._step_biases: dict[Budget[Job], Remainder] = {}

    def _finished(self, order: Order[Job]) -> Run:
        site, run = self._site, _resumed(order, self._site)
        site.backend.prepare(run.job)
        site.advance(order, 0)
        checkpoints = _Checkpoints(order, site, run.work_done)
        try:
            return run.finish(site.backend, checkpoints.on_task)
        except (KeyboardInterrupt, ConnectionError, MemoryError):
            checkpoints.save()
            raise

    def _step_bias(self, budget: Budget[Job], run: Run) -> Remainder:
        if budget not in self._step_biases:
            self._step_biases[budget] = step_bias(run.job, run.value, budget.seed, self._site.backend)
        return self._step_biases[budget]

    def __call__(self, order: Order[Job]) -> Outcome:
        budget, run = order.budget, self._finished(order)
        self._sums[budget].append((run.terms, run.sizes))
        if order.run == budget.runs - 1:
            terms, sizes = map(np.array, zip(*self._sums[budget], strict=True))
            _, found = assess(budget.task, terms, sizes.sum(axis=0), self._step_bias(budget, run))
            diagnostics.warn(d for d in found if run.job.n == self._n_max or d.kind not in _OF_AN_ANSWER)
        carries_bias = order.run == 0 and run.job.settings.steps
        bias = self._step_bias(budget, run).bound.tolist() if carries_bias else None
        cores, machine = self._site.backend.where(run.job.work)
        extras = Extras(terms=run.terms.tolist(), dtype=run.job.settings.dtype, bias=bias)
        return Outcome(run.value, run.seconds, cores, extras, machine)


class MultilevelPicard(Method[Job]):
    name = "mlp"
    essential = True
    foreign_keys = ("mlp.M", "ds.steps")

    def __init__(self, config: Config) -> None:
        self.config = config

    @property
    def version(self) -> str:
        return provenance.algorithm(__file__)

    def entrant(self) -> Entrant:
        remedies = "raise n_max or runs", "raise n_max, or shorten T", "raise mlp.steps"
        return Entrant("MLP", ClaimRule("terms", *remedies, rounding=_ROUNDING))

    def budgets(self, equation: Equation, cores: int) -> list[Budget[Job]]:
        config = self.config
        levels = range(1, config.n_max + 1)
        jobs = [Job.create(equation, n, **dataclasses.asdict(config.mlp)) for n in levels]
        jobs[-1].refuse_if_too_large(config.runs, cores)
        budgets = [self._budget(Role.MAIN, job) for job in jobs]
        if config.compare.stratified and has_truth(equation):
            budgets += [self._budget(Role.COMPARE, replace(job, stratify=not job.stratify)) for job in jobs]
        return budgets

    def ladder(self, equation: Equation) -> list[Budget[Job]]:
        levels, options = range(1, self.config.n_max + 1), dataclasses.asdict(self.config.mlp)
        return [self._budget(Role.MAIN, Job.create(equation, n, **options)) for n in levels]

    def _budget(self, role: Role, job: Job) -> Budget[Job]:
        return Budget(
            equation=job.equation,
            task=job,
            identity=job.digest,
            seed=self.config.seed,
            runs=self.config.runs,
            role=role,
            settings=job.details,
            line=f"{'stratified' if job.stratify else 'plain'} MLP ({job.settings.model.sampler})",
            label=f"n = {job.n}",
        )

    def seconds(self, budget: Budget[Job], cores: int) -> float:
        """From a model of the work. For long runs, a short one on this machine corrects it."""
        job = trial = budget.task
        if job.core_seconds < _CALIBRATE_ABOVE:
            return job.core_seconds / cores + 1e-3
        while trial.core_seconds > _TRIAL_SECONDS and trial.M > 1:
            trial = replace(trial, n=trial.n - 1) if trial.n > 2 else replace(trial, M=trial.M // 2)
        with contextlib.closing(Threads(1)) as workers:
            workers.prepare(trial)
            try:
                measured = Run(trial, 0, 0).finish(workers).seconds
            except ValueError:  # the run itself will say why
                measured = trial.core_seconds
        return job.core_seconds * measured / trial.core_seconds / cores

    def solve(self, orders: Sequence[Order[Job]], site: Site) -> Results:
        return one_by_one(_Solver(site, self.config.n_max), orders, site)

    def rung(self, equation: Equation, goal: Goal, backend: Backend, status: Status) -> Rung:
        config, mlp = self.config, self.config.mlp
        options: dict[str, Any] = {"sampler": mlp.sampler, "dtype": mlp.dtype, "steps": mlp.steps}
        return rung(equation, goal, config.seed, backend, status, **options, gradient=config.gradient)
