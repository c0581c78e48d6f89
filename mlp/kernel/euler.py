"""The move of all other paths, by Euler-Maruyama steps.

All paths share one grid of times, which has a point at every event. A lane takes the part of each
step that lies between its own two times. Coefficients are evaluated at a random time within the
step, so that no cycle can fall in with the grid.
"""

from typing import Any

from mlp.simd.bounds import at_least, at_most
from mlp.simd.elementary import exp, sqrt
from mlp.simd.frames import Doubles, call
from mlp.simd.lanes import any_lane, double, inline, load, poll, skip, store

from . import formulas as eq
from . import hooks
from .draws import uniform, words
from .formulas import LEDGER, RATED, SQUARE_ROOTS, TIMED
from .ledger import open_ledger
from .noise import correlate, draw, uncorrelated
from .square_root import midway, root_step
from .state import BLOCK, FAULT_PATH, NOTHING, TAU, WEIGHT, State
from .values import check, coordinates


@inline
def _clipped(time: Any, start: Any, end: Any) -> Any:
    return at_most(at_least(time, start), end)


@inline
def _step(p: State, t: Any, h: Any, y: Any) -> Any:
    """y takes one step with the increments in `uncorrelated`. Returns the logarithm of its weight by f."""
    point = coordinates(p, y)
    correlate(p)
    before = hooks.begin_step(p, t, y)
    if SQUARE_ROOTS:
        root_step(p, t, h, point, p.noise)
    exponent = eq.rate(p, t, midway(p) if SQUARE_ROOTS else point)[0] * h if RATED else eq.real(0.0)
    if not SQUARE_ROOTS:
        eq.euler_step(p, t, h, point, p.noise, point)
    hooks.finish(p, before, y, point, h, NOTHING)
    hooks.forget_jumps(p)
    return double(exponent)


def move(p: State, x: Doubles, y: Doubles, kept: int) -> None:
    """With p.merge > 1 the random numbers are those of the finer grid, so the two paths stay close."""
    start, end = eq.real(p.start[0] - load(x, TAU)), eq.real(p.start[0] - load(y, TAU))
    point, w, d = coordinates(p, y), uncorrelated(p), p.noises
    for i in range(p.d):
        store(point, i, load(coordinates(p, x), i))
    group = max(BLOCK // d, 1)  # at small d, one block of normals serves several steps
    normals = p.normals if d <= BLOCK else p.factors
    used, merged, earlier, now, place = group, 0, start, start, eq.real(0.0)
    exponent = double(0.0)
    store(y, WEIGHT, double(1.0))
    if LEDGER:
        open_ledger(p, x, y)
    hooks.at_stop(p, x, y, 0)
    hooks.forget_jumps(p)
    for step in range(p.steps):
        later = _clipped(eq.real(p.grid[step + 1]), start, end)
        if any_lane(later > now):
            if used == group:
                if poll(p.stop):
                    break
                if d <= BLOCK:
                    call(p.normals_into, (normals, d * min(group, p.steps - step)))
                else:
                    draw(p, normals, d)
                used = 0
            hooks.draw_jumps(p, later - now)
            root, z = sqrt(later - now), skip(normals, used * d)
            for i in range(d):
                store(w, i, load(z, i) * root + load(w, i) if merged else load(z, i) * root)
            if TIMED:
                place = uniform(words(p.generator), place)
            used, merged, now = used + 1, merged + 1, later
        if merged and (step + 1) & (p.merge - 1) == 0:
            exponent = exponent + _step(p, earlier + place * (now - earlier), now - earlier, y)
            merged, earlier = 0, now
            hooks.pay_rebates(p, x, y, step + 1)
            if RATED and LEDGER:  # the next payment needs the weight so far
                store(y, WEIGHT, load(y, WEIGHT) * exp(exponent))
                exponent = double(0.0)
        hooks.at_stop(p, x, y, step + 1)
    nothing = eq.real(0.0)
    for i in range(p.d):
        nothing = nothing + load(point, i) * 0.0
    check(p, (nothing,), FAULT_PATH)
    if RATED:
        store(y, WEIGHT, load(y, WEIGHT) * exp(exponent))
