"""How much of E g may lie beyond the paths that samples reach, judged from g itself."""

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from mlp.compiler.model import Model
from mlp.compiler.precision import rough_paths
from semilinear.analysis.restatement import rough_payoff
from semilinear.formula.tree import evaluate_system

OVERWHELMING = 100.0
"""`far_tail` is generous, so without a clear sign in the samples it must exceed u this many times."""
_DEVIATIONS = 5 * 1.25 ** np.arange(9)
_MOST_NUMBERS = 25_600


@functools.lru_cache(maxsize=32)
def far_tail(model: Model) -> np.ndarray:
    """Return a generous estimate, (k,), of what paths beyond five standard deviations add to E g.

    A pilot's ends are stretched away from their middle. The furthest of them, in whichever direction
    g grows, then stands for a normal tail. It is taken to be less rare than it is, to be safe.
    """
    payoff = rough_payoff(model.g, model.dates)
    with np.errstate(all="ignore"):
        ends = list(rough_paths(model, np.random.default_rng(0)))[-1][: _MOST_NUMBERS // model.d + 16]
        in_logarithms = not model.brownian and np.all(ends > 0)
        points = np.log(ends) if in_logarithms else ends
        middle, furthest = np.median(points, axis=0), max(-ndtri(min(6 / len(ends), 0.5)), 1)
        stretched = middle + (_DEVIATIONS / furthest)[:, None, None] * (points - middle)
        g = evaluate_system(payoff, {"x": np.exp(stretched) if in_logarithms else stretched})
        change = np.abs(g - np.median(evaluate_system(payoff, {"x": ends}), axis=0))
        largest = np.nan_to_num(change, posinf=0).max(axis=1)
    return np.asarray((largest * ndtr(-_DEVIATIONS)[:, None]).max(axis=0))
