"""The top of the tree, where there are too few siblings to fill the lanes.

`mlp.fixed.plan` numbers the top nodes and their samples. A task is a range of those samples, and each
lane takes one. The top's points are never stored: they are drawn again from their place's seed.
"""

from typing import Any

import numpy as np

from mlp.simd.elementary import where
from mlp.simd.frames import Doubles, Ints, Keys
from mlp.simd.lanes import W, cast, double, inline, jit, lane_numbers, load, poll, single, skip, store

from .draws import restore, save, seed
from .recursion import V, add_difference, draw_time, mean_of_g, travel, visit
from .state import COARSE, COLUMNS, FINE, HEADER, LEVEL, NODES, PER_NODE, REPEAT, TERM, TERMINAL, State
from .values import clear


@inline
def _origin(terms: Any, level: int, node: int) -> tuple[int, int]:
    """The term and the sample that gave rise to a top node other than the root."""
    e = 0
    while True:
        row = e * COLUMNS
        if terms[row + FINE] >= 0 and 0 <= terms[row + TERM] - level <= 1:
            item = node - terms[row + (FINE if terms[row + TERM] == level else COARSE)]
            if 0 <= item < terms[row + NODES] * terms[row + PER_NODE]:
                return e, item
        e += 1


@jit
def _locate(p: State, key: Any, terms: Any, level: int, node: int, path: Any, held: Any, moves: bool) -> Any:
    """Walk from the root to a top node, keeping what the last walk shares. The node is lane 0 of the result.

    `held` has four numbers a depth: the term and sample that the path holds, then those on the way up.
    """
    depth = 0
    while level < terms[LEVEL]:
        e, item = _origin(terms, level, node)
        held[4 * depth + 2], held[4 * depth + 3] = e, item
        level, node = terms[e * COLUMNS + LEVEL], item // terms[e * COLUMNS + PER_NODE]
        depth += 1
    point, stream = p.start, restore(p.generator)
    for i in range(depth):
        e, item = held[4 * (depth - i) - 2], held[4 * (depth - i) - 1]
        child = skip(path, i * p.stride)
        if held[4 * i] != e or held[4 * i + 1] != item:
            held[4 * i], held[4 * i + 1] = e, item
            seed(p.generator, key, e, item)
            samples = terms[e * COLUMNS + PER_NODE]
            draw_time(p, point, child, double(item % samples), samples)
            if moves:
                travel(p, point, child)
        point = child
    save(p.generator, stream)
    return point


@inline
def _spread(p: State, point: Any, first: int, x: Any, moves: bool) -> None:
    """Lanes `first` and up of x ← lane 0 of the point."""
    mine = lane_numbers(double(0.0)) >= first
    for i in range(HEADER + (p.d if moves and p.wide else 0)):
        store(x, i, where(mine, double(point[i * W]), load(x, i)))
    source, target = cast(skip(point, HEADER), single(0.0)), cast(skip(x, HEADER), single(0.0))
    for i in range(p.d if moves and not p.wide else 0):
        store(target, i, where(mine, single(source[i * W]), load(target, i)))


@inline
def _fill_lanes(
    p: State, key: Any, terms: Any, e: int, batch: int, size: int, filled: int, x: Any, path: Any, held: Any
) -> int:
    """x ← the top nodes of `size` samples from `batch` on. Returns the node in all lanes, if one is.

    Each node fills the lanes from its first sample on, so spare lanes repeat the last node.
    """
    row = e * COLUMNS
    level, l, per_node, fine = terms[row + LEVEL], terms[row + TERM], terms[row + PER_NODE], terms[row + FINE]
    explicit = fine >= 0
    moves = p.f_uses_x != 0 or not (explicit or l == 0)
    j, node = 0, fine + batch if explicit else batch // per_node
    while j < size:
        if node != filled:
            point = _locate(p, key, terms, l if explicit else level, node, path, held, moves)
            _spread(p, point, j, x, moves)
        filled = node if j == 0 else -1
        node += 1
        j = j + 1 if explicit else node * per_node - batch
    return filled


@inline
def _load_children(p: State, children: Any, first: int, size: int, values: Any) -> None:
    """values ← V_l and V_{l-1} of `size` samples from `first` on, a sample to a lane."""
    for j in range(W):
        for c in range(2 * p.k):
            values[c * W + j] = children[(first + min(j, size - 1)) * 2 * p.k + c]


@inline
def _add_to_nodes(
    p: State, result: Any, weight: float, size: int, place: int, per_node: int, out: Any
) -> None:
    """Add each lane's sample to its node's row. Lane 0 has sample `place`, counted from the first node's."""
    node, m = place // per_node, place % per_node
    for j in range(size):
        for c in range(p.k):
            out[node * p.k + c] += weight * result[c * W + j]
        m += 1
        if m == per_node:
            node, m = node + 1, 0


@inline
def _add_sizes(p: State, result: Any, weight: float, size: int, out: Any) -> None:
    """Add the samples' sizes and their squares to the second and third rows of `out`."""
    for j in range(size):
        for c in range(p.k):
            sample = weight * result[c * W + j]
            out[p.k + c] += abs(sample)
            out[2 * p.k + c] += sample * sample


def run_task(
    p: State,
    terms: Ints,
    e: int,
    first: int,
    last: int,
    key: Keys,
    children: Doubles,
    held: Ints,
    out: Doubles,
) -> None:
    """Add samples first ≤ i < last of term e, weighted, to their nodes' rows of `out`.

    If the term's children are top nodes too, `children` holds their values, (samples, 2k). For
    the root, two more rows of `out` get the sums of the samples' sizes and of their squares.
    """
    n, k, row = terms[LEVEL], p.k, e * COLUMNS
    level, l, per_node = terms[row + LEVEL], terms[row + TERM], terms[row + PER_NODE]
    result, fine, coarse, numbers = p.room, skip(p.room, k), skip(p.room, 2 * k), skip(p.room, 3 * k)
    x = skip(numbers, 1)
    y, path = skip(x, p.stride), skip(x, 2 * p.stride)
    below = skip(path, p.depth * p.stride)
    for i in range(n):
        held[4 * i] = -1
    seed(p.generator, key, e, first)

    weight, filled = 1 / per_node if l == TERMINAL else 1.0, np.int64(-1)
    for batch in range(first, last, W):
        if poll(p.stop) or p.fault[0]:
            return
        size = min(W, last - batch)
        filled = _fill_lanes(p, key, terms, e, batch, size, filled, x, path, held)
        clear(result, 3 * k)
        if l == TERMINAL:
            mean_of_g(p, x, y, terms[row + REPEAT], result)
        elif terms[row + FINE] >= 0:
            _load_children(p, children, batch - first, size, fine)
            add_difference(p, l, x, fine, coarse, result)
        else:
            for j in range(W if p.stratify else 0):
                numbers[j] = (batch + j) % per_node
            visit(p, l, x, y, load(numbers, 0), per_node)
            if l > 0:
                V(p, l, y, fine, below)
            if l > 1:
                V(p, l - 1, y, coarse, below)
            add_difference(p, l, y, fine, coarse, result)
        _add_to_nodes(p, result, weight, size, batch - first + first % per_node, per_node, out)
        if level == n:
            _add_sizes(p, result, weight, size, out)
