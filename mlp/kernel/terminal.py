"""The sum of g over paths of any kind."""

from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import double, poll, store

from . import formulas as eq
from .payoff import payoff
from .state import FACTORS, FAULT_G, MIRRORED_NOISE, NOTHING, READING, TAU, State
from .values import check, plus


def add_g(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    sums = eq.load_values(total)
    for path in range(paths):
        if poll(p.stop):
            break
        kept = MIRRORED_NOISE if p.mirrored and path & 1 else FACTORS if path else NOTHING
        call(p.move, (x, y, kept))
        sums = plus(sums, payoff(p, x, y))
    check(p, sums, FAULT_G)
    eq.store_values(total, sums)
