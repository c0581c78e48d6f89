"""The sum of g over paths of any kind."""

from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import double, load, poll, store

from . import formulas as eq
from .formulas import WEIGHTED
from .state import FACTORS, FAULT_G, MIRRORED_NOISE, NOTHING, READING, TAU, WEIGHT, State
from .values import check, coordinates, plus, scaled


def add_g(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    sums = eq.load_values(total)
    for path in range(paths):
        if poll(p.stop):
            break
        kept = MIRRORED_NOISE if p.mirrored and path & 1 else FACTORS if path else NOTHING
        call(p.move, (x, y, kept))
        values = eq.g(p, (), coordinates(p, y))
        sums = plus(sums, scaled(values, load(y, WEIGHT))) if WEIGHTED else plus(sums, values)
    check(p, sums, FAULT_G)
    eq.store_values(total, sums)
