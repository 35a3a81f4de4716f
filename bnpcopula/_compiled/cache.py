"""A disk cache of compiled code that is never stale, and whose failure costs only time."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, codegen, config

from .sources import SOURCES, source_digest


class _ForgivingCache(caching.FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, compiled)


def cache_for(function: Any) -> Any:
    """The function's cache. It renames the function, since numba names the files after it."""
    # numba itself checks only the function's own file, and would miss a change in a callee.
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [each.__module__ for each in (function, *enclosed) if hasattr(each, "__code__")]
    function.__qualname__ = f"{function.__name__}_{source_digest(*modules)}_{_machine()}"
    if __name__ in SOURCES:  # an install without source has no digest to trust
        with suppress(RuntimeError, OSError, ValueError):  # no writable directory anywhere
            return _ForgivingCache(function)
    return caching.NullCache()


def can_cache() -> bool:
    """Whether there is a directory that compiled code can be written to."""

    def stand_in() -> None:
        pass

    with suppress(OSError):
        if isinstance(found := cache_for(stand_in), _ForgivingCache):
            found._impl.locator.ensure_cache_path()  # for a zip archive, nothing has tried it yet
            return True
    return False


@cache
def _machine() -> str:
    """Machines that share a file system must not race for one file name."""
    name = config.CPU_NAME or binding.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    return hashlib.sha256(f"{name} {features} {numba.__version__}".encode()).hexdigest()[:8]
