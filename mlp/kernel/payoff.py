"""What a path that has come from x to T is worth."""

from typing import Any

from mlp.simd.lanes import double, inline, load, store

from . import formulas as eq
from .formulas import LEDGER, WEIGHTED
from .ledger import add_weighted, discount, payments, spare_rows
from .state import WEIGHT, State
from .values import coordinates, scaled


@inline
def payoff(p: State, x: Any, point: Any) -> Any:
    values = eq.g(p, (), coordinates(p, point))
    if LEDGER:
        owed = spare_rows(p, point)
        eq.store_values(owed, values)
        for c in range(p.k):
            store(owed, c, load(owed, c) * discount(p, x, p.steps, c))
        add_weighted(p, point, owed, load(point, WEIGHT), payments(p, point))
        return eq.load_values(payments(p, point))
    return scaled(values, load(point, WEIGHT) if WEIGHTED else double(1.0))
