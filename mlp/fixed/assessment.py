"""What the standard error of runs at a fixed level leaves out. Python and the command line both ask here."""

from dataclasses import replace

import numpy as np

from mlp import diagnosis
from mlp.coupled.batch import batch_key, plan_batch
from mlp.coupled.estimator import Counts, Estimator, Stratum
from mlp.coupled.initial_guess import find_guess
from mlp.coupled.tally import Tally
from mlp.fixed.job import Job
from mlp.kernel.state import TERMINAL
from mlp.runtime.machine import NotFinite
from mlp.runtime.workers import Workers
from mlp.tails import OVERWHELMING, far_tail
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.estimate import standard_error
from semilinear.results.iteration import remainder
from semilinear.results.refinement import Remainder, step_remainder

_LEAST_WORK, _MOST_WORK, _LEAST_SAMPLES = 10_000_000, 20_000_000_000, 32
_SECOND_LOOK = 8
_LARGE_PICARD_BIAS = 0.1
_FEW, _CARRIED = 10.0, 0.02


def _gains(estimator: Estimator, work: float, seed: int, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Return what each of two halvings of the steps adds to u, and its standard error. Each is (2, k)."""
    model = estimator.program.model
    sums = [TERMINAL, *([0] if model.sees_x else []), *([1] if model.recursive else [])]
    strata = [Stratum(l, halvings) for halvings in (1, 2) for l in sums]
    batch = plan_batch(
        estimator, {s: max(work / len(strata) / estimator.work(s), _LEAST_SAMPLES) for s in strata}
    )
    workers.prepare(batch)
    tallies: dict[Stratum, Tally] = {}
    batch.tally(list(workers.results(batch, batch_key(seed, "bias", 0), range(len(batch)))), tallies)
    means = np.reshape([tally.mean for tally in tallies.values()], (2, len(sums), -1))
    errors = np.reshape([tally.stderr for tally in tallies.values()], means.shape)
    return means.sum(axis=1), np.hypot.reduce(errors, axis=1)


def step_bias(job: Job, value: np.ndarray, seed: int, workers: Workers) -> Remainder:
    """Estimate the time-step bias at the work of about one run, given a value of u for its rounding.

    Fresh paths take the job's steps, twice as many and four times as many, on the same noise. The
    estimator of `mlp.kernel.coupled` gets the effect of the steps from its first level already.
    """
    k, steps = job.equation.k, job.settings.steps
    if steps is None:
        return Remainder(np.zeros(k), np.zeros(k), 0.0)
    precision = "auto" if job.settings.dtype == "float32" else "float64"
    settings = replace(job.settings, precision=precision, gradient=False, coupled=True, rate_as_weight=True)
    try:
        probe = settings.probe(seed)
        if max(probe.stiffness(), settings.model.least_steps) > 2 * steps:
            return Remainder.unknown(k)
        estimator = Estimator(settings, find_guess(probe), Counts(2))
        work = max(job.work, _LEAST_WORK)
        for effort in 1, _SECOND_LOOK:  # noise alone can make the gains look as if they did not shrink
            gains, errors = _gains(estimator, min(effort * work, _MOST_WORK), seed, workers)
            rest = step_remainder(gains, errors + 1e-6 * np.abs(value))
            if np.isfinite(rest.evident).all() or work >= _MOST_WORK:
                break
    except NotFinite:
        return Remainder.unknown(k)
    seen, noise = np.abs(gains.sum(axis=0)), np.hypot(*errors)
    beyond = np.maximum(rest.evident, np.abs(gains[1]) + errors[1])
    return Remainder(seen + beyond, (seen - 2 * noise).clip(0) + rest.evident, rest.ratio)


def _few_samples(sizes: np.ndarray, drawn: int) -> list[Diagnostic]:
    """Report a component that is in effect carried by few samples, which are a small part of all."""
    with np.errstate(all="ignore"):
        effective = np.where(sizes[1] > 0, sizes[0] ** 2 / sizes[1], np.inf).min()
    return [diagnostics.few_samples(effective, drawn)] if effective < min(_FEW, _CARRIED * drawn) else []


def assess(
    job: Job, terms: np.ndarray, sizes: np.ndarray, of_steps: Remainder
) -> tuple[np.ndarray, list[Diagnostic]]:
    """Return the bias of the runs' mean, and the reasons to distrust it.

    `terms` has each run's `Run.terms`, and `sizes` is the sum of their `Run.sizes`.
    """
    model, samples, found = job.settings.model, terms.sum(axis=1), []
    value = samples.mean(axis=0)
    of_levels = remainder(terms).bound if model.recursive else np.zeros(len(value))
    # Runs agree with each other on a bias that noise causes, so their spread gives no sign of it.
    # Nor do the increments show what only more levels would reach.
    unreached = model.unreached(job.n - 1)
    of_levels = of_levels + unreached
    if np.any((of_levels if model.takes_gradient else unreached) > _LARGE_PICARD_BIAS * np.abs(value)):
        message = f"the levels have not settled at n = {job.n}, M = {job.M}: raise them, or give tol"
        found.append(Diagnostic("unsettled", f"{message}. {diagnosis.why_unsettled(model)}"))
    remedy = f"Raise steps, now {job.settings.steps}, or ask for a tolerance, which chooses them"
    evident = np.where(of_steps.evident > 0, of_steps.bound, 0)
    found += diagnostics.step_bias(evident, value, standard_error(samples), remedy)
    few = _few_samples(sizes, len(terms) * job.M**job.n)
    # Samples that sit on a constant look as if they all counted.
    hides_a_tail = np.any(far_tail(model) > OVERWHELMING * np.abs(terms).sum(axis=1).mean(axis=0))
    found += few or ([diagnosis.HEAVY_TAIL] if hides_a_tail and terms.any() else [])
    return of_levels + of_steps.bound, found + diagnosis.of_the_problem(job.equation, value)
