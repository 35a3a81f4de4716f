"""Call a compiled kernel through its address, so that callers need not be compiled for each."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, get_type_hints

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import callback
from .pointers import POINTER

_compiled: dict[Any, Any] = {}
_compiling = threading.Lock()


def address_of(kernel: Callable[..., None], block_class: Any) -> int:
    """Compile or load ``kernel(theta, block, out)``. The address holds in this process only.

    ``block_class`` is a named tuple of integers and pointers.
    """
    if kernel not in _compiled:
        with _compiling:
            if kernel not in _compiled:
                hints = get_type_hints(block_class).values()
                fields = [types.int64 if hint is int else POINTER for hint in hints]
                block = types.NamedTuple(fields, block_class)
                _compiled[kernel] = callback(kernel, types.void(types.float64, block, POINTER))
    return int(_compiled[kernel].address)


@intrinsic
def call_kernel(typing_context: Any, address: Any, theta: Any, block: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    plain = types.NamedTuple(
        [types.unliteral(field) for field in block.types], block.instance_class
    )
    return types.void(types.int64, types.float64, plain, POINTER), generate
