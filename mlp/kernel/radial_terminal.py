"""The sum of g with the radial sampler, whose move can draw many samples at once."""

from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import double, load, poll, store

from . import formulas as eq
from .state import BLOCK, FAULT_G, READING, TAU, State
from .values import check, plus


def add_g(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    sums = eq.load_values(total)
    for start in range(0, paths, BLOCK // 2):
        if poll(p.stop):
            break
        samples = min(BLOCK // 2, paths - start)
        call(p.move, (x, y, samples))
        for m in range(samples):
            sums = plus(sums, eq.g(p, (load(p.normals, 2 * m),), p.normals))
    check(p, sums, FAULT_G)
    eq.store_values(total, sums)
