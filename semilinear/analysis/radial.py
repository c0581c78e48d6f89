"""Problems that see x through |x|² or Σx alone."""

import numpy as np

from semilinear.analysis.gradient_forms import reduce_with_gradient
from semilinear.analysis.reduction import Reduced, reduce
from semilinear.equation import Equation
from semilinear.features import GRADIENT, features, objection
from semilinear.formula.algebra import uniform
from semilinear.process.dynamics import Dynamics


def reduced_form(equation: Equation, power: int) -> Reduced | None:
    return (reduce_with_gradient if GRADIENT in features(equation) else reduce)(equation, power)


def radial(equation: Equation, dynamics: Dynamics) -> tuple[Reduced, float] | str:
    """The problem in q = |x|² with the s of sigma = s·I, or the reason why it has no such form."""
    if used := objection(equation, [GRADIENT]):
        return f"it has {used}"
    s = uniform(np.abs(dynamics.s))
    if dynamics.kind != "linear" or np.any(dynamics.a) or np.any(dynamics.b) or s is None:
        return "mu is not 0, or sigma is not one constant"
    if not dynamics.independent:
        return "the Brownian motions are correlated"
    reduced = reduced_form(equation, 2)
    return "f or g sees more of x than sum(x**2)" if reduced is None else (reduced, s)
