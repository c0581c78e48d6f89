"""How many samples each stratum gets: at first, and then in proportion to its spread over its cost."""

import numpy as np

from mlp.coupled.estimator import Counts, Estimator, Stratum
from mlp.kernel.state import TERMINAL
from mlp.search.evidence import Evidence
from mlp.sobol.design import SCRAMBLES
from mlp.sobol.sequence import balanced_above

# Work in the plan's units, and the least and most samples. A payoff that no path reaches shows no
# variance, so g and a source in x begin with many.
_AMPLE_PILOT = 60_000_000, 1024, 2**20
_PILOT = 3_000_000, 64, 4096
_LEAST_SHARE = 0.1
"""Of the work, shared equally among the strata, since one that looks quiet may hide a rare event."""
_PATHS = 8
_PRICES = 256


def first_samples(estimator: Estimator, stratum: Stratum) -> int:
    sees_x = stratum.sum == TERMINAL or (stratum.sum == 0 and estimator.program.model.sees_x)
    work, least, most = _AMPLE_PILOT if sees_x and not stratum.halvings else _PILOT
    return int(np.clip(work // estimator.work(stratum), least, most))


def inner_counts(evidence: Evidence, effort: int) -> Counts:
    """U_1's samples go to g and to sum 0 in proportion to their spreads at the root."""
    rows = [evidence.strata.index(Stratum(l)) for l in (TERMINAL, 0)]
    spreads = evidence.spreads[rows]
    of_g, of_source = (spreads / (spreads.max(axis=0) + np.finfo(float).tiny)).max(axis=1)
    pairs = max(round(_PATHS / 2 * of_g), 1)
    return Counts(2 * pairs * effort**2, max(round(_PATHS * of_source), 1) * effort**2, 2 * effort)


def _leverage(evidence: Evidence) -> np.ndarray:
    """How much each stratum's variance counts. The last of a series also sets the bound on its tail."""
    ratios = np.zeros(len(evidence.strata))
    for row, (l, halvings) in enumerate(evidence.strata):
        if halvings and halvings == evidence.halvings(l):
            ratios[row] = evidence.step_biases[l].ratio
        elif l == evidence.last_level:
            ratios[row] = evidence.picard.ratio
    ratios = ratios.clip(0, 0.8)
    return np.asarray(1 + (ratios / (1 - ratios)) ** 2 * 2)


def _growth(variances: np.ndarray, rates: np.ndarray, works: np.ndarray, factor: float) -> np.ndarray:
    """Return the factor for each stratum's samples that divides the total variance by `factor` most cheaply.

    The strata have these variances for these works so far. At the optimum, all that grow remove the same
    variance for one more unit of work, and this finds that price on a grid.
    """
    shares = np.log(np.maximum(variances / variances.sum(), 1e-200))
    worth = shares + np.log(rates / works)
    enough = (shares + np.log(factor * len(works))) * (1 + 1 / rates) - worth
    prices = np.linspace(-worth.max(), enough.max(), _PRICES)
    left = np.exp(shares - np.maximum(prices[:, None] + worth, 0) * (rates / (rates + 1))).sum(axis=1)
    price = np.interp(np.log(factor), -np.log(left), prices)
    return np.asarray(np.exp(np.maximum(price + worth, 0) / (rates + 1)))


def more_samples(evidence: Evidence, scale: np.ndarray, factor: float) -> dict[Stratum, float]:
    """The cheapest further samples that divide the variance by `factor`. Components count against `scale`."""
    estimator = evidence.estimator
    work = np.array([estimator.work(stratum) for stratum in evidence.strata], float)
    relative = evidence.errors / (np.maximum(scale, 1e-9 * evidence.stderr) + np.finfo(float).tiny)
    variances = _leverage(evidence) * relative.max(axis=1) ** 2
    growth = (
        _growth(variances, evidence.rates, work * evidence.samples, factor) if variances.any() else factor
    )
    wanted = evidence.samples * growth
    wanted = np.maximum(wanted, _LEAST_SHARE * (wanted @ work) / len(work) / work)
    return {
        stratum: float(max(rounded_up(estimator, stratum, count) - had, 32))
        for stratum, count, had in zip(evidence.strata, wanted, evidence.samples, strict=True)
        if count > 1.02 * had
    }


def stages(estimator: Estimator, stratum: Stratum, samples: float) -> list[int]:
    """Return the totals by which Sobol points come to at least so many samples: 4, 16, ... a scramble."""
    unit, total = SCRAMBLES * estimator.samples_a_point(stratum), int(rounded_up(estimator, stratum, samples))
    return [*(unit * 4**j for j in range(1, 12) if 2 * unit * 4**j <= total), total]


def rounded_up(estimator: Estimator, stratum: Stratum, samples: float) -> float:
    """Sobol points come in whole nets."""
    if stratum not in estimator.designs:
        return samples
    unit = SCRAMBLES * estimator.samples_a_point(stratum)
    return unit * balanced_above(samples / unit)
