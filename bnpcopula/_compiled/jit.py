"""How this package compiles: the decorators, and their numba options.

Compiled code never allocates. Python owns every array, so the code runs without reference
counting, which makes it both faster and quicker to compile.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import ccallback, config, sigutils
from numba.extending import register_jitable

from .cache import cache_for
from .generators import borrow_generators
from .interrupts import interruptible
from .linking import Apart, Compact, Entry, LinkOnly

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-add and nothing else: infinities and NaN keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
# register_jitable, unlike njit, does not compile a function again for each constant argument.
_INTERNAL = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": LinkOnly,
}


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers, so that their loops vectorise."""
    return register_jitable(**_INTERNAL, forceinline=True)(function)


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return register_jitable(**_INTERNAL)(function)


def apart(function: Function) -> Function:
    """Like `internal`, but never copied into its callers: each copy of a loop is compiled anew."""
    return register_jitable(**{**_INTERNAL, "pipeline_class": Apart})(function)


def compact(function: Function) -> Function:
    """Like `apart`, for code with no loop over rows. Its loops are not worth unrolling."""
    return register_jitable(**{**_INTERNAL, "pipeline_class": Compact})(function)


def reduction(function: Function) -> Function:
    """Like `internal`, but sums and products may be reordered, so that they vectorise."""
    options = {"fastmath": {"contract", "reassoc"}, "pipeline_class": Apart}
    return register_jitable(**{**_INTERNAL, **options})(function)


def entry(function: Function) -> Function:
    """Compile, on first use, a function that Python calls. It is cached and frees the GIL.

    Call it with one set of argument types only. Processes that fill numba's cache at the
    same time with different signatures can file code under the wrong one.
    """
    if config.DISABLE_JIT:
        return cast(Function, _refuse)
    cache = cache_for(function)
    compiled = numba.njit(**_OPTIONS, nogil=True, no_cfunc_wrapper=True, pipeline_class=Entry)(
        function
    )
    compiled._cache = cache
    compiled.compile = interruptible()(compiled.compile)  # which also loads from the cache
    borrow_generators(compiled)
    return compiled


def callback(function: Callable[..., None], signature: Any) -> Any:
    """Compile, now, a function that compiled code calls through its ``address``."""
    if config.DISABLE_JIT:
        _refuse()
    cache = cache_for(function)
    compiled = ccallback.CFunc(
        function, sigutils.normalize_signature(signature), {}, {**_OPTIONS}, Entry
    )
    compiled._cache = cache
    with interruptible():
        compiled.compile()
    return compiled


def _refuse(*arguments: Any, **keywords: Any) -> NoReturn:
    raise RuntimeError(
        "bnpcopula cannot run with NUMBA_DISABLE_JIT set: its kernels use raw pointers, which "
        "exist only in compiled code. Unset NUMBA_DISABLE_JIT, and start Python again."
    )
