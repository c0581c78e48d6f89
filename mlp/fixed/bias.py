"""What the standard error of a solve with fixed settings leaves out."""

import warnings

import numpy as np

from mlp.coupled.estimator import Batch, Counts, Estimator, Stratum, batch_key
from mlp.coupled.initial_guess import find_guide
from mlp.coupled.tally import Tally
from mlp.fixed.job import Job
from mlp.kernel.state import TERMINAL
from mlp.runtime.machine import NotFinite
from mlp.runtime.workers import Workers
from mlp.search.limits import why_unsettled
from mlp.search.state import Settings
from semilinear.results.iteration import remainder
from semilinear.results.refinement import Remainder, step_remainder

_SHARE_OF_THE_SOLVE = 0.3
_LEAST_WORK, _LEAST_SAMPLES = 4_000_000, 32
_LARGE_PICARD_BIAS = 0.1
_FEW, _CARRIED = 10.0, 0.02


def picard_bias(job: Job, terms: np.ndarray) -> np.ndarray:
    """From the runs' own sums, (runs, n + 1, k)."""
    return remainder(terms).bound if job.analysis.model.recursive else np.zeros(job.equation.k)


def warn_of_gradient_noise(job: Job, bias: np.ndarray, value: np.ndarray) -> None:
    """Runs agree with each other on a bias that noise causes, so their spread gives no sign of it."""
    model = job.analysis.model
    if model.takes_gradient and np.any(bias > _LARGE_PICARD_BIAS * np.abs(value)):
        message = f"the levels have not settled at n = {job.n}, M = {job.M}: raise them, or give tol"
        warnings.warn(f"{message}. {why_unsettled(model)}", RuntimeWarning, stacklevel=4)


def _gains(estimator: Estimator, work: float, seed: int, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """What each of two halvings of the steps adds to u, and its standard error. Each is (2, k)."""
    model, k = estimator.program.model, estimator.equation.k
    sums = [TERMINAL, *([0] if model.sees_x else []), *([1] if model.recursive else [])]
    strata = [Stratum(l, halvings) for halvings in (1, 2) for l in sums]
    batch = Batch(estimator, {s: max(work / len(strata) / estimator.work(s), _LEAST_SAMPLES) for s in strata})
    workers.prepare(batch)
    tallies: dict[Stratum, Tally] = {}
    batch.tally(list(workers.results(batch, batch_key(seed, "bias", 0), range(len(batch)))), tallies)
    means, errors = (
        np.reshape([getattr(t, n) for t in tallies.values()], (2, -1, k)) for n in ("mean", "stderr")
    )
    return means.sum(axis=1), np.hypot.reduce(errors, axis=1)


def step_bias(job: Job, runs: int, value: np.ndarray, seed: int, workers: Workers) -> Remainder:
    """From fresh paths with the job's steps, twice as many and four times as many, on the same noise.

    The estimator of `mlp.kernel.coupled` gets the effect of the steps from its first level already.
    """
    assert job.steps is not None
    k, settings = job.equation.k, Settings(job.equation, "weighted", job.dtype, False, job.steps)
    work = max(_SHARE_OF_THE_SOLVE * runs * job.work, _LEAST_WORK)
    try:
        probe = settings.probe(seed)
        if probe.stiffness() > 2 * job.steps:
            return Remainder.unknown(k)
        estimator = settings.estimator(find_guide(probe), Counts(2))
        gains, errors = _gains(estimator, work, seed, workers)
    except NotFinite:
        return Remainder.unknown(k)
    rest = step_remainder(gains, errors + 1e-6 * np.abs(value))
    seen, noise = np.abs(gains.sum(axis=0)), np.hypot(*errors)
    beyond = np.maximum(rest.evident, np.abs(gains[1]) + errors[1])
    return Remainder(seen + beyond, (seen - 2 * noise).clip(0) + rest.evident, rest.ratio)


def effective_samples(sizes: np.ndarray, drawn: int) -> float | None:
    """The number of samples that in effect carry a component, if that is few and a small part of all.

    `sizes` is (2, k): the sums of the samples' sizes and of their squares.
    """
    with np.errstate(all="ignore"):
        effective = np.where(sizes[1] > 0, sizes[0] ** 2 / sizes[1], np.inf).min()
    return float(effective) if effective < min(_FEW, _CARRIED * drawn) else None
