"""A method's claim, its value with noise and bias, worked out from its runs by the rule that it gave."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reports.judge.blocks import Block, Sample
from reports.store.records import ClaimRule, Role
from semilinear.results.estimate import standard_error
from semilinear.results.iteration import remainder, student
from semilinear.results.refinement import step_remainder

_MANY_DEGREES = 1e6
# Where a store has only two step counts, the order cannot be seen. Few Euler steps or rough
# coefficients lower it, and the factor for paired paths covers order one half.
_PAIRED_SAFETY, _UNPAIRED_SAFETY = 2.5, 1.5


@dataclass(frozen=True)
class Bias:
    size: np.ndarray
    """(k,); infinite if it cannot be bounded."""
    cause: str
    trouble: str
    """What it means if it cannot."""
    remedy: str


@dataclass(frozen=True)
class Claim:
    """A method's value, with what it admits to: (k,) arrays."""

    name: str
    value: np.ndarray
    stderr: np.ndarray
    degrees: np.ndarray
    noise_remedy: str
    biases: list[Bias]

    @property
    def bias(self) -> np.ndarray:
        return np.sum([bias.size for bias in self.biases], axis=0)

    def noise(self, alpha: float) -> np.ndarray:
        return np.asarray(self.stderr * [student(degrees, alpha) for degrees in self.degrees])

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.stderr + self.bias).all())


def _terms(sample: Sample) -> np.ndarray:
    return np.array([run.extras.terms for run in sample.runs])


def _pooled_noise(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A run's sums are independent, so their variances add (Welch and Satterthwaite).

    That gives more degrees of freedom than five totals have.
    """
    errors = standard_error(terms)
    scale = np.maximum(errors.max(axis=0), np.finfo(float).tiny)
    shares = (errors / scale) ** 2
    effective = np.maximum(shares.sum(axis=0) ** 2 / np.maximum((shares**2).sum(axis=0), 1), 1)
    return scale * np.sqrt(shares.sum(axis=0)), effective * (len(terms) - 1)


def _noise(rule: ClaimRule, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The standard error and its degrees of freedom."""
    k, extras = len(sample.mean), sample.runs[0].extras
    if rule.noise == "terms":
        return _pooled_noise(_terms(sample))
    if rule.noise == "stated":
        return np.zeros(k) if extras.source is None else np.array(extras.error), np.full(k, _MANY_DEGREES)
    return standard_error(sample.values), np.full(k, sample.wanted - 1)


def _assumed_step_bias(rule: ClaimRule, sample: Sample, coarse: Sample) -> np.ndarray:
    if rule.paired:
        safety, error = _PAIRED_SAFETY, standard_error(coarse.values - sample.values)
    else:
        safety = _UNPAIRED_SAFETY
        error = np.hypot(standard_error(sample.values), standard_error(coarse.values))
    return np.asarray(safety * (np.abs(coarse.mean - sample.mean) + error) / (2**rule.order - 1))


def _verified_step_bias(rule: ClaimRule, sample: Sample, others: list[Sample]) -> np.ndarray:
    ladder = sorted([sample, *others], key=lambda s: int(s.cell.settings["steps"] or 0))
    pairs = list(itertools.pairwise(ladder))
    changes = np.array([fine.mean - coarse.mean for coarse, fine in pairs])
    errors = np.array([standard_error(fine.values - coarse.values) for coarse, fine in pairs])
    errors += rule.rounding * np.abs(sample.mean)
    place = ladder.index(sample)
    to_the_finest = (np.abs(changes) + errors)[place:].sum(axis=0)
    return np.asarray(to_the_finest + step_remainder(changes, errors, rule.order).bound)


def _step_bias(rule: ClaimRule, sample: Sample, others: list[Sample]) -> np.ndarray:
    """Stores of releases before 0.3 hold cells with other step counts, in place of a stated bias."""
    if not all(other.complete for other in others):
        return np.full(len(sample.mean), np.inf)
    if len(others) == 1:
        return _assumed_step_bias(rule, sample, others[0])
    return _verified_step_bias(rule, sample, others)


def _biases(name: str, rule: ClaimRule, sample: Sample, other_steps: list[Sample]) -> Iterator[Bias]:
    extras = sample.runs[0].extras
    yield Bias(rule.rounding * np.abs(sample.mean), "rounding", f"{name} overflowed", "scale the problem")
    if rule.noise == "terms":
        trouble = "the Picard iteration has not settled"
        yield Bias(remainder(_terms(sample)).bound, "Picard bias", trouble, rule.bias_remedy)
    if rule.noise == "stated" and extras.source is None:
        yield Bias(np.array(extras.error), "error", f"{name} has no error bound", rule.noise_remedy)
    stated = [run.extras.bias for run in sample.runs if run.extras.bias is not None]
    unsettled = f"the value of {name} does not settle as its time steps are halved"
    if other_steps:
        yield Bias(_step_bias(rule, sample, other_steps), "time-step bias", unsettled, rule.step_remedy)
    elif stated and rule.noise == "terms":  # the terms show all but the bias of the steps
        yield Bias(np.mean(stated, axis=0), "time-step bias", unsettled, rule.step_remedy)
    elif stated:
        yield Bias(np.mean(stated, axis=0), "bias", f"{name} cannot bound its bias", rule.bias_remedy)


def claims(block: Block) -> list[Claim]:
    """Of each method that makes one and has finished; the true value comes last."""
    found = []
    for method, entrant in block.grid.entrants.items():
        if (rule := entrant.claim) and (sample := block.best(method)):
            biases = list(_biases(entrant.title, rule, sample, block.playing(method, Role.STEPS)))
            claim = Claim(entrant.title, sample.mean, *_noise(rule, sample), rule.noise_remedy, biases)
            found.append((sample is block.truth, claim))
    return [claim for _, claim in sorted(found, key=lambda pair: pair[0])]
