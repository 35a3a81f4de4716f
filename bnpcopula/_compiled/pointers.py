"""Raw pointers and stack memory, for compiled code that never allocates."""

from __future__ import annotations

from typing import Any, TypeAlias

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .arrays import Floats
from .jit import inline
from .opaque import if_opaque

Pointer: TypeAlias = Any  # to float64, inside compiled code
POINTER = types.CPointer(types.float64)


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """The address of the first element of a contiguous float64 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


@intrinsic
def shifted(typing_context: Any, pointer: Any, offset: Any) -> Any:
    """The pointer ``offset`` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        named = if_opaque(arguments[0], source_etype=context.get_value_type(types.float64))
        return builder.gep(arguments[0], [arguments[1]], inbounds=True, **named)

    return POINTER(POINTER, types.int64), generate


BLOCK = 320  # rows handled at a time: a few vectors of this length fit the first-level cache


@intrinsic
def scratch(typing_context: Any) -> Any:
    """``BLOCK`` uninitialised numbers on the stack of the calling function."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=BLOCK)

    return POINTER(), generate


@intrinsic
def float_to_bits(typing_context: Any, value: Any) -> Any:
    """The 64 bits of a float, as an unsigned integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.uint64))

    return types.uint64(types.float64), generate


@intrinsic
def bits_to_float(typing_context: Any, bits: Any) -> Any:
    """The float with these 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.uint64), generate


@inline
def row_of(matrix: Floats, index: int) -> Pointer:
    return shifted(pointer_to(matrix), index * matrix.shape[1])
