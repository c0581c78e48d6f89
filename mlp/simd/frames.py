"""Units: functions that are compiled one by one, and call each other by address.

A unit's first argument is its frame, an array of 64-bit words that Python fills and no unit
changes. The first word is the address of the unit's code, and a class with annotations names the
others. So a pointer to a frame is all that it takes to call a unit.
"""

import typing
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from mlp.simd.lanes import outermost

# What a word of a frame, or an argument of a unit, may hold besides an int.
Reals = Annotated[Any, "real"]
"""A pointer to numbers of the working precision."""
Doubles = Annotated[Any, "float64"]
Ints = Annotated[Any, "int64"]
Words = Annotated[Any, "uint32"]
Keys = Annotated[Any, "uint64"]
Unit = Annotated[Any, "int64"]
"""Another unit's frame."""


def _numba_type(annotation: Any, dtype: str) -> Any:
    if annotation is int:
        return types.int64
    (name,) = annotation.__metadata__
    return types.CPointer(getattr(types, dtype if name == "real" else name))


def _annotations(owner: Any) -> dict[str, Any]:
    return typing.get_type_hints(owner, include_extras=True)


def places(layout: type) -> dict[str, int]:
    """Of each name in a frame."""
    return {name: place for place, name in enumerate(_annotations(layout), start=1)}


class Frame(types.Type):
    def __init__(self, layout: type, dtype: str) -> None:
        self.places = places(layout)
        self.kinds = {name: _numba_type(kind, dtype) for name, kind in _annotations(layout).items()}
        super().__init__(f"Frame({layout.__module__}, {dtype})")


@register_model(Frame)
class _FrameModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Frame) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _FrameAttributes(AttributeTemplate):
    key = Frame

    def generic_resolve(self, frame: Frame, name: str) -> Any:
        return frame.kinds.get(name)


@lower_getattr_generic(Frame)
def _read_word(context: Any, builder: ir.IRBuilder, frame: Frame, pointer: ir.Value, name: str) -> ir.Value:
    word = builder.load(builder.gep(pointer, [ir.IntType(64)(frame.places[name])]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave loops
    kind = frame.kinds[name]
    return word if kind == types.int64 else builder.inttoptr(word, context.get_value_type(kind))


@intrinsic
def call(typing: Any, frame: Any, arguments: Any) -> Any:
    """Call a unit with this tuple of pointers and whole numbers after its frame."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        kinds = [frame, *map(types.unliteral, arguments)]
        function = context.call_conv.get_function_type(types.void, kinds).as_pointer()
        code = builder.inttoptr(builder.load(values[0]), function)
        results = [cgutils.alloca_once(builder, kind.pointee) for kind in function.pointee.args[:2]]
        builder.call(code, [*results, values[0], *cgutils.unpack_tuple(builder, values[1])])

    return types.void(frame, arguments), lower


def compile_unit(function: Callable[..., None], dtype: str) -> Any:
    """Numba's result for a function whose annotations are a frame's class and then words."""
    layout, *others = (kind for name, kind in _annotations(function).items() if name != "return")
    signature = (Frame(layout, np.dtype(dtype).name), *(_numba_type(kind, dtype) for kind in others))
    dispatcher = outermost(function)
    dispatcher.compile(types.void(*signature))
    return dispatcher.overloads[signature]
