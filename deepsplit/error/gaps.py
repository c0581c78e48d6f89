"""What a fit's error does through the rules that are not linear in u, beyond the first order.

The corrected value follows the learned choices. Here a path goes back from T instead, and meets each rule
with the fit plus all the residuals that follow it. If the rules only choose, that gives a lower and an
upper bound.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from deepsplit.operators.base import matvec
from deepsplit.operators.date import AtDate
from deepsplit.problem import Problem
from deepsplit.splitting.forward import Visit
from deepsplit.splitting.scheme import Scheme


def gaps(problem: Problem, scheme: Scheme, visits: Sequence[Visit]) -> Tensor:
    """Return (count, 2, k): the lower and the upper side on each path, less its corrected value."""
    linear = torch.zeros_like(visits[0].residual)
    sides = torch.stack([linear, linear])
    for visit in reversed(visits):
        operator, jacobian = scheme.operators[visit.n], visit.operator.jacobian
        linear = matvec(jacobian, visit.residual + visit.leg.weight * linear)
        sides = visit.residual + visit.leg.weight * sides
        if isinstance(operator, AtDate):
            sides = operator.response(problem, visit.applied, sides)
        else:
            sides = matvec(jacobian, sides)
    return (sides - linear).transpose(0, 1)
