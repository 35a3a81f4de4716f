"""How this package compiles: numba options and a safe disk cache.

Compiled code never allocates. Python owns every array, so the code runs without reference
counting, which makes it both faster and quicker to compile.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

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
    layer = function.__module__.split(".")[1]
    function.__qualname__ = f"{function.__name__}_{_source_digest(layer)}"
    try:
        return compiler(*signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        # No writable directory anywhere: compile in memory.
        return compiler(*signature, **_OPTIONS, **options)(function)


@cache
def _source_digest(layer: str) -> str:
    """Of all that a function in this layer can call: imports only point to earlier layers."""
    digest, layers = hashlib.sha256(), ["_compiled", "_kernels", layer]
    for folder in dict.fromkeys(layers):
        for path in sorted((Path(__file__).parents[1] / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
