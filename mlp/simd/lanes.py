"""`Lanes`, the Numba type of a `Vector`: operators, memory access, and `@lanewise`."""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mlp.simd.deferred import Deferred
from mlp.simd.vector import Vector, llvm_type, splat

W = 16
"""Lanes to a vector. Fixed, so that the random numbers do not depend on the processor."""

# Kernels allocate nothing, so they need no reference counts and no Python wrappers.
_OPTIONS = {
    "nopython": True, "error_model": "numpy", "_nrt": False,
    "no_cpython_wrapper": True, "no_cfunc_wrapper": True,
}  # fmt: skip


def jit(function: Callable[..., Any]) -> Any:
    return numba.jit(pipeline_class=Deferred, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    return numba.jit(pipeline_class=Deferred, forceinline=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Its text becomes part of its caller's, so a recursion may run through it and still be a simple one."""
    return numba.jit(inline="always", **_OPTIONS)(function)


def outermost(function: Callable[..., Any]) -> Any:
    """A function that is made into machine code, its callees included."""
    return numba.jit(**_OPTIONS)(function)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int = W) -> None:
        self.dtype, self.width = np.dtype(dtype), width
        super().__init__(f"Lanes({self.dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, llvm_type(kind.dtype, kind.width))


def _unpack(builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_unpack(builder, k, builder.extract_value(value, i)) for i, k in enumerate(kind))
    if isinstance(kind, Lanes):
        return Vector(builder, value, kind.dtype)
    return splat(builder, value, str(types.unliteral(kind)), W)


def _type_of(result: Any) -> Any:
    if isinstance(result, tuple):
        return types.BaseTuple.from_types([_type_of(r) for r in result])
    return Lanes(result.dtype, result.width)


def _pack(context: Any, builder: ir.IRBuilder, result: Any) -> ir.Value:
    if isinstance(result, tuple):
        parts = [_pack(context, builder, r) for r in result]
        return context.make_tuple(builder, _type_of(result), parts)
    return result.value


def _blank(builder: ir.IRBuilder, kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_blank(builder, k) for k in kind)
    kind = kind if isinstance(kind, Lanes) else Lanes(str(types.unliteral(kind)))
    return Vector(builder, ir.Constant(llvm_type(kind.dtype, kind.width), None), kind.dtype)


def lanewise(function: Callable[..., Any]) -> Any:
    """Let Numba code call a function of `Vector`s. It is inlined; numbers fill all lanes."""
    results: dict[Any, Any] = {}

    @type_callable(function)
    def result_type(context: Any) -> Any:
        def typer(*kinds: Any) -> Any:
            if kinds not in results:
                scratch = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "scratch")
                builder = ir.IRBuilder(scratch.append_basic_block())
                results[kinds] = _type_of(function(*(_blank(builder, k) for k in kinds)))
            return results[kinds]

        typer.pysig = numba.core.utils.pysignature(function)  # type: ignore[attr-defined]
        return typer

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        vectors = [_unpack(builder, k, v) for k, v in zip(signature.args, values, strict=True)]
        return _pack(context, builder, function(*vectors))

    return function


def _define_binary(symbol: Any, function: Any, gives_mask: bool) -> None:
    def lanes_among(a: Any, b: Any) -> Lanes | None:
        if isinstance(a, Lanes) and (a == b or isinstance(b, types.Number)):
            return a
        return b if isinstance(b, Lanes) and isinstance(a, types.Number) else None

    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            kind = lanes_among(a, b)
            return Lanes(np.bool_, kind.width) if kind and gives_mask else kind

        return typer

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        kind = lanes_among(*signature.args)
        assert kind is not None
        a, b = (_unpack(builder, k, v) for k, v in zip(signature.args, values, strict=True))
        return function(a.to(kind.dtype), b.to(kind.dtype)).value

    for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(symbol, *kinds)(lower)


for _name in "add", "sub", "mul", "truediv", "and", "or":
    _function = getattr(operator, f"__{_name}__")
    _define_binary(_function, _function, gives_mask=False)
    _define_binary(getattr(operator, f"i{_name}"), _function, gives_mask=False)
for _name in "lt", "le", "gt", "ge", "eq", "ne":
    _define_binary(getattr(operator, _name), getattr(operator, _name), gives_mask=True)


def _row(builder: ir.IRBuilder, kind: Any, pointer: ir.Value, row: ir.Value) -> ir.Value:
    vector = llvm_type(str(kind.dtype), W)
    start = builder.gep(pointer, [builder.mul(row, row.type(W))])
    return builder.bitcast(start, vector.as_pointer())


@intrinsic
def load(typing: Any, pointer: Any, row: Any) -> Any:
    """Row `row` of the (rows, W) array at `pointer`."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.load(_row(builder, pointer, *values), align=4)

    return Lanes(str(pointer.dtype))(pointer, types.intp), lower


@intrinsic
def store(typing: Any, pointer: Any, row: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        vector = _unpack(builder, signature.args[2], values[2]).to(str(pointer.dtype))
        builder.store(vector.value, _row(builder, pointer, *values[:2]), align=4)

    return types.void(pointer, types.intp, lanes), lower


@intrinsic
def skip(typing: Any, pointer: Any, rows: Any) -> Any:
    """The pointer that many rows further on."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.bitcast(_row(builder, pointer, *values), values[0].type)

    return pointer(pointer, types.intp), lower


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """The pointer to a contiguous array's first element."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), lower


@intrinsic
def cast(typing: Any, pointer: Any, like: Any) -> Any:
    """The same address, as a pointer to numbers of the type that those lanes have."""
    kind = types.CPointer(numba.from_dtype(like.dtype))

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.bitcast(values[0], context.get_value_type(kind))

    return kind(pointer, like), lower


@intrinsic
def poll(typing: Any, pointer: Any) -> Any:
    """Read a flag that another thread may set."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.load_atomic(values[0], "monotonic", pointer.dtype.bitwidth // 8)

    return pointer.dtype(pointer), lower


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.extract_element(*values)

    return numba.from_dtype(lanes.dtype)(lanes, types.intp), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return cgutils.as_bool_bit(builder, Vector(builder, values[0], np.bool_).any())

    return types.boolean(mask), lower


@lanewise
def lane_numbers(like: Vector) -> Vector:
    """0, 1, ..., W - 1."""
    return like.wrap(ir.Constant(like.value.type, list(range(W))))


@lanewise
def single(x: Vector) -> Vector:
    return x.to(np.float32)


@lanewise
def double(x: Vector) -> Vector:
    return x.to(np.float64)
