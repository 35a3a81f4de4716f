"""Tell the user why a first call is slow, and keep that time off the clock."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from .cache import can_cache
from .sources import PACKAGE

MESSAGE = "Compiling for this machine. It is slow only the first time: the result is cached."
_WITHOUT_CACHE = (
    "Compiling for this machine. To keep the result for later runs, set NUMBA_CACHE_DIR to a "
    "directory that can be written to."
)


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self.say, self.said = say, False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(f"{PACKAGE}."):
            self.said = True
            self.say(MESSAGE if can_cache() else _WITHOUT_CACHE)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announce_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """Call ``say(message)`` once, if any thread starts to compile the package's code meanwhile."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield


class _Stopwatch(event.Listener):
    """Adds up the time for which any thread has held, or waited for, numba's lock."""

    def __init__(self) -> None:
        self.depth, self.since, self.total, self.lock = 0, 0.0, 0.0, threading.Lock()

    def on_start(self, started: Any) -> None:
        with self.lock:
            self.since = self.since if self.depth else time.perf_counter()
            self.depth += 1

    def on_end(self, ended: Any) -> None:
        with self.lock:
            self.total += time.perf_counter() - self.since if self.depth == 1 else 0.0
            self.depth = max(self.depth - 1, 0)


_COMPILING = _Stopwatch()
event.register("numba:compiler_lock", _COMPILING)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For waiting while another process compiles."""
    _COMPILING.on_start(None)
    try:
        yield
    finally:
        _COMPILING.on_end(None)


def working_seconds() -> float:
    """A clock that stands still while this process compiles."""
    with _COMPILING.lock:
        return (_COMPILING.since if _COMPILING.depth else time.perf_counter()) - _COMPILING.total
