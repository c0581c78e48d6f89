"""The warnings that runs with a preset call for."""

import warnings
from collections.abc import Sequence

import numpy as np

from deepsplit.drivers.fixed import Outcome
from deepsplit.error.budget import few_carriers
from deepsplit.properties import analyse
from semilinear import Equation
from semilinear.advice import instead_of
from semilinear.results import diagnostics
from semilinear.results.estimate import standard_error

# Shares of the value.
_LARGE_NETWORK_BIAS = 0.01
_NEGLIGIBLE_SPREAD = 1e-4
_ABOVE_NOISE = 3.0


def warn_of(equation: Equation, outcomes: Sequence[Outcome]) -> None:
    """For one run or more of one equation and preset. Biases are known only from an audited run."""
    values = np.array([outcome.value for outcome in outcomes])
    value, stderr = values.mean(axis=0), standard_error(values)
    audited = next((outcome for outcome in outcomes if outcome.bias is not None), None)
    if audited and audited.step_bias is not None:
        diagnostics.warn(
            diagnostics.step_bias(
                audited.step_bias, value, stderr, f"Give tol, or more steps than {audited.steps}"
            )
        )
    if audited and audited.network_bias is not None:
        _warn_of_network_bias(equation, audited.network_bias, value, stderr)
    if targets := [outcome.targets for outcome in outcomes if outcome.targets]:
        pooled = sum(targets[1:], targets[0])
        carriers = few_carriers(analyse(equation), pooled, _NEGLIGIBLE_SPREAD * np.abs(value))
        if carriers is not None:
            diagnostics.warn([diagnostics.few_samples(carriers, pooled.count)])


def _warn_of_network_bias(
    equation: Equation, bias: np.ndarray, value: np.ndarray, stderr: np.ndarray
) -> None:
    large = bias > np.maximum(_LARGE_NETWORK_BIAS * np.abs(value), _ABOVE_NOISE * np.nan_to_num(stderr))
    if large.any():
        warnings.warn(
            f"the networks' own error moves the value by about {bias[large].max():.2g}. Give tol, which "
            f"removes most of it, or a larger preset. {instead_of('deepsplit', equation)}",
            RuntimeWarning,
            stacklevel=4,
        )
