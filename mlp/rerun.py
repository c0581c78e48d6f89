"""MLP's settings, frozen, to draw with again for other equations. See `semilinear.sensitivities.rerun`."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mlp.compiler.gradients import is_pathwise
from mlp.coupled.batch import Batch, batch_key, plan_batch
from mlp.coupled.estimator import Counts, Estimator, Quota, Stratum
from mlp.coupled.followers import follower, form, with_shorter_bumps
from mlp.coupled.initial_guess import InitialGuess, find_guess
from mlp.fixed.job import Job
from mlp.kernel.state import TERMINAL
from mlp.runtime.machine import NotFinite, explain
from mlp.runtime.workers import LEAST_TASK_WORK, Workers
from mlp.search.state import Search
from mlp.settings import Settings
from mlp.simd.lanes import W
from mlp.sobol.components import plain_axes
from mlp.sobol.design import Design
from semilinear import Equation, Estimate
from semilinear.formula.algebra import affine
from semilinear.formula.tree import Node, leaf, walk
from semilinear.results.estimate import standard_error
from semilinear.sensitivities.bias import BUMP, LEVELS, STEPS, Finding, findings
from semilinear.sensitivities.rerun import REPLICATES, Replicates

_EVEN_SHARE = 0.5
"""This share of the work goes to all strata alike: one that is quiet in u need not be in its derivatives."""
_QUIET = 1e-3
_FEW, _SOBOL_SHARE = 2, 1 / 16
"""In so few dimensions, this share of Sobol points beats plain samples even across a jump."""
_TASK_WORK = 20 * LEAST_TASK_WORK
_LEAST_POINTS = 16
_LEVELS, _HALVINGS = 3, 2
"""An equation gets so many if it has a recursion, or time steps, and the solved one had none."""
_NEW_WORK = 5_000_000
"""A stratum gets at least this work where the solve may not have shown what a derivative needs of it."""
_PRECISION = {"float32": 1e-7, "float64": 1e-13}
_NEXT_LEVELS = 0.5
"""The levels that are left out add about this share of what the last one did."""


@dataclass(frozen=True, eq=False)
class PicardRerun:
    estimator: Estimator
    samples: Mapping[Stratum, float]
    seed: int
    workers: Workers
    shift: float | None = None
    """The argument of `InitialGuess.damped`. It is None at a fixed level, whose guess is zero."""

    @classmethod
    def of_search(cls, search: Search) -> PicardRerun:
        """Strata that added no noise had samples only as a precaution, and get the even share alone."""
        best = search.best
        assert best
        noisy = np.any(best.errors >= _QUIET * best.stderr, axis=1) | (best.sums == TERMINAL)
        samples = dict(zip(best.strata, best.samples * noisy, strict=True))
        estimator, model, first = best.estimator, best.estimator.program.model, Stratum(TERMINAL)
        if model.d <= _FEW and model.sampler != "radial" and not (model.stepped or model.hooked):
            if first not in estimator.designs:
                design = Design(search.seed, plain_axes(model), best.spreads[0])
                estimator = replace(estimator, designs={**estimator.designs, first: design})
                samples[first] *= _SOBOL_SHARE
        plain_rate = all(_is_a_constant_times_u(root) for root in model.f)
        return cls(
            estimator,
            _evened(estimator, samples, 0 if plain_rate else _NEW_WORK),
            search.seed,
            search.workers,
            search.shift or 0.0,
        )

    @classmethod
    def of_job(cls, job: Job, runs: int, seed: int, workers: Workers) -> PicardRerun:
        """Take the sample counts of that many runs, and reach the job's time steps by one halving."""
        settings = replace(job.settings, coupled=True, least_steps=math.ceil(job.settings.least_steps / 2))
        counts = Counts(paths=job.M + job.M % 2, sources=job.M, levels=job.M, copies=job.M)
        zero = InitialGuess.zero(settings.program.clock, job.equation.k)
        sums = range(TERMINAL, job.n if settings.model.recursive else 1)
        strata = itertools.starmap(Stratum, itertools.product(sums, range(2 if settings.steps else 1)))
        samples = {stratum: runs * job.M ** (job.n - max(stratum.sum, 0)) for stratum in strata}
        return cls(Estimator(settings, zero, counts), samples, seed, workers)

    @property
    def seconds(self) -> float:
        return self.estimator.seconds(self.samples)

    @property
    def fineness(self) -> tuple[float, ...]:
        steps = max(self.estimator.steps_of(stratum.halvings) for stratum in self.samples)
        return steps, max(self.samples).sum

    def resized(self, factor: float) -> PicardRerun:
        return replace(self, samples={stratum: factor * count for stratum, count in self.samples.items()})

    def of_gradient(self) -> PicardRerun:
        return self._with(replace(self.estimator.settings, gradient=True))

    def of_value(self) -> PicardRerun:
        return self._with(replace(self.estimator.settings, gradient=False))

    def suits(self, equation: Equation) -> bool:
        return form(follower(self.estimator, equation)) == form(self.estimator)

    def refitted(self, equation: Equation) -> PicardRerun:
        settings = replace(self.estimator.settings, equation=equation)
        if settings.steps and not self.estimator.settings.steps:
            settings = replace(settings, least_steps=max(settings.least_steps, settings.model.least_steps))
        if self.shift is None:
            return self._with(settings, InitialGuess.zero(settings.program.clock, equation.k))
        try:
            return self._with(settings, find_guess(settings.probe(self.seed)).damped(self.shift))
        except NotFinite as fault:
            raise explain(fault, settings.program, "") from None

    def _with(self, settings: Settings, guess: InitialGuess | None = None) -> PicardRerun:
        """Keep the samples and Sobol points that these settings can take, and add the strata they need."""
        old, model = self.estimator, settings.model
        if settings == old.settings:
            return self
        alike = (model.sampler, model.d, model.stepped) == form(old)[:3]
        designs = {s: replace(design, controls=()) for s, design in old.designs.items() if alike}
        estimator = Estimator(settings, guess or old.guess, old.counts, old.stratify, designs)
        sums = {stratum.sum for stratum in self.samples}
        if model.recursive and not old.settings.model.recursive:
            sums |= set(range(1, _LEVELS + 1))
        halvings = range(_HALVINGS + 1 if model.stepped and not old.settings.steps else 1)
        needed = dict.fromkeys(itertools.starmap(Stratum, itertools.product(sums, halvings)), 0.0)
        kept = {s: count for s, count in self.samples.items() if model.stepped or not s.halvings}
        samples = _evened(estimator, needed | kept, _NEW_WORK) if needed.keys() - kept.keys() else kept
        return replace(self, estimator=estimator, samples=samples)

    @functools.cached_property
    def _quotas(self) -> list[Quota]:
        """Each task gives a value to every replicate."""
        quotas, first = [], 0
        for stratum, count in sorted(self.samples.items()):
            if stratum in self.estimator.designs:
                unit = REPLICATES * self.estimator.samples_a_point(stratum)
                points = 2 ** round(math.log2(max(count / unit, _LEAST_POINTS)))
                (quota,) = plan_batch(self.estimator, {stratum: unit * points}).quotas
            else:
                pairs = max(math.ceil(count / REPLICATES / 2), 1)
                tasks = min(math.ceil((count + 1) * self.estimator.work(stratum) / _TASK_WORK), pairs)
                quota = Quota(stratum, 2 * math.ceil(pairs / tasks), REPLICATES // W, tasks)
            quotas.append(quota._replace(first_task=first))
            first += quota.tasks
        return quotas

    def _parts(self, estimator: Estimator, quotas: Iterable[Quota]) -> dict[Stratum, np.ndarray]:
        """Return the replicates of each stratum: of the value, or else of the gradient."""
        self.workers.prepare(batch := Batch(estimator, list(quotas)))
        key, parts = batch_key(self.seed, "rerun", 0), {}
        try:
            with contextlib.closing(self.workers.results(batch, key, range(len(batch)))) as results:
                for quota in batch.quotas:
                    total = np.asarray(sum(itertools.islice(results, quota.tasks)))
                    parts[quota.stratum] = total if quota.points else total / quota.tasks
        except NotFinite as fault:
            raise explain(fault, estimator.program, "") from None
        if not estimator.settings.gradient:
            return parts
        model = estimator.program.model
        return {stratum: model.gradient_from(part[:, len(model.f) :]) for stratum, part in parts.items()}

    def _biases(self, parts: Mapping[Stratum, np.ndarray]) -> dict[str, np.ndarray]:
        """Steps of first order leave as much as their last halving added."""
        last = {stratum.sum: stratum for stratum in sorted(self.samples)}
        biases = {STEPS: [parts[stratum] for stratum in last.values() if stratum.halvings]}
        if self.estimator.settings.model.recursive:
            biases[LEVELS] = [_NEXT_LEVELS * parts[s] for s in parts if s.sum == max(last)]
        return {cause: np.sum(terms, axis=0) for cause, terms in biases.items() if terms}

    def _grain(self, quota: Quota, part: np.ndarray) -> np.ndarray:
        """Across a jump a scramble has two possible means, and all the scrambles may miss the rarer one."""
        if (
            quota.stratum.sum == TERMINAL
            and not self.estimator.settings.gradient
            and _is_continuous(self.estimator)
        ):
            return np.zeros(part.shape[1:])
        error, few = standard_error(part), self.estimator.program.model.d <= _FEW
        # In more dimensions the means have many possible values.
        return (
            error if few and not self.estimator.settings.steps else error / math.sqrt(len(quota.points or ()))
        )

    def draw(self, equation: Equation) -> Replicates:
        estimator = follower(self.estimator, equation)
        if form(estimator)[:4] != form(self.estimator)[:4]:
            return self.refitted(equation).draw(equation)
        parts, precision = self._parts(estimator, self._quotas), _PRECISION[estimator.settings.dtype]
        values = np.sum(list(parts.values()), axis=0)
        rounding = precision * sum(np.abs(part).mean(axis=0) for part in parts.values())
        rounding = rounding + sum(
            self._grain(quota, parts[quota.stratum]) for quota in self._quotas if quota.points
        )
        if not estimator.settings.gradient:
            values, rounding = values + estimator.base, rounding + precision * np.abs(estimator.guess.value)
        return Replicates(values, self._biases(parts), np.asarray(rounding), precision)

    def gradient_findings(self, estimate: Estimate) -> list[Finding]:
        """Draw only the strata that show one. A gradient by a bump is compared with one by half of it."""
        rerun = self.of_gradient()
        estimator, last = rerun.estimator, {stratum.sum: stratum for stratum in sorted(rerun.samples)}
        finest = [
            quota for quota in rerun._quotas if quota.stratum.halvings and quota.stratum in last.values()
        ]
        biases = {STEPS: np.sum(list(rerun._parts(estimator, finest).values()), axis=0)} if finest else {}
        if shorter := with_shorter_bumps(estimator):
            first = [
                quota for quota in rerun._quotas if quota.stratum.sum <= 0 and not quota.stratum.halvings
            ]
            long, short = (
                np.sum(list(rerun._parts(e, first).values()), axis=0) for e in (estimator, shorter)
            )
            biases[BUMP] = (long - short) * 4 / 3
        assert estimate.gradient is not None and estimate.gradient_stderr is not None
        return findings(biases, estimate.gradient, estimate.gradient_stderr)

    def hessian_findings(self, value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
        return []


@functools.lru_cache(maxsize=1)
def _is_continuous(estimator: Estimator) -> bool:
    """Whether a sample of g has neither a jump nor a steep front."""
    return not estimator.program.model.hooked and is_pathwise(estimator.program.model)


def _is_a_constant_times_u(root: Node) -> bool:
    """Such an f is integrated exactly for any constant, so its levels stay quiet under a bump."""
    return all(node.op in ("const", "u", "neg", "mul") for node in walk([root])) and bool(
        affine(root, leaf("u", 0))
    )


def _evened(estimator: Estimator, samples: Mapping[Stratum, float], work: int = 0) -> dict[Stratum, float]:
    """Each stratum gets at least its even share, and at least that work."""
    total = sum(count * estimator.work(stratum) for stratum, count in samples.items())
    least = max(_EVEN_SHARE * total / len(samples), work)
    return {stratum: max(count, least / estimator.work(stratum)) for stratum, count in samples.items()}
