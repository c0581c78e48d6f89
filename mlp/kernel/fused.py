"""The sum of g where each coordinate goes straight into g's reductions, and no point is stored."""

from typing import Any

from mlp.simd.elementary import negative
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import double, inline, load, poll, skip, store

from . import formulas as eq
from .formulas import GEOMETRIC, MIRRORED
from .state import BLOCK, FAULT_G, READING, TAU, State
from .transition import arrival, prepare, prepared
from .values import check, coordinates, plus


@inline
def _fold(p: State, x: Any, z: Any, start: int, end: int, first: Any) -> Any:
    """g's reductions over a block, in two parts: a path's and its mirror's, or two halves of a path's."""
    one = other = eq.g_start()
    if MIRRORED:
        for i in range(start, end):
            one = eq.g_fold(p, one, arrival(p, i, load(x, i), load(z, i), first), i)
            other = eq.g_fold(p, other, arrival(p, i, load(x, i), negative(load(z, i)), first), i)
        return one, other
    # Two sums hide the latency of one, unless an exponential needs their registers.
    pairs = 0 if GEOMETRIC else (end - start) >> 1
    for pair in range(pairs):
        i = start + 2 * pair
        one = eq.g_fold(p, one, arrival(p, i, load(x, i), load(z, i), first), i)
        other = eq.g_fold(p, other, arrival(p, i + 1, load(x, i + 1), load(z, i + 1), first), i + 1)
    for i in range(start + 2 * pairs, end):
        one = eq.g_fold(p, one, arrival(p, i, load(x, i), load(z, i), first), i)
    return one, other


def add_g(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    """Reductions are gathered by blocks in the working precision, and over the blocks in float64."""
    store(y, TAU, double(0.0))
    store(y, READING, double(0.0))
    prepare(p, x, y)
    first, origin, sums = prepared(p, 0), coordinates(p, x), eq.load_values(total)
    count = paths >> 1 if MIRRORED else paths
    group = BLOCK // p.d if p.d < BLOCK else 1  # at small d, one block of normals serves several samples
    done = 0
    while done < count and not poll(p.stop):
        samples = min(group, count - done)
        for sample in range(samples):
            gathered = mirror = eq.g_total()
            for block in range((p.d + BLOCK - 1) // BLOCK):
                start = block * BLOCK
                rows = min(BLOCK, p.d - start)
                if sample == 0:
                    call(p.normals_into, (p.normals, rows * samples))
                z = skip(p.normals, sample * rows - start)
                one, other = _fold(p, origin, z, start, start + rows, first)
                if MIRRORED:
                    mirror, other = eq.g_merge(mirror, other, eq.g_start()), eq.g_start()
                gathered = eq.g_merge(gathered, one, other)
            sums = plus(sums, eq.g(p, gathered, origin))
            if MIRRORED:
                sums = plus(sums, eq.g(p, mirror, origin))
        done += samples
    check(p, sums, FAULT_G)
    eq.store_values(total, sums)
