"""Lend a numpy Generator to compiled code for the length of one call.

numba's own type takes a reference, which code without reference counting never gives back.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, register_model, unbox

_OWNED = types.NumPyRandomGeneratorType("generator")


class _BorrowedGenerator(types.NumPyRandomGeneratorType):
    def __init__(self) -> None:
        super().__init__("generator")
        self.name = "BorrowedGenerator"


@register_model(_BorrowedGenerator)
def _same_layout(manager: Any, kind: _BorrowedGenerator) -> Any:
    return manager.lookup(_OWNED)


@unbox(_BorrowedGenerator)
def _borrow(kind: _BorrowedGenerator, generator: Any, c: Any) -> Any:
    fields = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    bits = c.pyapi.object_getattr_string(generator, "bit_generator")
    native = c.unbox(types.NumPyRandomBitGeneratorType("bit_generator"), bits)
    c.pyapi.decref(bits)
    fields.bit_generator, fields.parent = native.value, generator
    return NativeValue(fields._getvalue(), is_error=native.is_error)


BORROWED_GENERATOR = _BorrowedGenerator()


def borrow_generators(dispatcher: Any) -> None:
    """Applies to the function's own arguments, not to a Generator inside a tuple."""
    usual = dispatcher.typeof_pyval

    def typeof_pyval(value: Any) -> Any:
        kind = usual(value)
        return BORROWED_GENERATOR if isinstance(kind, types.NumPyRandomGeneratorType) else kind

    dispatcher.typeof_pyval = typeof_pyval
