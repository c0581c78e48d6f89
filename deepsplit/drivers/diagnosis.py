"""The reasons to distrust runs with a preset."""

from collections.abc import Sequence

import numpy as np

from deepsplit.drivers.fixed import Outcome
from deepsplit.error.budget import few_samples
from deepsplit.properties import properties_of
from semilinear import Equation
from semilinear.results import diagnostics
from semilinear.results.diagnostics import Diagnostic
from semilinear.results.estimate import standard_error

# Shares of the value.
_LARGE_FIT_BIAS = 0.01
_NEGLIGIBLE_SPREAD = 1e-4
_ABOVE_NOISE = 3.0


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
    if targets := [outcome.targets for outcome in outcomes if outcome.targets]:
        found += few_samples(
            properties_of(equation), sum(targets[1:], targets[0]), _NEGLIGIBLE_SPREAD * np.abs(value)
        )
    return found
