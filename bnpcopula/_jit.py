"""How this package compiles: numba options, a safe disk cache, and raw pointers.

Compiled code never allocates. Python owns every array, so the code runs without reference
counting, which makes it both faster and quicker to compile.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Pointer: TypeAlias = Any  # to float64, inside compiled code
POINTER = types.CPointer(types.float64)

# "contract" allows fused multiply-add and nothing else: infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
# register_jitable, unlike njit, does not compile a function again for each constant argument.
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers, so that their loops vectorise."""
    return register_jitable(**_INTERNAL, forceinline=True)(function)


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return register_jitable(**_INTERNAL)(function)


def reduction(function: Function) -> Function:
    """Like `internal`, but sums and products may be reordered, so that they vectorise."""
    return register_jitable(**{**_INTERNAL, "fastmath": {"contract", "reassoc"}})(function)


def entry(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It is cached and frees the GIL.

    Call it with one set of argument types only. Processes that fill numba's cache at the
    same time with different signatures can file code under the wrong one.
    """
    return _cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True)


def callback(function: Callable[..., None], signature: Any) -> Any:
    """Compile, now, a function that compiled code calls through its ``address``."""
    return _cached(numba.cfunc, function, signature)


def _cached(compiler: Any, function: Any, *signature: Any, **options: Any) -> Any:
    # numba names cache files after the function and checks only that function's own file.
    # With the digest in the name, a change in any callee leaves the stale code behind too.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    try:
        return compiler(*signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        # No writable directory anywhere: compile in memory.
        return compiler(*signature, **_OPTIONS, **options)(function)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"_jit import" in source or b"from numba" in source:  # all that can be compiled
            digest.update(source)
    return digest.hexdigest()[:12]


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
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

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
