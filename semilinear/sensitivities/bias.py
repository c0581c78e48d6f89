"""Whether a bias in a derivative stands out from its noise, and the warning if it does."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from semilinear.results.diagnostics import Diagnostic
from semilinear.results.estimate import standard_error

STEPS, LEVELS, FITS, BUMP = "step_bias", "level_bias", "fit_bias", "bump_bias"
"""The causes of a bias, which are also the kinds of their diagnostics."""
_FALSE_ALARMS = 0.004
"""The chance that noise alone makes a bias evident, in any entry."""
_NOISE = 2.0
"""The noise is this many standard errors, as in a 95% interval."""
_NEGLIGIBLE = 1e-4
"""A bias below this share of the largest entry is not worth a word."""
_CAUSES = {
    STEPS: ("the time steps", "Raise steps"),
    LEVELS: ("the last Picard level", "Raise n, or lower the tolerance"),
    FITS: ("the errors of the fits", "Lower the tolerance, or take a larger preset"),
    BUMP: ("the size of the bump", "u may have a kink or a jump here, or change over a very short distance"),
}


class Finding(NamedTuple):
    """The entry of a derivative whose bias exceeds its noise the most."""

    cause: str
    bias: float
    value: float
    stderr: float

    @property
    def excess(self) -> float:
        return self.bias / (self.stderr + _NEGLIGIBLE * abs(self.value) + np.finfo(float).tiny)


def findings(biases: Mapping[str, np.ndarray], value: np.ndarray, stderr: np.ndarray) -> list[Finding]:
    """Find the biases that their replicates prove, and that exceed the noise of the value."""
    found, stderr = [], np.nan_to_num(stderr)
    largest = np.abs(value).max(axis=tuple(range(1, value.ndim)), keepdims=True)
    for cause, replicates in biases.items():
        size, error = np.abs(replicates.mean(axis=0)), standard_error(replicates)
        evident = size > stdtrit(len(replicates) - 1, 1 - _FALSE_ALARMS / 2 / size.size) * error
        large = evident & (size > _NOISE * stderr) & (size > _NEGLIGIBLE * largest)
        entries = zip(size[large], value[large], stderr[large], strict=True)
        found += [Finding(cause, *map(float, entry)) for entry in entries]
    return worst(found)


def worst(found: Iterable[Finding]) -> list[Finding]:
    """Keep one finding for each cause."""
    return list({finding.cause: finding for finding in sorted(found, key=lambda f: f.excess)}.values())


def diagnose(what: str, found: Iterable[Finding]) -> list[Diagnostic]:
    """`what` names the derivative, as in "the Hessian"."""
    return [
        Diagnostic(
            cause,
            f"{what} has a bias of about {bias:.2g} from {_CAUSES[cause][0]}, in an entry of {value:.4g} "
            f"with a standard error of {stderr:.2g}. {_CAUSES[cause][1]}",
        )
        for cause, bias, value, stderr in worst(found)
    ]
