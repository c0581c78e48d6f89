"""The reasons to distrust a number: those that the equation gives away, and those that runs show."""

import functools
from collections.abc import Sequence

import numpy as np

from deepsplit.drivers.fixed import Outcome
from deepsplit.error.budget import ErrorBudget, few_samples
from deepsplit.error.tails import REACH, share_beyond_reach, sizes_along_slope, unseen_part
from deepsplit.parallel.pool import side_by_side
from deepsplit.presets import MAX_STEPS
from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.analysis.hazards import hazards, jump_in_u
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.estimate import standard_error

# Shares of the value.
_LARGE_FIT_BIAS, _LARGE_TAIL, _LARGE_UNCERTAIN_BIAS = 0.01, 0.01, 0.1
_NEGLIGIBLE_SPREAD = 1e-4
_ABOVE_NOISE = 3.0


@functools.lru_cache(maxsize=32)
def _sizes_of_g(equation: Equation) -> np.ndarray:
    ((_, sizes),) = side_by_side([functools.partial(sizes_along_slope, equation)], 1, False)
    return np.asarray(sizes)


def unseen_payoff(equation: Equation, errors: ErrorBudget, paths: int) -> list[Diagnostic]:
    """Report a payoff that is too rare for the paths drawn, and too large for the interval to hold."""
    sizes = _sizes_of_g(equation)
    part = unseen_part(sizes, paths, errors.value)
    if share_beyond_reach(sizes) > _LARGE_TAIL or not (large := part > errors.half_width).any():
        return []
    message = (
        f"about {part[large].max():.1g} of the value comes from a large g that {paths:,} paths seldom reach, "
        "which is more than the interval allows for. Restate the problem so that those paths are common, "
        "as by a change of drift"
    )
    return [Diagnostic("heavy_tail", message)]


@functools.lru_cache(maxsize=32)
def known_in_advance(equation: Equation, path_steps: int | None) -> tuple[Diagnostic, ...]:
    """Return what no sample would show, whichever driver drew it."""
    found = list(hazards(equation))
    if (share := share_beyond_reach(_sizes_of_g(equation))) > _LARGE_TAIL:
        message = (
            f"about {share:.0%} of the mean of |g| comes from more than {REACH:g} standard deviations away, "
            "where no path goes, so the value may be wrong by far more than its stated error. Restate the "
            "problem so that those paths are common, as by a change of drift"
        )
        found.append(Diagnostic("heavy_tail", message))
    if (level := jump_in_u(equation)) is not None:
        message = (
            f"f jumps as u passes {level:.3g}, which neither the time steps nor the correction of the fits "
            "resolve, so the value may be wrong by several times its stated error. Smooth the jump, as "
            "with a sigmoid, or check the value with more steps and with mlp.solve"
        )
        found.append(Diagnostic("jump_in_f", message))
    if path_steps and path_steps < (needed := equation.T * properties_of(equation).traits.fastest_rate):
        message = (
            f"{path_steps:,} path steps do not resolve the time scale of {equation.T / needed:.2g} that the "
            "walls set, so their bias may be larger than stated. "
            f"Give steps={min(needed / 4, MAX_STEPS):.0f}, or a shorter T"
        )
        found.append(Diagnostic("unresolved", message))
    return tuple(found)


def diagnose(equation: Equation, outcomes: Sequence[Outcome]) -> list[Diagnostic]:
    """The outcomes are of one equation and preset. Only the first may have measured its bias."""
    values, first, found = np.array([outcome.value for outcome in outcomes]), outcomes[0], []
    value, stderr = values.mean(axis=0), np.nan_to_num(standard_error(values))
    if first.step_bias and first.fit_bias:
        remedy, fits = f"Give tol, or more steps than {first.steps}", first.fit_bias.evident
        found += diagnostics.step_bias(first.step_bias.evident, value, stderr, remedy)
        if (large := fits > np.maximum(_LARGE_FIT_BIAS * np.abs(value), _ABOVE_NOISE * stderr)).any():
            finding = f"the networks' own error moves the value by about {fits[large].max():.2g}"
            found.append(
                Diagnostic("fit_bias", f"{finding}. Give tol, which removes most of it, or a larger preset")
            )
        if not found:  # the steps' likely bias holds the noise of their comparison, which is no evidence
            found += _uncertain_bias(first.fit_bias.likely + first.step_bias.evident, value, stderr)
    if targets := [outcome.targets for outcome in outcomes if outcome.targets]:
        found += few_samples(
            properties_of(equation), sum(targets[1:], targets[0]), _NEGLIGIBLE_SPREAD * np.abs(value)
        )
    return [*known_in_advance(equation, first.path_steps), *found]


def _uncertain_bias(bias: np.ndarray, value: np.ndarray, stderr: np.ndarray) -> list[Diagnostic]:
    """Report a bias that is too noisy to be evident, but likely to be large."""
    if not (large := bias > np.maximum(_LARGE_UNCERTAIN_BIAS * np.abs(value), _ABOVE_NOISE * stderr)).any():
        return []
    finding = f"the bias is hard to measure, and may be {bias[large].max():.2g}"
    return [Diagnostic("uncertain_bias", f"{finding}. Give tol, or a larger preset")]
