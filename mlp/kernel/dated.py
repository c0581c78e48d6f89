"""The move of paths that can be sampled exactly from each date to the next.

The stops are 0, the dates and T. A lane takes the part of each leg that lies between its own two times.
"""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import any_lane, double, inline, load, poll, skip, store

from . import formulas as eq
from . import hooks
from .clock import duration
from .formulas import DENSE, SHARED
from .ledger import open_ledger, spare_rows
from .noise import correlate, draw, uncorrelated
from .state import BLOCK, NOTHING, READING, TAU, WEIGHT, State
from .transition import arrival, prepare, prepared
from .values import coordinates, copy


@inline
def _leg(p: State, earlier: Any, later: Any, y: Any, z: Any) -> None:
    """y goes from the one time to the other, given independent normals."""
    point, h = coordinates(p, y), eq.real(duration(earlier, later))
    prepare(p, earlier, later)
    hooks.forget_jumps(p)
    hooks.draw_jumps(p, h)
    if SHARED or DENSE:
        copy(uncorrelated(p), z, p.noises)
        correlate(p)
        z = p.noise
    before, first = hooks.begin_step(p, h, y), prepared(p, 0)
    for i in range(p.d):
        store(point, i, arrival(p, i, load(point, i), load(z, i), first))
    hooks.finish(p, before, y, point, h, NOTHING)


def move(p: State, x: Doubles, y: Doubles, kept: int) -> None:
    d, now = p.noises, skip(spare_rows(p, y), p.k)
    later = skip(now, READING + 1)
    copy(coordinates(p, y), coordinates(p, x), p.d)
    copy(now, x, READING + 1)
    store(y, WEIGHT, double(1.0))
    open_ledger(p, x, y)
    hooks.at_stop(p, x, y, 0)
    used = group = max(BLOCK // d, 1)  # at small d, one block of normals serves several legs
    normals = p.normals if d <= BLOCK else uncorrelated(p)
    for stop in range(1, p.steps + 1):
        for row in TAU, READING:
            store(later, row, at_most(at_least(load(y, row), p.stops[2 * stop + row]), load(x, row)))
        if any_lane(duration(now, later) > 0.0):
            if used == group:
                if poll(p.stop):
                    break
                if d <= BLOCK:
                    call(p.normals_into, (normals, d * min(group, p.steps + 1 - stop)))
                else:
                    draw(p, normals, d)
                used = 0
            _leg(p, now, later, y, skip(normals, used * d))
            copy(now, later, READING + 1)
            used += 1
        hooks.at_stop(p, x, y, stop)
