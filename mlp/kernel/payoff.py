"""What a path that has come to T is worth."""

from typing import Any

from mlp.simd.lanes import double, inline, load

from . import formulas as eq
from .formulas import LEDGER, WEIGHTED
from .ledger import add_weighted, payments, spare_rows
from .state import WEIGHT, State
from .values import coordinates, scaled


@inline
def payoff(p: State, point: Any) -> Any:
    values = eq.g(p, (), coordinates(p, point))
    if LEDGER:
        eq.store_values(spare_rows(p, point), values)
        add_weighted(p, point, spare_rows(p, point), load(point, WEIGHT), payments(p, point))
        return eq.load_values(payments(p, point))
    return scaled(values, load(point, WEIGHT) if WEIGHTED else double(1.0))
