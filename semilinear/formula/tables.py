"""Functions that look numbers up in constant tables. All come down to the one operation `interp`."""

import numpy as np

from semilinear.formula.matrices import Value, Values, as_vector
from semilinear.formula.tree import Node, const, evaluate, leaf, substitute, walk
from semilinear.formula.vectors import Refusal, numbers


def interp(v: Values, a: Value, knots: Value, values: Value) -> Value:
    rows = numbers(knots), numbers(values)
    if any(np.ndim(row) != 1 for row in rows) or len(rows[0]) != len(rows[1]):
        raise Refusal("interp(a, knots, values) needs two constant lists of one length")
    table = np.array(rows)
    if not np.isfinite(table).all() or np.any(np.diff(table[0]) < 0):
        raise Refusal("the knots of interp must be in rising order, and all its numbers finite")
    return v.apply("interp", a, value=table)


def _surface(v: Values, given: list[Value]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the knots down the side, those along the top, and the values, with both axes rising."""
    arrays = [v.known(part) for part in given]
    if len(arrays) == 1 and np.ndim(bordered := arrays[0]) == 2:
        if bordered[0, 0]:
            raise Refusal(
                "this surface needs its axes down the side and along the top, with an empty corner or 0"
            )
        arrays = [bordered[1:, 0], bordered[0, 1:], bordered[1:, 1:]]
    if [np.ndim(array) for array in arrays] != [1, 1, 2]:
        raise Refusal("write interp2(a, b, surface) or interp2(a, b, rows, columns, values), with constants")
    rows, columns, values = arrays
    if values.shape != (len(rows), len(columns)):
        raise Refusal(
            f"interp2 has {len(rows)} knots for rows and {len(columns)} for columns, "
            f"but values of the shape {values.shape}"
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise Refusal("the numbers of interp2 must be finite")
    for name, knots in ("rows", rows), ("columns", columns):
        if len(knots) < 2 or not (np.all(np.diff(knots) > 0) or np.all(np.diff(knots) < 0)):
            raise Refusal(f"interp2 needs two or more distinct knots for its {name}, rising or falling")
    return np.sort(rows), np.sort(columns), values[np.ix_(rows.argsort(), columns.argsort())]


def interp2(
    v: Values, a: Value, b: Value, table: Value, columns: Value | None = None, values: Value | None = None
) -> Value:
    """Interpolate along two rows of the table, whose rows are laid end to end, and then between them."""
    side, top, heights = _surface(v, [part for part in (table, columns, values) if part is not None])

    def by_place(place: Value, entries: np.ndarray) -> Value:
        return v.apply("interp", place, value=np.array([np.arange(entries.size), entries.ravel()]))

    row = v.apply("interp", a, value=np.array([side, np.arange(len(side))]))
    column = v.apply("interp", b, value=np.array([top, np.arange(len(top))]))
    row_before = v.apply("minimum", v.apply("floor", row), const(len(side) - 2))
    place = v.apply("add", v.apply("mul", row_before, const(len(top))), column)
    rise = v.apply("mul", v.apply("sub", row, row_before), by_place(place, np.diff(heights, axis=0)))
    return v.apply("add", by_place(place, heights[:-1]), rise)


def searchsorted(v: Values, knots: Value, a: Value) -> Value:
    """Count the knots below a. A step of `interp` includes its left end, so this is a table in -a."""
    table = numbers(knots)
    if np.ndim(table) != 1 or not np.isfinite(table).all() or np.any(np.diff(table) < 0):
        raise Refusal("searchsorted(knots, a) needs a constant list of finite knots in rising order")
    steps = np.unique(table)[::-1]
    counts = np.column_stack([np.searchsorted(table, steps, "right"), np.searchsorted(table, steps)])
    return v.apply("interp", v.apply("neg", a), value=np.array([np.repeat(-steps, 2), counts.ravel()]))


def _is_steps(node: Node) -> bool:
    return node.op == "interp" and not np.any(np.diff(node.value).prod(axis=0))


def looked_up(v: Values, table: np.ndarray, index: Value) -> Value:
    """Return table[index] for an index that varies through one searchsorted, such as searchsorted(...) - 1.

    An index past the end takes the last entry, since the paths may never get there.
    """
    refusal = Refusal("an index must be a constant whole number, or come from searchsorted")
    root = as_vector(index)
    if not isinstance(root, Node):
        raise refusal
    steps = [node for node in walk([root], lambda node: not _is_steps(node)) if _is_steps(node)]
    if len(steps) != 1:
        raise refusal
    (of_count,), (knots, counts) = substitute([root], {steps[0]: leaf("count")}), steps[0].value
    if of_count.uses != {"count"} or of_count.vector:
        raise refusal
    places = evaluate([of_count], {"count": counts[:, None]})[0].ravel()
    if np.any(places != np.round(places)):
        raise refusal
    entries = table[places.clip(-len(table), len(table) - 1).astype(int)]
    return v.apply("interp", steps[0].args[0], value=np.array([knots, entries]))
