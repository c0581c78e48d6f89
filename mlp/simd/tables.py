"""Operations on lanes that read a table of constants: interpolation, and a matrix times a vector."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from mlp.simd.elementary import maximum, minimum, where
from mlp.simd.lanes import Lanes, W, jit, lanewise, load, store
from mlp.simd.special import floor
from mlp.simd.vector import Vector, llvm_type

_MOST_SCANNED = 48
"""Up to this many knots, to look at each costs less than a search, which reads lane by lane."""


@lanewise
def _zero_like(x: Vector) -> Vector:
    return x.like(0)


@intrinsic
def gather(typing: Any, pointer: Any, first: Any, places: Any) -> Any:
    """pointer[first + place] for each lane's place, a whole number held as a float."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        start, whole = builder.gep(values[0], [values[1]]), builder.fptosi(values[2], llvm_type("int32", W))
        result = ir.Constant(llvm_type(str(pointer.dtype), W), ir.Undefined)
        for lane in map(ir.IntType(32), range(W)):
            entry = builder.load(builder.gep(start, [builder.extract_element(whole, lane)]))
            result = builder.insert_element(result, entry, lane)
        return result

    return Lanes(str(pointer.dtype))(pointer, types.intp, places), lower


@jit
def interp(x: Any, table: Any, knots: int, count: int) -> Any:
    """np.interp. From place `knots`, the table has `count` knots, then their values, then their slopes."""
    values, slopes = knots + count, knots + 2 * count
    held = minimum(maximum(x, table[knots]), table[values - 1])
    if count <= _MOST_SCANNED:
        result = (held - table[knots]) * 0.0 + table[values]
        for j in range(count):
            on_segment = (held - table[knots + j]) * table[slopes + j] + table[values + j]
            result = where(x >= table[knots + j], on_segment, result)
        return result
    left, width = _zero_like(x), count
    while width > 1:
        middle = left + (width >> 1)
        left = where(x >= gather(table, knots, middle), middle, left)
        width -= width >> 1
    return (held - gather(table, knots, left)) * gather(table, slopes, left) + gather(table, values, left)


@jit
def interp_evenly(x: Any, table: Any, knots: int, count: int) -> Any:
    """As `interp`, for knots at equal distances, which need no search."""
    values, slopes = knots + count, knots + 2 * count
    held = minimum(maximum(x, table[knots]), table[values - 1])
    place = (held - table[knots]) * ((count - 1) / (table[values - 1] - table[knots]))
    left = where(place > 0.0, minimum(floor(place), count - 2.0), 0.0)  # a NaN must not become an index
    return (held - gather(table, knots, left)) * gather(table, slopes, left) + gather(table, values, left)


@jit
def matvec(table: Any, first: int, d: int, columns: int, vector: Any, result: Any) -> None:
    """d rows of `result` ← the d × d matrix at place `first`, times `vector`. Later columns are zero."""
    for i in range(0, d, 4):  # four sums at once hide the latency of each
        i1, i2, i3 = min(i + 1, d - 1), min(i + 2, d - 1), min(i + 3, d - 1)
        a = b = c = e = _zero_like(load(vector, 0))
        for j in range(columns):
            entry = load(vector, j)
            a = a + entry * table[first + i * d + j]
            b = b + entry * table[first + i1 * d + j]
            c = c + entry * table[first + i2 * d + j]
            e = e + entry * table[first + i3 * d + j]
        store(result, i, a)
        store(result, i1, b)
        store(result, i2, c)
        store(result, i3, e)
