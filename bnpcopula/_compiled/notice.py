"""Tell the user why a first call is slow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from .sources import PACKAGE

MESSAGE = "Compiling for this machine. It is slow only the first time: the result is cached."


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self.say, self.said = say, False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(f"{PACKAGE}."):
            self.said = True
            self.say(MESSAGE)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announce_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """Call ``say(MESSAGE)`` once, if any thread starts to compile the package's code meanwhile."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield
