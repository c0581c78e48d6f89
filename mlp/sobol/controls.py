"""Control variates for g: those of its sums over the coordinates whose means are known exactly."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlp.compiler.model import Model
from mlp.sobol.end_law import EndLaw, end_law
from semilinear.formula.algebra import polynomial
from semilinear.formula.tree import Node, apply, const, walk

_MOST_CONTROLS = 3
_MOST_SKEW = 1.0
"""A power of a lognormal whose logarithm spreads by more has too heavy a tail to be a control."""


class Control(NamedTuple):
    node: Node
    mean: float
    size: float
    """Roughly how much it varies."""


def _moment(law: EndLaw, power: int) -> np.ndarray:
    """Return E X^power for each coordinate, up to the square."""
    if law.geometric:
        return np.asarray(law.median**power * np.exp((power * law.deviation) ** 2 / 2))
    return np.asarray(law.median**power + (power == 2) * law.deviation**2)


def find_controls(model: Model) -> list[Control]:
    """Return g's sums of polynomials up to degree 2, if it is one number and the paths are plain."""
    if len(model.g) > 1 or model.sampler == "radial" or model.stepped or model.hooked:
        return []
    law, found = end_law(model), []
    spread = np.abs(law.deviation * law.median if law.geometric else law.deviation)
    for node in walk(model.g):
        if node.op != "sum" or not (terms := polynomial(node.args[0])):
            continue
        if law.geometric and max(terms) * np.abs(law.deviation).max() > _MOST_SKEW:
            continue
        mean = sum(np.sum(factor * _moment(law, power)) for power, factor in terms.items())
        slopes = np.abs(terms.get(1, 0.0)) + np.abs(terms.get(2, 0.0)) * (np.abs(law.median) + spread)
        if 0 < (size := np.linalg.norm(slopes * spread)) < np.inf:
            found.append(Control(node, float(mean), float(size)))
    return found[:_MOST_CONTROLS]


def controlled(model: Model, coefficients: Sequence[float]) -> Model:
    """Return the model whose g is less these multiples of the controls, and has the same mean from ξ."""
    (g,) = model.g
    for control, coefficient in zip(find_controls(model), coefficients, strict=False):
        # The mean goes in two parts, so that float32 does not round it.
        head = float(np.float32(control.mean)) if abs(control.mean) < 1e38 else control.mean
        excess = apply("sub", apply("sub", control.node, const(head)), const(control.mean - head))
        g = apply("sub", g, apply("mul", const(coefficient), excess))
    return replace(model, g=(g,))
