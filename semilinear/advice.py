"""What both solvers tell a user: that a number is doubtful, or which solver to try next."""

import warnings
from typing import Literal

import numpy as np

from semilinear.deterministic import has_truth
from semilinear.equation import Equation

_LARGE_STEP_BIAS = 0.01
_ABOVE_NOISE = 3.0
_OTHER = {
    "mlp": "deepsplit.solve with tol (method=ds), which steps in time and so suits a strong f",
    "deepsplit": "mlp.solve with tol (method=mlp), which needs no network and affords many more time steps",
}


def instead_of(solver: Literal["mlp", "deepsplit"], equation: Equation) -> str:
    """A sentence for a solver that gives up, naming the one that will do."""
    if has_truth(equation):
        return f"semilinear.exact has the true value of this problem; or try {_OTHER[solver]}"
    return f"Try {_OTHER[solver]}"


def warn_of_step_bias(bias: np.ndarray, value: np.ndarray, noise: np.ndarray, remedy: str) -> None:
    """Warn of a time-step bias above 1% of the value and well above the noise, in any component."""
    large = (bias > _LARGE_STEP_BIAS * np.abs(value)) & (bias > _ABOVE_NOISE * np.nan_to_num(noise))
    if not large.any():
        return
    if np.isinf(bias[large]).any():
        finding = "the time steps are too long or unstable: the value does not settle as they are halved"
    else:
        worst = np.argmax(np.where(large, bias / (np.abs(value) + bias + np.finfo(float).tiny), 0))
        finding = f"the time-step bias is about {bias[worst]:.2g}, beside a value of {value[worst]:.4g}"
    warnings.warn(f"{finding}. {remedy}", RuntimeWarning, stacklevel=4)


def warn_of_few_samples(effective: float, drawn: float) -> None:
    warnings.warn(
        f"the value is carried by a few samples (in effect {effective:.0f} of {drawn:.3g}), so its error "
        "may be far larger than stated: rarer paths than those drawn may matter most. Draw more, or "
        "restate the problem so that the paths that matter are common, as by a change of drift",
        RuntimeWarning,
        stacklevel=4,
    )
