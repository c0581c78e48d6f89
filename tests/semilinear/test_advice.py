"""A solver that gives up names the other one only where that has a chance."""

import pytest

from semilinear import Equation
from semilinear.advice import instead_of

EXERCISE = {"at": 0.5, "u": "max(u, x[0])"}


@pytest.mark.parametrize(
    ("fields", "after_mlp", "after_deep_splitting"),
    [
        ({"f": "x[1]"}, False, True),
        ({"f": "u * sum(z)"}, True, False),
        ({"f": "-u", "dates": EXERCISE}, True, False),
        ({"f": "-u^2", "dates": {"at": 0.5, "u": "u + 1"}, "box": {"low": -1, "wall": 0}}, False, True),
    ],
)
def test_solvers_do_not_point_to_each_other(fields, after_mlp, after_deep_splitting):
    equation = Equation(d=2, T=1, sigma="1 + sin(x) / 2", g="max(x)", **fields)
    assert ("deepsplit.solve" in instead_of("mlp", equation)) == after_mlp
    assert ("mlp.solve" in instead_of("deepsplit", equation)) == after_deep_splitting
