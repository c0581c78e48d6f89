"""Scrambled Sobol points as the source of a path's normals, with one scramble to each lane.

A move draws d normals for each of its steps, in the order of time, from `p.normals_into`. In a sum over
Sobol points that unit is `point_normals`, so a move needs no code of its own for them.

A point becomes a skeleton: d normals for each of `p.spans` spans of time, ordered by a Brownian bridge and
turned towards the principal components. Where a span has several steps, plain normals share it out among
them. All these maps are orthogonal, so each path has its exact law, however many normals it draws.
`mlp.sobol` makes the tables.
"""

from typing import Any

from mlp.simd.frames import Doubles, Reals, call
from mlp.simd.lanes import double, inline, load, poll, skip, store
from mlp.simd.scrambling import normal_quantile, quantile_arguments, scrambled

from .draws import uniform
from .state import BLOCK, NEXT_POINT, NEXT_ROW, NEXT_STEP, NUDGE, NUDGED, STRETCH, State
from .values import copy


@inline
def rewind(p: State) -> None:
    """Let the next move draw the present point's normals again."""
    if p.sobol:
        p.cursor[NEXT_STEP] = p.cursor[NEXT_ROW] = 0


@inline
def _word(p: State, row: int) -> Any:
    return scrambled(p.digits[row], load(p.scrambles, 2 * row), load(p.scrambles, 2 * row + 1))


@inline
def _fill_skeleton(p: State, rows: int) -> None:
    """Two short loops are quicker than one long one, as in `draws.fill_normals`."""
    for start in range(0, rows, BLOCK):
        z, count = skip(p.skeleton, start), min(BLOCK, rows - start)
        for i in range(count):
            centred, w = quantile_arguments(_word(p, start + i), load(z, 0))
            store(z, i, centred)
            store(p.normals, i, w)
        for i in range(count):
            store(z, i, normal_quantile(load(z, i), load(p.normals, i)))


@inline
def _advance(p: State, dimensions: int) -> None:
    """In the order of the Gray code, the next point differs by one row of direction numbers."""
    p.cursor[NEXT_POINT] += 1
    first, index = 0, p.cursor[NEXT_POINT]
    while index & 1 == 0:
        first, index = first + dimensions, index >> 1
    for row in range(dimensions):
        p.digits[row] ^= p.direction_numbers[first + row]


@inline
def _reflect(p: State, z: Any, first: int, rows: int) -> None:
    """z ← z - v (v·z), for the vector v that begins at that place of `p.reflectors`."""
    product = load(z, 0) * p.reflectors[first]
    for i in range(1, rows):
        product = product + load(z, i) * p.reflectors[first + i]
    for i in range(rows):
        store(z, i, load(z, i) - product * p.reflectors[first + i])


@inline
def _split(p: State, turn: int, whole: Any, fresh: Any, early: Any, late: Any, rows: int) -> None:
    """From the normals of a span and fresh ones, make those of its early and its late part."""
    cosine, sine = p.turns[2 * turn], p.turns[2 * turn + 1]
    for i in range(rows):
        a, b = load(whole, i), load(fresh, i)
        store(early, i, a * cosine + b * sine)
        store(late, i, a * sine - b * cosine)


@inline
def _distort(p: State, rows: int) -> None:
    """For a pilot that looks at how a sample depends on its normals."""
    for i in range(rows):
        store(p.skeleton, i, load(p.skeleton, i) * p.distortion[STRETCH])
    store(p.skeleton, p.cursor[NUDGED], load(p.skeleton, p.cursor[NUDGED]) + p.distortion[NUDGE])


def next_point(p: State) -> None:
    """Make the skeleton of the next point. Its last dimension is for a time, and stays uniform."""
    d, rows = p.noise_rows, p.spans * p.noise_rows
    _fill_skeleton(p, rows)
    if p.distortion[STRETCH] != 1 or p.distortion[NUDGE] != 0:
        _distort(p, rows)
    store(p.point_fraction, 0, uniform(_word(p, rows), double(0.0)))
    _advance(p, rows + 1)
    for reflection in range(p.path_reflections):
        _reflect(p, p.skeleton, p.reflections * d + reflection * rows, rows)
    for span in range(p.spans):
        for reflection in range(p.reflections):
            _reflect(p, skip(p.skeleton, span * d), reflection * d, d)
    for turn in range(p.spans - 1):
        early, late = skip(p.skeleton, p.splits[2 * turn] * d), skip(p.skeleton, p.splits[2 * turn + 1] * d)
        _split(p, turn, early, late, early, late, d)
    rewind(p)


def point_normals(p: State, z: Reals, rows: int) -> None:
    """Take the place of `normals_into` for one path. Normals beyond its last step are plain ones."""
    d, step, row = p.noise_rows, p.cursor[NEXT_STEP], p.cursor[NEXT_ROW]
    served, undivided = min(rows, (p.bridge_steps - step) * d - row), p.spans == p.bridge_steps
    if served < rows or not undivided:
        call(p.normals_into, (z, rows))
    rest = skip(p.skeleton, p.spans * d)  # what the steps so far have left of their span
    while served > 0:
        count = min(served, d - row)
        whole = skip(p.skeleton, p.step_spans[step] * d + row)
        if undivided:
            copy(z, whole, count)
        else:
            _split(p, p.spans - 1 + step, whole, z, z, skip(rest, row), count)
        z, served, row = skip(z, count), served - count, row + count
        if row == d:
            step, row = step + 1, 0
    p.cursor[NEXT_STEP], p.cursor[NEXT_ROW] = step, row


def add_at_points(p: State, x: Doubles, y: Doubles, paths: int, total: Doubles) -> None:
    """Take the place of `add_g` or `add_gradient`, and call it for one point at a time."""
    for _ in range(paths // p.paths_a_point):
        if poll(p.stop):
            break
        call(p.next_point, ())
        call(p.add_g, (x, y, p.paths_a_point, total))
