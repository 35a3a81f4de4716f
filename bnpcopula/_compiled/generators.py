"""Lend a numpy Generator to compiled code for the length of one call.

numba's own type takes a reference, which code without reference counting never gives back.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, register_model, unbox

from .opaque import if_opaque

_OWNED = types.NumPyRandomGeneratorType("generator")
_BITS = types.NumPyRandomBitGeneratorType("bit_generator")
_BITGEN = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")  # in its order


class _BorrowedGenerator(types.NumPyRandomGeneratorType):
    def __init__(self) -> None:
        super().__init__("generator")
        self.name = "BorrowedGenerator"


@register_model(_BorrowedGenerator)
def _same_layout(manager: Any, kind: _BorrowedGenerator) -> Any:
    return manager.lookup(_OWNED)


@unbox(_BorrowedGenerator)
def _borrow(kind: _BorrowedGenerator, generator: Any, c: Any) -> Any:
    """It reads numpy's ``bitgen_t`` from its capsule. numba's own way runs Python code, and crashes
    the process if Ctrl-C is raised there."""
    builder, fields = c.builder, cgutils.create_struct_proxy(kind)(c.context, c.builder)
    bits = c.pyapi.object_getattr_string(generator, "bit_generator")
    capsule = c.pyapi.object_getattr_string(bits, "capsule")
    name = c.context.insert_const_string(builder.module, "BitGenerator")
    signature = ir.FunctionType(c.pyapi.voidptr, [capsule.type, name.type])
    opener = cgutils.get_or_insert_function(builder.module, signature, "PyCapsule_GetPointer")
    layout = ir.ArrayType(cgutils.intp_t, len(_BITGEN))
    pointer = builder.bitcast(builder.call(opener, [capsule, name]), layout.as_pointer())
    words = builder.load(pointer, **if_opaque(pointer, typ=layout))
    native = cgutils.create_struct_proxy(_BITS)(c.context, builder)
    for position, field in enumerate(_BITGEN):
        setattr(native, field, builder.extract_value(words, position))
    native.parent, native.state_address = bits, native.state
    c.pyapi.decref(capsule)
    c.pyapi.decref(bits)
    fields.bit_generator, fields.parent = native._getvalue(), generator
    return NativeValue(fields._getvalue())


BORROWED_GENERATOR = _BorrowedGenerator()


def borrow_generators(dispatcher: Any) -> None:
    """Applies to the function's own arguments, not to a Generator inside a tuple."""
    usual = dispatcher.typeof_pyval

    def typeof_pyval(value: Any) -> Any:
        kind = usual(value)
        return BORROWED_GENERATOR if isinstance(kind, types.NumPyRandomGeneratorType) else kind

    dispatcher.typeof_pyval = typeof_pyval
